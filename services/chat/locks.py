"""Looks up and locks sessions, and checks that they may be changed."""

from models import Session, SessionStatus
from services.access.actor import Actor
from services.common.errors import ConflictError, found


async def visible_session(actor: Actor, session_id: str, field: str = "sessionId") -> Session:
    return found(await actor.sessions().get_or_none(id=session_id[:40]), "session", field)


async def lock_session(session_id: str) -> Session | None:
    """Lock a session's row, which serializes all changes to the session and its turns."""
    return await Session.select_for_update(no_key=True).get_or_none(id=session_id)


async def lock_active_session(session_id: str, field: str = "sessionId") -> Session:
    session = found(await lock_session(session_id), "session", field)
    refuse_if_closed(session)
    return session


def refuse_if_closed(session: Session) -> None:
    if session.status is not SessionStatus.ACTIVE:
        raise ConflictError(
            "This session is closed, so it can only be read. Begin a new one.",
            reason="SESSION_CLOSED",
        )


def refuse_if_hidden(session: Session) -> None:
    if session.is_hidden:
        raise ConflictError(
            "This is a task's session. Use `sendTaskInput`, `cancelTask` or `deleteTask`.",
            reason="TASK_SESSION",
        )
