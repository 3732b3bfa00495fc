"""Failures that a caller is meant to read. Anything else is masked as an internal error."""

import errno
import socket
from typing import ClassVar, TypeVar

T = TypeVar("T")


class RoostError(Exception):
    code: ClassVar[str]

    def __init__(
        self,
        message: str,
        *,
        reason: str | None = None,
        field: str | None = None,
        **details: object,
    ) -> None:
        super().__init__(message)
        self.reason = reason
        self.field = field
        self.details = details  # for programs, named as they will see them


class UnauthenticatedError(RoostError):
    code = "UNAUTHENTICATED"


class ForbiddenError(RoostError):
    code = "FORBIDDEN"


class NotFoundError(RoostError):
    code = "NOT_FOUND"


class BadInputError(RoostError):
    code = "BAD_USER_INPUT"


class ConflictError(RoostError):
    code = "CONFLICT"


class TooLargeError(RoostError):
    code = "PAYLOAD_TOO_LARGE"


class UnavailableError(RoostError):
    code = "UNAVAILABLE"


class QuotaExceededError(RoostError):
    code = "QUOTA_EXCEEDED"


class RateLimitedError(RoostError):
    code = "RATE_LIMITED"

    def __init__(self, message: str, *, retry_after: int, reason: str | None = None) -> None:
        super().__init__(message, reason=reason, retryAfter=retry_after)
        self.retry_after = retry_after


class TransientError(Exception):
    """Something that is expected now and then, and that trying again or letting go will mend."""


class SetupError(Exception):
    """Roost cannot run as it is set up. The message tells the operator why."""


def found(entity: T | None, noun: str, field: str = "id") -> T:
    """Answer alike for what does not exist and what the viewer may not see."""
    if entity is None:
        raise NotFoundError(f"There is no such {noun}. Check `{field}`.", field=field)
    return entity


def not_configured(what: str, advice: str) -> ConflictError:
    return ConflictError(f"{what} is not set up on this server. {advice}", reason="NOT_CONFIGURED")


def is_transient(error: BaseException) -> bool:
    """Whether an error is no fault in Roost: an outage of the database, say, or a deadlock."""
    if isinstance(error, TransientError | ConnectionError | TimeoutError | socket.gaierror):
        return True
    # By name, since not every process that asks has a database driver loaded.
    if type(error).__module__.startswith("asyncpg"):
        state = getattr(error, "sqlstate", "08")  # none means a closed connection
        return state.startswith(("08", "25P03", "40", "53", "55P03", "57")) and not isinstance(
            error, ValueError
        )
    if type(error).__name__ == "OperationalError":
        return str(error) == "database is locked"  # SQLite's, by another process
    if isinstance(error, OSError) and error.errno in (None, errno.EHOSTUNREACH, errno.ENETUNREACH):
        return type(error) is OSError
    return type(error).__name__ in ("DBConnectionError", "TransactionManagementError")
