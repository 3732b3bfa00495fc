"""Sends, cancels and reads turns. The instance's owner runs them, even if the client leaves."""

import asyncio
from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing, suppress
from enum import StrEnum

from tortoise.expressions import Q

from models import (
    OPEN_TURN_STATUSES,
    ChildRun,
    Event,
    Instance,
    Message,
    MessageKind,
    MessageRole,
    MessageStatus,
    Session,
    Turn,
    TurnOrigin,
    TurnStatus,
    WorkStatus,
)
from services.access.actor import Actor
from services.access.allowed_addresses import require_allowed_source
from services.access.guard import StreamGuard
from services.agents.briefing import require_role
from services.chat.groups import members_of
from services.chat.locks import lock_session, refuse_if_closed, refuse_if_hidden, visible_session
from services.chat.message_pages import page_of_messages
from services.chat.recording.message_writer import streamed_text
from services.chat.recording.turn_store import TurnStore
from services.chat.recording.turn_totals import joined_content
from services.chat.uploads.attachments import attach
from services.common.concurrency import Signal
from services.common.errors import (
    BadInputError,
    ConflictError,
    RateLimitedError,
    UnavailableError,
    found,
)
from services.common.limits import Limits
from services.common.text import limit_size, trim
from services.events.kinds import ReasoningDelta, TurnEnded
from services.events.log import EventLog, StoredEvent
from services.events.offsets import add_missing_offsets
from services.fleet.status import why_unavailable
from services.storage.cursors import expired_cursor
from services.storage.database import transactional
from services.storage.paging import Edge, Page, PageRequest, paginate
from services.usage.meter import require_quota
from services.usage.turn_limits import TurnLimits, limits_on

MAX_TURNS_PER_QUERY = 100  # SQL limits how deep an expression may be
MAX_PROMPT_BYTES = 1 << 20
MAX_CLIENT_MESSAGE_ID_BYTES = 255
CANCEL_WAIT_SECONDS = 15


class WhenBusy(StrEnum):
    """What to do with a prompt when the session already has an open turn."""

    REJECT = "reject"
    QUEUE = "queue"
    INTERRUPT = "interrupt"


