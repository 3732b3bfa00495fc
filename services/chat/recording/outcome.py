"""How a run, or a whole turn, has ended."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from models import File, StopReason, TurnErrorCode, TurnStatus
from services.adapters.gateway.updates import Usage
from services.common.errors import QuotaExceededError


@dataclass(frozen=True)
class HandedFile:
    """A file that an agent named in its answer.

    It is either stored but still hidden, or refused.
    """

    path: str
    message_id: str | None  # None if no text came with it
    file: File | None = None
    refusal: str = ""


@dataclass(frozen=True)
class Outcome:
    """The final status of a run or a turn, with its error, usage and files."""

    status: TurnStatus
    stop_reason: StopReason
    error: str | None = None
    error_code: TurnErrorCode | None = None
    usage: Usage = field(default_factory=Usage)
    abandoned: bool = False  # the gateway reported no end, so the run may still be going
    failed_provider: str = ""
    files: Sequence[HandedFile] = ()

    @classmethod
    def cancelled(cls) -> "Outcome":
        return cls(TurnStatus.CANCELLED, StopReason.CANCELLED)

    @classmethod
    def failed(cls, code: TurnErrorCode, error: str) -> "Outcome":
        return cls(TurnStatus.FAILED, StopReason.ERROR, error, code)

    @classmethod
    def over_quota(cls, refusal: QuotaExceededError) -> "Outcome":
        return cls.failed(TurnErrorCode.QUOTA, f"{refusal.code}: {refusal}")

    @property
    def is_whole(self) -> bool:
        return self.status is TurnStatus.COMPLETED and self.stop_reason is not StopReason.LENGTH
