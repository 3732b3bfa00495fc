"""The result types of the doctor's checks."""

from dataclasses import dataclass
from enum import StrEnum


class Verdict(StrEnum):
    """Whether a check passed."""

    OK = "ok"
    ADVICE = "advice"  # a safer setting exists; `--strict` passes, as it did before an upgrade
    WARNING = "warning"  # Roost runs, though perhaps not as meant
    FAILED = "failed"
    SKIPPED = "skipped"


@dataclass(frozen=True)
class Finding:
    """The result of one check, with advice if it found a problem."""

    check: str
    verdict: Verdict
    detail: str
    remedy: str | None = None
