"""Tells the sessions whose turns a restored agent does not remember."""

from collections.abc import Awaitable, Callable

from models import InstanceOperation, Message, MessageKind, SessionStatus, Snapshot, Turn


async def tell_sessions(
    notify: Callable[[str, str], Awaitable[None]], operation: InstanceOperation, snapshot: Snapshot
) -> None:
    """It can be repeated after a crash, and then tells no session twice."""
    turns = Turn.filter(
        session__instance_id=operation.instance_id,
        session__status=SessionStatus.ACTIVE,
        started_at__isnull=False,
    )
    if snapshot.instance_id == operation.instance_id:
        turns = turns.filter(ended_at__gt=snapshot.taken_at)
        source, lost = f"{snapshot.taken_at:%Y-%m-%d %H:%M:%S} UTC", "what was said here after that"
    else:
        source, lost = "another instance", "what was said here"
    text = (
        f"The agent was restored from a snapshot of {source}. It no longer remembers {lost}, "
        "although the messages stay."
    )
    for (session_id,) in await turns.distinct().values_list("session_id"):
        told = Message.filter(session_id=session_id, kind=MessageKind.SYSTEM, text=text)
        if not await told.filter(created_at__gte=operation.created_at).exists():
            await notify(session_id, text)
