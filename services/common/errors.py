"""The errors that callers are shown. Any other exception is masked as an internal error."""

import errno
import socket
import traceback
from typing import ClassVar, TypeVar

T = TypeVar("T")

_NETWORK_ERRNOS = (
    errno.EADDRNOTAVAIL,
    errno.EHOSTDOWN,
    errno.EHOSTUNREACH,
    errno.ENETDOWN,
    errno.ENETRESET,
    errno.ENETUNREACH,
    errno.ENOTCONN,
)
_NO_ROOM_ERRNOS = (errno.EDQUOT, errno.EFBIG, errno.ENOSPC)
_DISK_FULL = "Roost's disk is full. Try again once its operator has made room."
_READ_ONLY = "Roost's database is read-only at the moment. Try again."
# The message and the reason for each failure to write, by SQLite's text or PostgreSQL's SQLSTATE.
_WRITE_FAILURES = {
    "database or disk is full": (_DISK_FULL, "DISK_FULL"),
    # SQLite reports a used-up quota in this way too.
    "disk I/O error": ("Roost's disk is full or failing. Tell its operator.", "DISK_FULL"),
    "attempt to write a readonly database": (_READ_ONLY, "DATABASE_UNAVAILABLE"),
    "25006": (_READ_ONLY, "DATABASE_UNAVAILABLE"),
    "53100": ("The disk of Roost's database is full. Tell its operator.", "DATABASE_UNAVAILABLE"),
}
_TRANSIENT_SQLSTATES = (
    "08",  # connection failure
    "25P03",  # idle-in-transaction timeout
    "25P04",  # transaction timeout
    "40",  # deadlock or serialization failure
    "53",  # out of connections, memory or disk
    "55P03",  # lock not available
    "57",  # shutdown, start-up or cancelled query
)


class RoostError(Exception):
    """An error whose message, code, reason and field are sent to the caller."""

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
        self.details = details  # extra keys for the error's `extensions`, in camelCase


class UnauthenticatedError(RoostError):
    """The caller has no valid token or password."""

    code = "UNAUTHENTICATED"


class ForbiddenError(RoostError):
    """The caller may see the entity, but may not do this."""

    code = "FORBIDDEN"


class NotFoundError(RoostError):
    """The entity does not exist, or the caller may not see it."""

    code = "NOT_FOUND"


class BadInputError(RoostError):
    """The input is invalid."""

    code = "BAD_USER_INPUT"


class ConflictError(RoostError):
    """The request does not fit the current state."""

    code = "CONFLICT"


class TooLargeError(RoostError):
    """A body, file or value is over its size limit."""

    code = "PAYLOAD_TOO_LARGE"


class UnavailableError(RoostError):
    """Something that the request needs cannot be reached now."""

    code = "UNAVAILABLE"


class QuotaExceededError(RoostError):
    """A quota is used up."""

    code = "QUOTA_EXCEEDED"


class RateLimitedError(RoostError):
    """The caller is over a limit, and may retry after `retry_after` seconds."""

    code = "RATE_LIMITED"

    def __init__(self, message: str, *, retry_after: int, reason: str | None = None) -> None:
        super().__init__(message, reason=reason, retryAfter=retry_after)
        self.retry_after = retry_after


class TransientError(Exception):
    """An expected, temporary failure, such as a lost lease. It is logged without a traceback."""


class SetupError(Exception):
    """Roost cannot run as it is set up. The message tells the operator why."""


def found(entity: T | None, noun: str, field: str = "id") -> T:
    """Return the entity, or raise NOT_FOUND, the same for a missing one and a hidden one."""
    if entity is None:
        raise NotFoundError(f"There is no such {noun}. Check `{field}`.", field=field)
    return entity


def not_configured(what: str, advice: str) -> ConflictError:
    return ConflictError(f"{what} is not set up on this server. {advice}", reason="NOT_CONFIGURED")


def is_transient(error: BaseException) -> bool:
    """Whether an error comes from an outage or from contention, and not from a bug in Roost.

    Libraries' errors are matched by name, since not every process has a database driver loaded.
    Those of aiohttp and redis are not listed: the code that calls these libraries handles them.
    """
    if isinstance(error, TransientError) or write_failure(error):
        return True
    if isinstance(error, OSError):
        return _is_network_failure(error)
    kind = type(error)
    if kind.__module__.startswith("asyncpg"):
        state = getattr(error, "sqlstate", "08")  # a closed connection's error has no SQLSTATE
        return state.startswith(_TRANSIENT_SQLSTATES) and not isinstance(error, ValueError)
    if kind.__name__ == "OperationalError":
        return str(error) == "database is locked"  # another process holds SQLite's write lock
    if kind.__name__ == "TransactionManagementError":
        # Tortoise wraps a driver's error in it, or gives a message when a transaction is misused.
        return any(isinstance(cause, Exception) and is_transient(cause) for cause in error.args)
    return False


def write_failure(error: BaseException) -> UnavailableError | None:
    """What to tell the caller, if an error means that the storage is full or read-only."""
    if isinstance(error, OSError):
        is_full = error.errno in _NO_ROOM_ERRNOS
        return UnavailableError(_DISK_FULL, reason="DISK_FULL") if is_full else None
    library = type(error).__module__.partition(".")[0]
    if library == "tortoise" and error.args and isinstance(error.args[0], Exception):
        return write_failure(error.args[0])
    key = str(error) if library == "sqlite3" else getattr(error, "sqlstate", "")
    if key not in _WRITE_FAILURES:
        return None
    message, reason = _WRITE_FAILURES[key]
    return UnavailableError(message, reason=reason)


def as_unavailable(error: BaseException) -> UnavailableError:
    """What to tell the caller of a transient error."""
    return write_failure(error) or UnavailableError(
        "Roost cannot reach its database at the moment. Try again.", reason="DATABASE_UNAVAILABLE"
    )


def _is_network_failure(error: OSError) -> bool:
    if isinstance(error, ConnectionError | TimeoutError | socket.gaierror):
        return True
    if isinstance(error, FileNotFoundError):
        # PostgreSQL removes its Unix socket when it stops.
        frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
        return any(frame.f_globals.get("__name__") == "asyncpg.connect_utils" for frame in frames)
    # The event loop joins the errors, with no errno, when all of a host's addresses fail.
    return error.errno in _NETWORK_ERRNOS or str(error).startswith("Multiple exceptions: ")