class Turns:
    """Authorizes and handles users' requests about turns and child runs."""

    def __init__(
        self, turn_store: TurnStore, events: EventLog, guard: StreamGuard, limits: Limits
    ) -> None:
        self._limits = limits
        self._turn_store = turn_store
        self._events = events
        self._guard = guard

    async def send(
        self,
        actor: Actor,
        session_id: str,
        text: str,
        *,
        client_message_id: str | None,
        when_busy: WhenBusy,
        wait: bool,
        role: str | None = None,
        file_ids: Sequence[str] = (),
        limits: TurnLimits | None = None,
    ) -> Turn:
        session = await visible_session(actor, session_id)
        await require_allowed_source(actor, session.instance_id)
        limit_size(text, MAX_PROMPT_BYTES, "text")
        limit_size(client_message_id or "", MAX_CLIENT_MESSAGE_ID_BYTES, "clientMessageId")
        if not trim(text):
            raise BadInputError("`text` is empty. Write a prompt.", field="text")
        turn = await self.enqueue(
            session.id, text, client_message_id or None, when_busy, role, file_ids, limits=limits
        )
        return await self._once_ended(actor, turn) if wait else turn

    async def cancel(self, actor: Actor, turn_id: str) -> Turn:
        turn = await _visible_turn(actor, turn_id, "id")
        await require_allowed_source(actor, turn.instance_id)
        await self._request_cancel(turn)
        with suppress(TimeoutError):  # the request is stored, and still takes effect
            async with asyncio.timeout(CANCEL_WAIT_SECONDS):
                return await self._once_ended(actor, turn)
        return await _visible_turn(actor, turn_id, "id")

    async def cancel_child_run(self, actor: Actor, child_run_id: str) -> ChildRun:
        child = await self._visible_child(actor, child_run_id)
        await require_allowed_source(actor, child.instance_id)
        after = await self._events.head(child.session_id)
        await self._request_child_cancel(child)
        if (await self._visible_child(actor, child.id)).status is WorkStatus.RUNNING:
            stream = self._events.follow(child.session_id, after, Signal())
            with suppress(TimeoutError):  # the request is stored, and still takes effect
                async with asyncio.timeout(CANCEL_WAIT_SECONDS), aclosing(stream) as batches:
                    async for batch in batches:
                        if any(event.subject_id == child.id for event in batch):
                            break
        return await self._visible_child(actor, child.id)

    async def by_id(self, actor: Actor, ids: Sequence[str]) -> list[Turn]:
        return await actor.turns().filter(id__in=ids)

    async def page(self, actor: Actor, session_id: str, page: PageRequest) -> Page[Turn]:
        return await paginate(actor.turns().filter(session_id=session_id), page, key="number")

    async def content(self, turn: Turn) -> str:
        if turn.status is TurnStatus.RUNNING:
            return joined_content(turn, await self._turn_store.transcript(turn))
        return turn.content

    async def text_of(self, message: Message, as_of: int | None = None) -> str:
        kind = (message.role, message.kind, message.status)
        if kind == (MessageRole.ASSISTANT, MessageKind.TEXT, MessageStatus.PENDING):
            return await streamed_text(self._events, message, as_of)
        return message.text

    async def messages(self, turn: Turn, page: PageRequest, as_of: int | None) -> Page[Message]:
        return await page_of_messages(Message.filter(turn_id=turn.id), page, as_of)

    async def stored_events(self, turn: Turn, page: PageRequest) -> Page[StoredEvent]:
        rows = await paginate(Event.filter(_events_of(turn)), page, key="position")
        edges = [Edge(edge.cursor, StoredEvent.of(edge.node)) for edge in rows.edges]
        await add_missing_offsets([edge.node for edge in edges])
        return Page(edges, rows.has_next_page, rows.has_previous_page, rows.count)

    async def have_reasoning(self, turns: Sequence[Turn]) -> list[bool]:
        conditions, reasoned = list(map(_events_of, set(turns))), set[str]()
        for start in range(0, len(conditions), MAX_TURNS_PER_QUERY):
            of_turns = Q(*conditions[start : start + MAX_TURNS_PER_QUERY], join_type=Q.OR)
            events = Event.filter(of_turns, kind=ReasoningDelta.__name__).distinct()
            reasoned.update(turn_id for (turn_id,) in await events.values_list("subject_id"))
        return [turn.id in reasoned for turn in turns]

    async def child_runs(self, parent: Session | Turn, page: PageRequest) -> Page[ChildRun]:
        column = "turn_id" if isinstance(parent, Turn) else "session_id"
        return await paginate(ChildRun.filter(**{column: parent.id}), page)

    async def child_runs_by_id(self, actor: Actor, ids: Sequence[str]) -> list[ChildRun]:
        return await ChildRun.filter(actor.in_visible_session("turn__session__"), id__in=ids)

    async def follow_events(
        self, actor: Actor, turn_id: str, cursor: str | None
    ) -> AsyncGenerator[StoredEvent]:
        turn = await _visible_turn(actor, turn_id)
        after = 0 if cursor is None else await self._events.position_of(turn.session_id, cursor)
        after = max(after, turn.events_after)
        if after < (turn.last_event or 0) and not await self._events.is_kept(
            turn.session_id, after + 1
        ):
            raise expired_cursor("Read the turn's `messages`.")
        return self._follow(actor, turn, after)

    def _follow(self, actor: Actor, turn: Turn, after: int) -> AsyncGenerator[StoredEvent]:
        async def batches(signal: Signal) -> AsyncGenerator[Sequence[StoredEvent]]:
            if turn.last_event is not None and after >= turn.last_event:
                return
            async with aclosing(self._events.follow(turn.session_id, after, signal)) as stream:
                async for batch in stream:
                    own = [event for event in batch if event.subject_id == turn.id]
                    yield own
                    if own and type(own[-1].payload) is TurnEnded:
                        return

        return self._guard.guard(
            actor, turn.instance_id, lambda actor: _visible_turn(actor, turn.id), batches
        )

    async def _once_ended(self, actor: Actor, turn: Turn) -> Turn:
        async with aclosing(
            self._follow(actor, turn, turn.last_event or turn.events_after)
        ) as events:
            async for _ in events:
                pass
        return await _visible_turn(actor, turn.id)

    @transactional
    async def enqueue(
        self,
        session_id: str,
        text: str,
        client_message_id: str | None,
        when_busy: WhenBusy,
        role: str | None,
        file_ids: Sequence[str] = (),
        origin: TurnOrigin = TurnOrigin.USER,
        limits: TurnLimits | None = None,
    ) -> Turn:
        """Queue a turn, idempotently by `client_message_id`. The caller must have authorized it."""
        session = found(await lock_session(session_id), "session", "sessionId")
        turns = Turn.filter(session=session)
        if client_message_id and (
            first := await turns.get_or_none(client_message_id=client_message_id)
        ):
            return first
        refuse_if_closed(session)
        refuse_if_hidden(session)
        await _require_available(session)
        await require_quota(session)
        members = await members_of(session.id)
        role = await require_role(session.workspace_id, role or session.role, members)
        ahead = turns.filter(status__in=OPEN_TURN_STATUSES)
        if when_busy is WhenBusy.INTERRUPT:
            for turn in await ahead.order_by("number"):
                await self._turn_store.cancel(turn)
        elif when_busy is WhenBusy.REJECT and await ahead.exists():
            raise ConflictError(
                "The agent is busy in this session. Wait, or set `whenBusy` to QUEUE or INTERRUPT.",
                reason="AGENT_BUSY",
            )
        else:
            refuse_if_queue_is_full(
                await turns.filter(status=TurnStatus.QUEUED).count(), self._limits
            )
        turn = await self._turn_store.enqueue(
            session,
            text,
            role,
            client_message_id,
            origin=origin,
            limits=await limits_on(session.instance_id, limits),
        )
        await attach(turn, file_ids)
        return turn

    async def _visible_child(self, actor: Actor, child_run_id: str) -> ChildRun:
        children = await self.child_runs_by_id(actor, [trim(child_run_id)[:40]])
        return found(next(iter(children), None), "child run", "id")

    @transactional
    async def _request_child_cancel(self, child: ChildRun) -> None:
        await lock_session(child.session_id)
        await self._turn_store.cancel_children(child.instance_id, id=child.id)

    @transactional
    async def _request_cancel(self, turn: Turn) -> None:
        await lock_session(turn.session_id)
        await self._turn_store.cancel(found(await Turn.get_or_none(id=turn.id), "turn"))


def refuse_if_queue_is_full(queued: int, limits: Limits) -> None:
    if queued >= limits.max_queued_turns:
        raise RateLimitedError(
            "This session has as many turns queued as it may. Wait, or cancel some.",
            reason="QUEUE_FULL",
            retry_after=5,
        )


async def _visible_turn(actor: Actor, turn_id: str, field: str = "turnId") -> Turn:
    return found(await actor.turns().get_or_none(id=turn_id[:40]), "turn", field)


async def _require_available(session: Session) -> None:
    instance = found(await Instance.get_or_none(id=session.instance_id), "instance", "sessionId")
    if reason := why_unavailable(instance):
        raise UnavailableError(reason, reason="INSTANCE_NOT_RUNNING")


def _events_of(turn: Turn) -> Q:
    """Select a turn's events by their positions, which are indexed."""
    end = {} if turn.last_event is None else {"position__lte": turn.last_event}
    return Q(stream_id=turn.session_id, subject_id=turn.id, position__gt=turn.events_after, **end)
