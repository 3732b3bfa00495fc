"""Runs the turns of one instance: one at a time in each session, and sessions side by side."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from tortoise.expressions import Q

from models import (
    OPEN_TURN_STATUSES,
    ChildRun,
    Instance,
    Turn,
    TurnStatus,
    WorkStatus,
)
from services.adapters.gateway.client import Gateway, GatewayError
from services.adapters.gateway.commands import pending_commands
from services.adapters.gateway.link import AgentLink
from services.adapters.gateway.runs import (
    WAITING_STREAM,
    Run,
    abort_run,
    sign_model_calls,
    waiting_runs,
)
from services.adapters.gateway.socket import GatewayLostError
from services.chat.approvals import Approvals
from services.chat.deleted_runs import count_deleted_run
from services.chat.recording.message_log import MessageLog
from services.chat.recording.turn_spans import TurnSpans
from services.chat.recording.turn_store import TurnGoneError, TurnStore
from services.chat.running.children import ChildWatcher
from services.chat.running.handover import AgentAttachments
from services.chat.running.resumption import is_resumed
from services.chat.running.runner import TurnRunner
from services.common.concurrency import Signal, Supervisor
from services.common.limits import Limits
from services.common.loose_json import Json
from services.events.log import EventLog
from services.events.topics import SLEEP_TOPIC, turns_topic
from services.events.wakeups import Wakeups
from services.fleet.outbox import InstanceOutbox
from services.fleet.records import InstanceRecords
from services.fleet.specs import Plan
from services.fleet.status import why_unavailable
from services.storage.leases import Fence
from services.usage.meter import Meter
from services.usage.open_calls import OpenCalls

RETRY_SECONDS = 3
MAX_UNCLAIMED_RUNS = 100


@dataclass
class TurnDispatcher:
    """Starts runners for an instance's turns and watchers for its child runs.

    It also sends the instance's outbox, and mirrors the commands that wait for approval.
    """

    instance_id: str
    fence: Fence
    link: AgentLink
    records: InstanceRecords
    turn_store: TurnStore
    events: EventLog
    messages: MessageLog
    meter: Meter
    open_calls: OpenCalls
    outbox: InstanceOutbox
    attachments: AgentAttachments
    approvals: Approvals
    wakeups: Wakeups
    spans: TurnSpans | None
    limits: Limits
    current_plan: Callable[[], Plan | None]
    is_start_queued: Callable[[], bool]
    tasks: Supervisor  # a separate supervisor, so that runners survive a failed dispatch

    def __post_init__(self) -> None:
        self._signal = Signal()
        self._runners: dict[str, TurnRunner] = {}  # by turn id
        self._watchers: dict[str, ChildWatcher] = {}  # by child run id
        self._waiting_since: dict[str, float] = {}  # by turn id, while the agent is unreachable
        self._unclaimed_runs: dict[Run, bool] = {}  # whether each was seen to start
        self._approvals_seen_on: Gateway | None = None
        self._waiting_runs_seen_on: Gateway | None = None
        self._signing_on: Gateway | None = None
        self.link.on_other_event = self._on_event

    async def run(self) -> None:
        topic = turns_topic(self.instance_id)
        with self.wakeups.listening(topic, self._signal), self.link.changed.listening(self._signal):
            while True:
                is_done = False
                with suppress(GatewayLostError, GatewayError, TurnGoneError):
                    is_done = await self._dispatch()
                await self._signal.wait(None if is_done else RETRY_SECONDS)

    async def flush(self, turn_id: str) -> None:
        """Wait until all updates received so far for a turn are stored."""
        if runner := self._runners.get(turn_id):
            await runner.flush()

    async def may_continue(self, turn_id: str) -> bool:
        """Whether a turn is within the limits that its runner holds it to."""
        runner = self._runners.get(turn_id)
        return runner is None or await runner.may_continue()

    def _on_event(self, frame: Json) -> None:
        payload = frame["payload"]
        if frame["event"].text().startswith("exec.approval."):
            self._approvals_seen_on = None
            self._signal.notify()
        # Accept any phase, since a resumed run sends no start event.
        elif payload["stream"].value in ("lifecycle", WAITING_STREAM):
            run = Run(payload["sessionKey"].text(), payload["runId"].text())
            is_new = payload["data"]["phase"].value in ("start", None)
            if is_new or not run.id.startswith(Turn.id_prefix):
                self._note_run(run, is_new=is_new)

    def _note_run(self, run: Run, *, is_new: bool = True) -> None:
        is_sane = len(run.session_key) <= 128 and 0 < len(run.id) <= 255
        if is_sane and len(self._unclaimed_runs) < MAX_UNCLAIMED_RUNS:
            self._unclaimed_runs[run] = is_new or self._unclaimed_runs.get(run, False)
            self._signal.notify()

    async def _dispatch(self) -> bool:
        """Make one pass over the instance's work. Return False if something must be retried."""
        is_done = True
        gateway, ssh = self.link.gateway, self.link.ssh
        if gateway and ssh:
            self._waiting_since.clear()
            if (
                self._signing_on is not gateway
                and (plan := self.current_plan())
                and plan.models.keys
            ):
                await sign_model_calls(gateway, plan.models.keys.signing_key)
                self._signing_on = gateway
            is_done = await self.outbox.run(
                self.fence, self.instance_id, gateway, ssh, partial(count_deleted_run, self.meter)
            )
            if self._waiting_runs_seen_on is not gateway:
                for run in await waiting_runs(gateway):
                    self._note_run(run)
                self._waiting_runs_seen_on = gateway
            while self._unclaimed_runs:
                await self._claim(gateway, *self._unclaimed_runs.popitem())
        await self._dispatch_turns(gateway)
        await self._watch_children()
        if gateway and self._approvals_seen_on is not gateway:
            await self._mirror_approvals(gateway)
        return is_done

    async def _claim(self, gateway: Gateway, run: Run, is_new: bool = True) -> None:
        """Adopt a run that has no runner as a turn, or abort it if it is unwanted."""
        recorded = Turn.filter(instance_id=self.instance_id, run_id=run.id)
        if run.id.startswith(Turn.id_prefix):  # it may have begun after Roost gave up on it
            is_unwanted = not await recorded.filter(status=TurnStatus.RUNNING).exists()
        elif await is_resumed(self.instance_id, run, gateway.boot_id):
            is_unwanted = True
        elif is_new and await self.turn_store.adopt(self.fence, run, gateway.boot_id):
            self._signal.notify()  # the next pass starts its runner
            return
        else:
            is_unwanted = is_new and run.is_report and not await recorded.exists()
        if is_unwanted:
            self.fence.check()
            await abort_run(gateway, run)

    async def _dispatch_turns(self, gateway: Gateway | None) -> None:
        # Copy before the query, so that a turn which ends in between does not look orphaned.
        runners = dict(self._runners)
        open_turns = await (
            Turn.filter(instance_id=self.instance_id, status__in=OPEN_TURN_STATUSES)
            .order_by("number")
            .only(
                "id",
                "session_id",
                "status",
                "cancel_requested",
                "awaits_restart",
                "gateway_boot_id",
            )
        )
        busy = {turn.session_id for turn in open_turns if turn.status is TurnStatus.RUNNING}
        for turn in open_turns:
            if runner := runners.pop(turn.id, None):
                if turn.cancel_requested:
                    runner.cancel()
            elif turn.awaits_restart:
                await self._begin(turn, gateway)
            elif turn.status is TurnStatus.RUNNING:
                for whole in await Turn.filter(id=turn.id):
                    self._start_runner(whole, is_sent=True)
            elif turn.session_id not in busy:
                busy.add(turn.session_id)
                await self._begin(turn, gateway)
        for runner in runners.values():  # their turns have ended or been deleted
            runner.cancel()

    async def _begin(self, turn: Turn, gateway: Gateway | None) -> None:
        if gateway is None:
            await self._fail_if_unavailable(turn)
        elif turn.awaits_restart and turn.gateway_boot_id == gateway.boot_id:
            await self.records.restart_stuck_agent(self.fence, self.instance_id, gateway.boot_id)
        elif begun := await self.turn_store.begin(self.fence, turn, gateway.boot_id):
            self._start_runner(begun, is_sent=False)

    async def _fail_if_unavailable(self, turn: Turn) -> None:
        instance = await Instance.get(id=self.instance_id)
        reason = why_unavailable(instance)
        if instance.is_asleep and not instance.wake_requested_at:
            self.wakeups.notify_here(SLEEP_TOPIC)
        if instance.is_asleep or instance.maintenance or self.is_start_queued():
            self._waiting_since.clear()  # the wait counts from when the agent may start
        waited = time.monotonic() - self._waiting_since.setdefault(turn.id, time.monotonic())
        if reason is None and waited > self.limits.agent_wait_seconds:
            reason = (
                f"{instance.name} did not answer for {self.limits.agent_wait_seconds:.0f} seconds. "
                f"{instance.status_reason or ''}"
            )
        if reason:
            await self.turn_store.fail_waiting(
                self.fence, turn, f"The turn was not run: {reason}".strip()
            )

    def _start_runner(self, turn: Turn, *, is_sent: bool) -> None:
        runner = self._runners[turn.id] = TurnRunner(
            turn,
            self.fence,
            self.link,
            self.turn_store,
            self.attachments,
            self.open_calls,
            self.limits,
            self.current_plan,
            is_sent,
        )

        def forget(_: object) -> None:
            del self._runners[turn.id]
            self.link.was_used = True
            self._signal.notify()

        self.tasks.keep_running(f"run {turn.id}", runner.run).add_done_callback(forget)

    async def _watch_children(self) -> None:
        is_watched = Q(status=WorkStatus.RUNNING) | Q(awaits_report=True)
        # Copy before the query, so that a watcher which ends meanwhile is not started again.
        watchers = dict(self._watchers)
        for child in await ChildRun.filter(is_watched, instance_id=self.instance_id):
            if child.id not in watchers:
                self._start_watcher(child)
            elif child.status is not WorkStatus.RUNNING or (
                child.cancel_requested and not watchers[child.id].child.cancel_requested
            ):
                watchers[child.id].wake(child)

    def _start_watcher(self, child: ChildRun) -> None:
        watcher = self._watchers[child.id] = ChildWatcher(
            child,
            self.fence,
            self.link,
            self.events,
            self.messages,
            self.meter,
            self.open_calls,
            self.wakeups,
            self.spans,
            self._claim,
        )
        watching = self.tasks.keep_running(f"watch {child.id}", watcher.run)
        watching.add_done_callback(lambda _: self._watchers.pop(child.id))

    async def _mirror_approvals(self, gateway: Gateway) -> None:
        self._approvals_seen_on = gateway  # reset by the next approval event
        try:
            pending = await pending_commands(gateway)
            # Flush first: a card must follow its tool call, and a child's card needs the child's
            # row.
            for runner in list(self._runners.values()) if pending else ():
                await runner.flush()
            await self.approvals.mirror(self.fence, pending)
        except BaseException:
            self._approvals_seen_on = None
            raise
