"""Stores every change to a turn, with its events. A turn ends only here, and only once."""

import secrets
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from tortoise.expressions import Q

from models import (
    AgentStatus,
    ChildRun,
    ErrandKind,
    Instance,
    Message,
    MessageKind,
    MessageRole,
    MessageStatus,
    ModelAccess,
    ProviderKind,
    Session,
    SessionMember,
    SessionStatus,
    StopReason,
    Turn,
    TurnErrorCode,
    TurnOrigin,
    TurnStatus,
    WorkStatus,
)
from services.access.tokens import actor_for
from services.adapters.gateway.runs import Run
from services.chat.contents import TextDetails
from services.chat.groups import Route, member_at, members_of
from services.chat.locks import lock_session
from services.chat.mentions import find_mentions
from services.chat.recording.activity import activity_after, set_activity
from services.chat.recording.cards import Cards
from services.chat.recording.channel_outbox import queue_answer
from services.chat.recording.message_log import MessageLog
from services.chat.recording.message_writer import MessageWriter
from services.chat.recording.outcome import Outcome
from services.chat.recording.push_outbox import PushOutbox
from services.chat.recording.start_retries import prepare_retry
from services.chat.recording.transcript import Transcript
from services.chat.recording.turn_spans import TurnSpans
from services.chat.recording.turn_totals import add_transcript, add_usage
from services.chat.titles import title_from
from services.events.kinds import (
    ActorEnded,
    ActorStarted,
    InTurn,
    RoundStarted,
    TurnEnded,
    TurnStarted,
)
from services.events.log import EventLog
from services.events.topics import turns_topic, work_topic
from services.events.wakeups import Wakeups
from services.events.workspace_events import WorkspaceEvents
from services.fleet.outbox import InstanceOutbox
from services.storage.database import transactional
from services.storage.leases import Fence
from services.usage.meter import Meter, Payer, billable, quota_refusal
from services.usage.providers import note_provider

SAVED_AT_ONCE = 20  # events per transaction, so that a burst does not block other transactions
MAX_RUNNING_TURNS = 5  # per session, including those that its agents started by themselves


class TurnGoneError(Exception):
    """The turn's session was deleted."""


