"""Every change to a turn, each with its events. A turn ends here, and only once."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime

import orjson

from models import Instance, Message, MessageRole, Session, Turn, TurnStatus
from services.chat.errands import Errands
from services.chat.message_log import MessageLog
from services.chat.transcript import Transcript
from services.database import transactional
from services.events.kinds import Payload, TurnEnded, TurnStarted
from services.events.log import EventLog
from services.events.wakeups import Wakeups
from services.gateway.updates import Usage
from services.leases import Fence
from services.topics import turns_topic

MESSAGES_PER_TURN = 1 << 20


@dataclass(frozen=True)
class Outcome:
    status: TurnStatus
    error: str | None = None
    usage: Usage = field(default_factory=Usage)
    abandoned: bool = False


async def lock_session(session_id: str) -> Session | None:
    """Changes to the turns of one session take this lock, and so happen one at a time."""
    return await Session.select_for_update().get_or_none(id=session_id)


class TurnLedger:
    def __init__(
        self, events: EventLog, wakeups: Wakeups, messages: MessageLog, errands: Errands
    ) -> None:
        self._events = events
        self._wakeups = wakeups

    async def transcript(self, turn: Turn) -> Transcript:
        stored = await self._events.payloads_about(turn.session_id, turn.id, turn.events_after)
        return Transcript(stored)

    # Asked for by users, on any replica, with the session locked.

    @transactional
    async def enqueue(self, session: Session, prompt: str, client_message_id: str | None) -> Turn:
        session.turn_count += 1
        await session.save()
        turn = await Turn.create(
            session=session,
            instance_id=session.instance_id,
            number=session.turn_count,
            client_message_id=client_message_id,
            prompt=prompt,
            events_after=await self._events.head(session.id),
        )
        await _message(turn, 0, MessageRole.USER, prompt).save()
        self._wakeups.send_after_commit(turns_topic(turn.instance_id))
        return turn

    @transactional
    async def cancel(self, turn: Turn) -> None:
        if turn.status is TurnStatus.QUEUED:
            await self._end(turn, Outcome(TurnStatus.CANCELLED), Transcript())
        elif turn.status is TurnStatus.RUNNING:
            await Turn.filter(id=turn.id).update(cancel_requested=True)
            self._wakeups.send_after_commit(turns_topic(turn.instance_id))

    # Done by the instance's owner.

    @transactional
    async def begin(self, fence: Fence, turn_id: str, gateway_boot_id: str) -> Turn | None:
        """Mark a turn as running. This is stored before its prompt is sent, never after."""
        turn = await _lock_turn(fence, turn_id)
        if turn is None or turn.status is not TurnStatus.QUEUED:
            return None
        instance = await Instance.get(id=turn.instance_id)
        if instance.serving_generation != instance.generation:
            return None
        turn.status, turn.started_at = TurnStatus.RUNNING, datetime.now(UTC)
        turn.gateway_boot_id = gateway_boot_id
        await turn.save(update_fields=["status", "started_at", "gateway_boot_id"])
        await self._events.append(turn.session_id, turn.id, TurnStarted())
        return turn

    @transactional
    async def record(self, fence: Fence, turn: Turn, events: list[Payload]) -> None:
        await fence.hold()
        await self._events.append(turn.session_id, turn.id, *events)

    @transactional
    async def end(
        self, fence: Fence, turn_id: str, outcome: Outcome, transcript: Transcript
    ) -> None:
        turn = await _lock_turn(fence, turn_id)
        if turn and turn.is_open:
            await self._end(turn, outcome, transcript)

    @transactional
    async def settle_abandoned(self, fence: Fence, turn_id: str) -> None:
        await fence.hold()
        await Turn.filter(id=turn_id).update(abandoned=False)

    async def _end(self, turn: Turn, outcome: Outcome, transcript: Transcript) -> None:
        ended = TurnEnded(turn_status=outcome.status, error=outcome.error)
        last_event = await self._events.append(
            turn.session_id, turn.id, *transcript.take_unsaved(), ended
        )
        now = datetime.now(UTC)
        await Turn.filter(id=turn.id).update(
            status=outcome.status,
            error=outcome.error,
            abandoned=outcome.abandoned,
            content=transcript.content,
            ended_at=now,
            last_event=last_event,
            **asdict(outcome.usage),
        )
        await Message.bulk_create(list(_answers(turn, transcript)), batch_size=500)
        await Session.filter(id=turn.session_id).update(updated_at=now)
        self._wakeups.send_after_commit(turns_topic(turn.instance_id))


async def _lock_turn(fence: Fence, turn_id: str) -> Turn | None:
    await fence.hold()
    for (session_id,) in await Turn.filter(id=turn_id).values_list("session_id"):
        await lock_session(session_id)
    return await Turn.get_or_none(id=turn_id)


def _answers(turn: Turn, transcript: Transcript) -> Iterator[Message]:
    index = 0
    for step in transcript.steps:
        if step.text:
            index += 1
            yield _message(turn, index, MessageRole.ASSISTANT, step.text)
        for call in step.calls:
            index += 1
            returned = call.returned
            message = _message(turn, index, MessageRole.TOOL, returned.output if returned else "")
            details = call.called.model_dump() | {"success": returned.success if returned else None}
            message.tool_call = orjson.dumps(details).decode()
            yield message


def _message(turn: Turn, index: int, role: MessageRole, text: str) -> Message:
    return Message(
        session_id=turn.session_id,
        turn_id=turn.id,
        position=turn.number * MESSAGES_PER_TURN + index,
        role=role,
        text=text,
    )
