"""Runs the turns of one instance: one at a time in each session, and sessions side by side."""

import time
from contextlib import suppress
from dataclasses import dataclass

from models import OPEN_TURN_STATUSES, DesiredState, Instance, InstanceStatus, Turn, TurnStatus
from services.chat.ledger import Outcome, TurnLedger
from services.chat.runner import TurnRunner
from services.chat.transcript import Transcript
from services.events.wakeups import Wakeups
from services.gateway.client import Gateway, GatewayError
from services.gateway.link import AgentLink
from services.gateway.runs import abort_session, session_key
from services.gateway.socket import GatewayLostError
from services.leases import Fence
from services.tasks import Bell, Supervisor
from services.topics import turns_topic


def why_unavailable(instance: Instance) -> str | None:
    """Why a turn cannot expect this instance to answer, if that is so."""
    if instance.desired is DesiredState.STOPPED:
        return f"{instance.name} is stopped. Start it with `startInstance`."
    if instance.desired is not DesiredState.RUNNING:
        return f"{instance.name} is being deleted."
    if instance.status is InstanceStatus.FAILED:
        return f"{instance.name} has failed. {instance.status_reason}"
    return None


@dataclass
class TurnDispatcher:
    instance_id: str
    fence: Fence
    link: AgentLink
    ledger: TurnLedger
    wakeups: Wakeups
    agent_wait_seconds: float

    def __post_init__(self) -> None:
        self._bell = Bell()
        self._runners: dict[str, TurnRunner] = {}  # by session id
        self._waiting_since: dict[str, float] = {}  # by turn id, while the agent is away

    async def run(self, tasks: Supervisor) -> None:
        """The runners belong to `tasks`, so that they go on if a pass fails."""
        topic = turns_topic(self.instance_id)
        with self.wakeups.ringing(topic, self._bell), self.link.changed.ringing(self._bell):
            while True:
                with suppress(GatewayLostError):
                    await self._dispatch(tasks)
                await self._bell.wait()

    async def _dispatch(self, tasks: Supervisor) -> None:
        # Read before the turns are, so that a turn that ends in between is not taken for orphaned.
        runners = dict(self._runners)
        gateway = self.link.gateway
        if gateway:
            self._waiting_since.clear()
            await self._abort_abandoned(gateway)

        open_turns = Turn.filter(instance_id=self.instance_id, status__in=OPEN_TURN_STATUSES)
        first_in_session: dict[str, Turn] = {}
        for turn in await open_turns.order_by("number").only(
            "id", "session_id", "status", "cancel_requested"
        ):
            first_in_session.setdefault(turn.session_id, turn)

        for session_id, turn in first_in_session.items():
            if runner := runners.get(session_id):
                if turn.id == runner.turn.id and turn.cancel_requested:
                    runner.cancel()
            elif turn.status is TurnStatus.RUNNING:
                self._start_runner(tasks, await Turn.get(id=turn.id), is_sent=True)
            elif gateway is None:
                await self._fail_if_hopeless(turn)
            elif begun := await self.ledger.begin(self.fence, turn.id, gateway.boot_id):
                self._start_runner(tasks, begun, is_sent=False)

    async def _abort_abandoned(self, gateway: Gateway) -> None:
        abandoned = Turn.filter(instance_id=self.instance_id, abandoned=True)
        for turn_id, session_id in await abandoned.values_list("id", "session_id"):
            with suppress(GatewayError):  # such as for a session that it never heard of
                await abort_session(gateway, session_key(session_id))
            await self.ledger.settle_abandoned(self.fence, turn_id)

    async def _fail_if_hopeless(self, turn: Turn) -> None:
        instance = await Instance.get(id=self.instance_id)
        reason = why_unavailable(instance)
        waited = time.monotonic() - self._waiting_since.setdefault(turn.id, time.monotonic())
        if reason is None and waited > self.agent_wait_seconds:
            reason = (
                f"{instance.name} did not answer for {self.agent_wait_seconds:.0f} seconds. "
                f"{instance.status_reason or ''}"
            )
        if reason:
            outcome = Outcome(TurnStatus.FAILED, f"The turn was not run: {reason}".strip())
            await self.ledger.end(self.fence, turn.id, outcome, Transcript())

    def _start_runner(self, tasks: Supervisor, turn: Turn, *, is_sent: bool) -> None:
        runner = TurnRunner(
            turn, self.fence, self.link, self.ledger, self.agent_wait_seconds, is_sent
        )
        self._runners[turn.session_id] = runner

        def forget(_: object) -> None:
            del self._runners[turn.session_id]
            self._bell.ring()

        tasks.keep(f"run {turn.id}", runner.run).add_done_callback(forget)
