"""Notes what is to go back through a channel, in the transaction that calls for it."""

from datetime import UTC, datetime

from models import ChannelDelivery, ChannelLink, Session, Turn, TurnOrigin, TurnStatus


async def queue_answer(session: Session, turn: Turn) -> None:
    """A prompt that came through the API is answered there alone."""
    notice = "The agent could not finish its answer." if turn.status is TurnStatus.FAILED else None
    if turn.origin is not TurnOrigin.USER and (turn.content or notice):
        for link in await ChannelLink.filter(session_id=session.id).select_for_update(no_key=True):
            await queue(link, turn.instance_id, notice, turn.id)


async def queue(
    link: ChannelLink, instance_id: str, notice: str | None, turn_id: str | None = None
) -> None:
    await ChannelDelivery.create(
        channel_id=link.channel_id,
        remote_id=link.remote_id,
        instance_id=instance_id,
        turn_id=turn_id,
        notice=notice,
        due_at=datetime.now(UTC),
    )