class TurnStore:
    """Queues, begins, records and ends turns."""

    def __init__(
        self,
        events: EventLog,
        wakeups: Wakeups,
        messages: MessageLog,
        outbox: InstanceOutbox,
        workspace_events: WorkspaceEvents,
        meter: Meter,
        pushes: PushOutbox,
        cards: Cards,
        spans: TurnSpans | None,
    ) -> None:
        self._events = events
        self._messages = messages
        self._outbox = outbox
        self._workspace_events = workspace_events
        self._meter = meter
        self._pushes = pushes
        self._cards = cards
        self._spans = spans
        self._wakeups = wakeups

    async def transcript(self, turn: Turn) -> Transcript:
        """Rebuild the transcript of the turn's latest run from its stored events."""
        stored = await self._events.payloads_about(turn.session_id, turn.id, turn.run_events_after)
        return Transcript(stored, follows_text=bool(turn.content))

    def message_writer(self, turn: Turn) -> MessageWriter:
        return MessageWriter(turn, self._events, self._messages, self._spans)

    def current_span(self) -> str:
        """The span of the request that is being served, to be a later turn's `parent_span`."""
        return self._spans.current() if self._spans else ""

    # Called for users, on any replica, with the session locked.

    @transactional
    async def enqueue(
        self,
        session: Session,
        prompt: str,
        role: str,
        client_message_id: str | None,
        max_iterations: int | None = None,
        origin: TurnOrigin = TurnOrigin.USER,
        limits: str = "",
        parent_span: str | None = None,
    ) -> Turn:
        session.title = session.title or title_from(prompt)
        turn = await self._create(
            session,
            self.current_span() if parent_span is None else parent_span,
            prompt=prompt,
            role=role,
            client_message_id=client_message_id,
            max_iterations=max_iterations,
            origin=origin,
            limits=limits,
        )
        details = TextDetails(mentions=find_mentions(prompt, await members_of(session.id)))
        message = Message(
            session_id=session.id,
            turn_id=turn.id,
            role=MessageRole.USER,
            status=MessageStatus.PENDING,
            text=prompt,
            details=details.model_dump_json(),
        )
        await self._messages.add(message)
        await self._messages.announce_session(session)
        self._wakeups.send_after_commit(turns_topic(turn.instance_id))
        return turn

    @transactional
    async def cancel(self, turn: Turn) -> None:
        if turn.is_waiting:
            await self._end(await Session.get(id=turn.session_id), turn, Outcome.cancelled())
        elif turn.status is TurnStatus.RUNNING:
            await Turn.filter(id=turn.id).update(cancel_requested=True)
            await self.cancel_children(turn.instance_id, turn_id=turn.id)

    @transactional
    async def cancel_children(self, instance_id: str, **which: str) -> None:
        """Ask the instance's owner to stop the running child runs that match `which`."""
        await ChildRun.filter(status=WorkStatus.RUNNING, **which).update(cancel_requested=True)
        self._wakeups.send_after_commit(turns_topic(instance_id))

    # Called by the instance's owner.

    @transactional
    async def begin(self, fence: Fence, waiting: Turn, gateway_boot_id: str) -> Turn | None:
        """Mark a turn as running. This is stored before its prompt is sent, never after."""
        session, turn = await lock_turn(fence, waiting)
        instance = await Instance.get(id=turn.instance_id)
        if not turn.is_waiting or instance.serving_generation != instance.generation:
            return None
        turn.uses_model_gateway = instance.model_access is ModelAccess.GATEWAY
        if turn.awaits_restart:
            turn.awaits_restart, turn.gateway_boot_id = False, gateway_boot_id
            await turn.save()
            await set_activity(self._events, session.workspace_id, turn, AgentStatus.READING)
            return turn
        if refusal := await quota_refusal(session):
            await self._end(session, turn, Outcome.over_quota(refusal))
            return None
        turn.status, turn.started_at = TurnStatus.RUNNING, datetime.now(UTC)
        turn.gateway_boot_id = gateway_boot_id
        await self._set_prompt_status(turn, MessageStatus.DELIVERED)
        await self._emit(turn, TurnStarted(agent_id=session.agent_id))
        route = Route(waiting=[session.agent_id or ""])
        if session.agent_id is None:
            route = Route.for_prompt(turn.prompt, await members_of(session.id))
            await self._emit(turn, RoundStarted(round=1, responder_ids=route.waiting))
        if await self._begin_run(session, turn, route):
            return turn
        no_agent = Outcome.failed(TurnErrorCode.NOT_RUN, "The session has no agent left.")
        await self._end(session, turn, no_agent)
        return None

    @transactional
    async def adopt(self, fence: Fence, run: Run, gateway_boot_id: str) -> Turn | None:
        """Create a turn for a run that an agent began by itself, such as a sub-agent's report."""
        await fence.hold()
        member = await member_at(fence.name, run.session_key)
        session = await lock_session(member.session_id) if member else None
        if not (member and session) or await Turn.exists(session=session, run_id=run.id):
            return None
        running = await Turn.filter(session=session, status=TurnStatus.RUNNING).count()
        is_full = running >= MAX_RUNNING_TURNS
        if is_full or not await may_work_unprompted(session) or await quota_refusal(session):
            await self._outbox.add(session.instance_id, ErrandKind.ABORT_SESSION, run.session_key)
            return None
        # Copy the previous turn's role, since the gateway's session keeps its access level and
        # model.
        begun = Turn.filter(session=session, started_at__isnull=False)
        before = await begun.order_by("-number").first()
        turn = await self._create(
            session,
            parent_span="",
            prompt="",
            role=before.role if before else session.role,
            max_iterations=before.max_iterations if before else None,
            limits=before.limits if before else "",
            origin=TurnOrigin.AGENT,
            uses_model_gateway=await Instance.exists(
                id=fence.name, model_access=ModelAccess.GATEWAY
            ),
        )
        turn.status, turn.started_at = TurnStatus.RUNNING, datetime.now(UTC)
        turn.gateway_boot_id = gateway_boot_id
        await self._emit(turn, TurnStarted(agent_id=member.agent_id))
        await self._begin_run(session, turn, Route(waiting=[member.agent_id]), run.id)
        return turn

    @transactional
    async def add_notices(self, fence: Fence, turn: Turn, notices: Sequence[str]) -> None:
        """Add a message for each notice, unless an earlier run of the turn has added it."""
        await _lock_session_as_owner(fence, turn)
        for text in notices:
            notice: dict[str, Any] = {"turn_id": turn.id, "kind": MessageKind.SYSTEM, "text": text}
            if not await Message.exists(**notice):
                await self._messages.add(
                    Message(
                        session_id=turn.session_id,
                        role=MessageRole.SYSTEM,
                        status=MessageStatus.DELIVERED,
                        **notice,
                    )
                )

    async def record(
        self, fence: Fence, turn: Turn, writer: MessageWriter, transcript: Transcript
    ) -> None:
        """Store the transcript's unsaved events.

        A delta that only extends a message, as most do, is batched with other turns' writes.
        """
        events: list[InTurn] = []

        def take() -> InTurn:
            events.append(transcript.take_next())
            return events[0]

        if (event := transcript.next_unsaved) is None:
            return
        is_alone = transcript.backlog == 1 and activity_after(event) is turn.activity
        if is_alone and writer.only_extends(event) and await writer.extend(fence, take):
            return
        events += transcript.take_unsaved()
        for start in range(0, len(events), SAVED_AT_ONCE):
            await self._record(fence, turn, writer, events[start : start + SAVED_AT_ONCE])

    async def catch_up_for_end(
        self, fence: Fence, turn: Turn, writer: MessageWriter, transcript: Transcript
    ) -> None:
        """Store a large backlog in batches, to keep the transaction that ends the run small."""
        if transcript.backlog + writer.open_calls > SAVED_AT_ONCE:
            await self.record(fence, turn, writer, transcript)
        while writer.open_calls > SAVED_AT_ONCE:
            await self._fail_calls(fence, turn, writer)

    @transactional
    async def _record(
        self, fence: Fence, turn: Turn, writer: MessageWriter, events: Sequence[InTurn]
    ) -> None:
        await self._write(await _lock_session_as_owner(fence, turn), turn, writer, events)

    @transactional
    async def _fail_calls(self, fence: Fence, turn: Turn, writer: MessageWriter) -> None:
        await _lock_session_as_owner(fence, turn)
        await writer.fail_calls(SAVED_AT_ONCE)

    @transactional
    async def end_run(
        self,
        fence: Fence,
        ran: Turn,
        writer: MessageWriter,
        transcript: Transcript,
        outcome: Outcome,
    ) -> Turn | None:
        """Store a run's outcome. Return the turn if it continues with a new run, or else None."""
        session, turn = await lock_turn(fence, ran)
        if turn.status is not TurnStatus.RUNNING or turn.run_id != ran.run_id:
            return None
        is_untouched = not (transcript.size or outcome.usage.model_calls)
        if is_untouched and prepare_retry(turn, outcome.error):
            await turn.save()
            if not turn.awaits_restart:
                return turn
            await set_activity(self._events, session.workspace_id, turn, AgentStatus.IDLE)
            return None
        await self._account_for(session, turn, outcome)
        await self._write(session, turn, writer, transcript.take_unsaved())
        await writer.close(outcome.files, is_whole=outcome.is_whole)
        add_transcript(turn, transcript)
        cards = Message.filter(
            turn=turn, status=MessageStatus.PENDING, kind=MessageKind.ACTION_CARD
        )
        # Close this run's cards. Sub-agents keep running, so their approvals stay open.
        for card in await cards.filter(
            Q(approval__run_id=turn.run_id) | Q(approval__id__isnull=True)
        ):
            await self._cards.close(session, turn, card, None)
        if outcome.abandoned:
            await self._outbox.add(turn.instance_id, ErrandKind.ABORT_SESSION, turn.run_key)
        if turn.cancel_requested:  # it may have started a child run since the request
            await self.cancel_children(turn.instance_id, turn_id=turn.id)
        await set_activity(self._events, session.workspace_id, turn, AgentStatus.IDLE)

        if session.agent_id is None:
            route = await self._end_group_run(session, turn, transcript.content, outcome)
            if turn.cancel_requested:
                outcome = Outcome.cancelled()
            elif route.has_more(session.max_rounds) and (refusal := await quota_refusal(session)):
                outcome = Outcome.over_quota(refusal)
            elif not outcome.abandoned and await self._begin_run(session, turn, route):
                return turn
            elif route.first_error:
                outcome = Outcome.failed(route.first_error_code, route.first_error)
            elif route.is_cut or (outcome.stop_reason is StopReason.SILENCE and turn.content):
                reason = StopReason.LENGTH if route.is_cut else StopReason.FINISHED
                outcome = replace(outcome, stop_reason=reason)
        await self._end(session, turn, outcome)
        return None

    @transactional
    async def fail_waiting(self, fence: Fence, waiting: Turn, error: str) -> None:
        session, turn = await lock_turn(fence, waiting)
        if turn.is_waiting:
            await self._end(session, turn, Outcome.failed(TurnErrorCode.AGENT_GONE, error))

    async def _account_for(self, session: Session, turn: Turn, outcome: Outcome) -> None:
        is_first_run = Route.model_validate_json(turn.route).runs == 1
        usage = await billable(
            session.workspace_id, outcome.usage, uses_gateway=turn.uses_model_gateway
        )
        add_usage(turn, usage)
        await self._meter.count(
            Payer.of(session, turn.agent_id),
            replace(usage, model=usage.model or turn.model),
            requests=int(is_first_run),
        )
        if turn.uses_model_gateway and not usage.model_calls:
            return  # the gateway has noted the provider's status
        if provider := outcome.failed_provider or (outcome.usage.model or "").partition("/")[0]:
            error = outcome.error if outcome.failed_provider else None
            await note_provider(
                self._workspace_events,
                session.workspace_id,
                ProviderKind.MODEL,
                provider,
                error,
            )

    async def _create(self, session: Session, parent_span: str, **values: Any) -> Turn:
        session.turn_count += 1
        await session.save()
        return await Turn.create(
            session=session,
            instance_id=session.instance_id,
            number=session.turn_count,
            handle=secrets.token_hex(12),
            events_after=await self._events.head(session.id),
            span=self._spans.begin_turn(parent_span) if self._spans else "",
            **values,
        )

    async def _begin_run(
        self, session: Session, turn: Turn, route: Route, run_id: str = ""
    ) -> bool:
        """Start a run for the next agent in the route. Return False if there is none."""
        member = None
        while member is None:  # skips agents that have left the session
            if route.begin_next_round(session.max_rounds):
                await self._emit(turn, RoundStarted(round=route.round, responder_ids=route.waiting))
            if not route.waiting:
                return False
            member = await SessionMember.get_or_none(session=session, agent_id=route.waiting.pop(0))
        turn.run_id = run_id or (f"{turn.id}-{route.runs}" if route.runs else turn.id)
        route.runs += 1
        turn.run_key, turn.agent_id = member.gateway_key, member.agent_id
        turn.route = route.model_dump_json()
        if session.agent_id is None:
            await self._emit(turn, ActorStarted(agent_id=member.agent_id, round=route.round))
        turn.run_events_after = await self._events.head(session.id)
        await turn.save()
        await set_activity(self._events, session.workspace_id, turn, AgentStatus.READING)
        return True

    async def _end_group_run(
        self, session: Session, turn: Turn, answer: str, outcome: Outcome
    ) -> Route:
        """Record that a group member has finished speaking, and to whom it handed off."""
        route, speaker_id = Route.model_validate_json(turn.route), turn.agent_id or ""
        if outcome.error and outcome.error_code and not route.first_error:
            route.first_error, route.first_error_code = outcome.error, outcome.error_code
        route.is_cut |= outcome.stop_reason is StopReason.LENGTH
        handed_to = route.hand_off(speaker_id, answer, await members_of(session.id))
        ended = ActorEnded(
            agent_id=speaker_id, round=route.round, handed_off_to_ids=handed_to, error=outcome.error
        )
        await self._emit(turn, ended)
        if turn.origin is TurnOrigin.USER or route.runs > 1:
            await SessionMember.filter(session=session, agent_id=speaker_id).update(
                heard_through=turn.number
            )
        return route

    async def _write(
        self, session: Session, turn: Turn, writer: MessageWriter, events: Sequence[InTurn]
    ) -> None:
        await writer.write(events)
        for activity in map(activity_after, events):
            if activity is not turn.activity:
                await set_activity(self._events, session.workspace_id, turn, activity)
        if writer.has_delegated:
            writer.has_delegated = False
            self._wakeups.send_after_commit(turns_topic(turn.instance_id))

    async def _end(self, session: Session, turn: Turn, outcome: Outcome) -> None:
        if turn.status is TurnStatus.QUEUED:
            await self._set_prompt_status(turn, MessageStatus.FAILED)
        elif turn.awaits_restart and session.agent_id is None:
            await self._end_group_run(session, turn, "", outcome)
        turn.status, turn.stop_reason = outcome.status, outcome.stop_reason
        turn.error, turn.error_code = outcome.error, outcome.error_code
        ended = TurnEnded(
            agent_id=session.agent_id,
            turn_status=turn.status,
            stop_reason=turn.stop_reason,
            error=turn.error,
            error_code=turn.error_code,
        )
        turn.last_event, turn.ended_at = await self._emit(turn, ended), datetime.now(UTC)
        await turn.save()
        if self._spans:
            await self._spans.end_turn(session, turn)
        # `enqueue` gives the title, but an earlier release may have queued this turn.
        session.title = session.title or title_from(turn.prompt)
        await session.save(update_fields=["title", "updated_at"])
        await self._messages.announce_session(session)
        self._wakeups.send_after_commit(turns_topic(turn.instance_id))
        if session.channel_id:
            await queue_answer(session, turn)
        if session.is_hidden or session.channel_id:
            self._wakeups.send_after_commit(work_topic(turn.instance_id))
        elif turn.status is not TurnStatus.CANCELLED:
            await self._pushes.add_for_turn(session, turn)

    async def _set_prompt_status(self, turn: Turn, status: MessageStatus) -> None:
        for prompt in await Message.filter(turn=turn, role=MessageRole.USER):
            prompt.status = status
            await self._messages.update(prompt)

    async def _emit(self, turn: Turn, event: InTurn) -> int:
        return await self._events.append(turn.session_id, turn.id, event)


async def may_work_unprompted(session: Session) -> bool:
    """Whether agents may work unprompted: the session is active, and its user still has access."""
    user = await actor_for(session.user_id) if session.status is SessionStatus.ACTIVE else None
    return user is not None and user.may_use(session.workspace_id, session.instance_id)


async def lock_turn(fence: Fence, turn: Turn) -> tuple[Session, Turn]:
    return await _lock_session_as_owner(fence, turn), await Turn.get(id=turn.id)


async def _lock_session_as_owner(fence: Fence, turn: Turn) -> Session:
    await fence.hold()
    session = await lock_session(turn.session_id)
    if session is None:
        raise TurnGoneError
    return session
