"""Queues outgoing channel messages in the transaction that causes them (an outbox)."""

from datetime import UTC, datetime

from tortoise.expressions import Subquery

from models import (
    ChannelDelivery,
    ChannelLink,
    File,
    Message,
    MessageKind,
    Session,
    StopReason,
    Turn,
    TurnOrigin,
)

_NOTICES = {
    StopReason.ERROR: "The agent could not finish its answer.",
    StopReason.LENGTH: "The answer was cut off at the model's limit. Ask for the rest.",
}


async def queue_answer(session: Session, turn: Turn) -> None:
    """Queue a turn's answer, notices and files for its channel, unless it came through the API."""
    if turn.origin is TurnOrigin.USER:
        return
    messages = Message.filter(turn=turn).order_by("position")
    notices = [
        text for (text,) in await messages.filter(kind=MessageKind.SYSTEM).values_list("text")
    ]
    notices += [_NOTICES[turn.stop_reason]] if turn.stop_reason in _NOTICES else []
    files = await File.filter(message_id__in=Subquery(messages.values("id"))).order_by("id")
    for link in await ChannelLink.filter(session_id=session.id).select_for_update(no_key=True):
        if turn.content or notices:
            await queue(link, turn.instance_id, "\n".join(notices) or None, turn.id)
        for file in files:
            await queue(link, turn.instance_id, None, turn.id, file.id)


async def queue(
    link: ChannelLink,
    instance_id: str,
    notice: str | None,
    turn_id: str | None = None,
    file_id: str | None = None,
) -> None:
    await ChannelDelivery.create(
        channel_id=link.channel_id,
        remote_id=link.remote_id,
        instance_id=instance_id,
        turn_id=turn_id,
        file_id=file_id,
        notice=notice,
        due_at=datetime.now(UTC),
    )
