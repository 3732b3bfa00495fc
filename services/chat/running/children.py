"""Follows a sub-agent's run to its end, then waits until its parent has received the result."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

from models import ChildRun, Message, MessageStatus, Session, SessionMember, Turn, WorkStatus
from services.adapters.gateway.client import Gateway, GatewayError
from services.adapters.gateway.history import StoredRun, look_up_run, recent_runs
from services.adapters.gateway.link import AgentLink
from services.adapters.gateway.runs import Run, abort_session, is_report_pending
from services.adapters.gateway.socket import GatewayLostError
from services.adapters.gateway.updates import Ending, Result
from services.adapters.gateway.visible_text import visible_text
from services.chat.contents import DelegationDetails
from services.chat.locks import lock_session
from services.chat.recording.message_log import MessageLog
from services.chat.recording.turn_spans import TurnSpans
from services.chat.recording.turn_store import may_work_unprompted
from services.chat.recording.turn_totals import add_usage
from services.common.concurrency import Backoff, Signal
from services.common.loose_json import Json
from services.events.kinds import DelegationEnded
from services.events.log import EventLog
from services.events.topics import work_topic
from services.events.wakeups import Wakeups
from services.storage.database import transactional
from services.storage.leases import Fence
from services.usage.meter import Meter, Payer, billable
from services.usage.open_calls import OpenCalls

POLL_SECONDS = 15
ABORT_SECONDS = 2  # between aborts, since one can arrive before the child has begun
IDLE_POLLS_UNTIL_LOST = 3  # a child that is still queued in the gateway shows as inactive


@dataclass
class ChildWatcher:
    """Polls one child run, aborts it if it is no longer wanted, and stores its result."""

    child: ChildRun
    fence: Fence
    link: AgentLink
    events: EventLog
    messages: MessageLog
    meter: Meter
    open_calls: OpenCalls
    wakeups: Wakeups
    spans: TurnSpans | None
    claim: Callable[[Gateway, Run], Awaitable[None]]  # records a run that the agent began

    def __post_init__(self) -> None:
        self._run = Run(self.child.run_key, self.child.run_id)
        self._signal = Signal()

    def wake(self, child: ChildRun) -> None:
        """Poll again now, because the child's row or its parent's turns have changed."""
        self.child = child
        self._signal.notify()

    async def run(self) -> None:
        with self.link.changed.listening(self._signal):
            while not self.link.down_reason:
                with suppress(GatewayError, GatewayLostError):
                    if gateway := self.link.gateway:
                        if await ChildRun.exists(id=self.child.id, status=WorkStatus.RUNNING):
                            await self._end(await self._follow(gateway))
                        await self._await_report(gateway)
                        break
                await self._signal.wait(POLL_SECONDS)
            else:
                cut_off = Ending.cut_off(f"It was cut off. {self.link.down_reason}")
                await self._end(StoredRun(ending=cut_off))
        await self._stop_awaiting_report()

    async def _follow(self, gateway: Gateway) -> StoredRun:
        idle_polls = 0

        def on_frame(frame: Json) -> None:
            if frame["payload"]["state"].value in ("final", "aborted", "error"):
                self._signal.notify()

        with gateway.events_of(self._run.id, on_frame):
            while True:
                stored = await look_up_run(gateway, self._run)
                has_restarted = gateway.boot_id != self.child.gateway_boot_id
                if stored.ending or has_restarted or idle_polls >= IDLE_POLLS_UNTIL_LOST:
                    return stored
                if not (is_wanted := await self._is_wanted()):
                    self.fence.check()
                    await abort_session(gateway, self._run.session_key)
                was_notified = await self._signal.wait(POLL_SECONDS if is_wanted else ABORT_SECONDS)
                idle_polls = 0 if stored.is_active else idle_polls + (not was_notified)

    async def _is_wanted(self) -> bool:
        session = await Session.get_or_none(id=self.child.session_id)
        is_cancelled = await ChildRun.exists(id=self.child.id, cancel_requested=True)
        return bool(session and not is_cancelled and await may_work_unprompted(session))

    async def _await_report(self, gateway: Gateway) -> None:
        parent = await SessionMember.get_or_none(
            session_id=self.child.session_id, agent_id=self.child.agent_id
        )
        if parent is None:
            return
        backoff = Backoff(0.5, POLL_SECONDS)
        while await is_report_pending(gateway, parent.gateway_key, self._run):
            if not await self._is_wanted():
                return
            await self._signal.wait(backoff.next_delay())
        # Claim any report run that the parent began while Roost was disconnected.
        for run in await recent_runs(gateway, parent.gateway_key):
            if run.is_report and self._run.id in run.id:
                await self.claim(gateway, run)

    @transactional
    async def _stop_awaiting_report(self) -> None:
        await self.fence.hold()
        await ChildRun.filter(id=self.child.id).update(awaits_report=False)
        self.wakeups.send_after_commit(work_topic(self.child.instance_id))

    async def _end(self, stored: StoredRun) -> None:
        refusal = await self.open_calls.end(self.child.id)
        if refusal and stored.ending and stored.ending.failure:
            stored.ending = Ending.failed(refusal)
        await self._store_end(stored)

    @transactional
    async def _store_end(self, stored: StoredRun) -> None:
        await self.fence.hold()
        session = await lock_session(self.child.session_id)
        child = await ChildRun.get_or_none(id=self.child.id, status=WorkStatus.RUNNING)
        if not (session and child):
            return
        ending = stored.ending or Ending.cut_off("It was cut off: the agent no longer runs it.")
        if ending.result is Result.ANSWERED:
            child.status = WorkStatus.COMPLETED
        elif ending.failure and not child.cancel_requested:
            child.status, child.error = WorkStatus.FAILED, ending.failure.message
        else:
            child.status = WorkStatus.CANCELLED
        child.result = visible_text(stored.steps[-1].text).text if stored.steps else ""
        child.ended_at = datetime.now(UTC)
        uses_gateway = await Turn.exists(id=child.turn_id, uses_model_gateway=True)
        usage = await billable(session.workspace_id, stored.usage, uses_gateway=uses_gateway)
        add_usage(child, usage)
        await child.save()
        if self.spans:
            await self.spans.end_child(child)
        await self.meter.count(Payer.of(session, child.agent_id), usage, child_runs=1)
        for message in await Message.filter(id=child.message_id):
            message.details = DelegationDetails(
                child_run_id=child.id, state=child.status
            ).model_dump_json()
            message.status = MessageStatus.DELIVERED
            await self.messages.update(message)
        ended = DelegationEnded(
            turn_id=child.turn_id,
            agent_id=child.agent_id,
            delegation_status=child.status,
            result=child.result,
        )
        await self.events.append(session.id, child.id, ended)
