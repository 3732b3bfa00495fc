"""Follows a sub-agent's run to its end, which may come after that of its parent's turn."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

from models import ChildRun, Message, MessageStatus, WorkStatus
from services.chat.contents import DelegationDetails
from services.chat.ledger import TurnLedger
from services.chat.locks import lock_session
from services.chat.tally import add_usage
from services.database import transactional
from services.events.kinds import DelegationEnded
from services.gateway.client import Gateway, GatewayError
from services.gateway.link import AgentLink
from services.gateway.runs import Run, StoredRun, look_up_run
from services.gateway.socket import GatewayLostError
from services.gateway.updates import Ending, Result
from services.leases import Fence
from services.loose_json import Json
from services.tasks import Bell

LOOK_SECONDS = 15
LOOKS_UNTIL_LOST = 3  # a child that waits for a free lane is not active yet


def report_run_id(child: ChildRun) -> str:
    """The id of the run in which the parent is told of the result."""
    return f"announce:v1:{child.run_key}:{child.run_id}"


@dataclass
class ChildWatcher:
    child: ChildRun
    fence: Fence
    link: AgentLink
    ledger: TurnLedger

    async def run(self) -> None:
        bell = Bell()
        with self.link.changed.ringing(bell):
            while not self.link.down_reason:
                with suppress(GatewayError, GatewayLostError):
                    if gateway := self.link.gateway:
                        await self._end(await self._follow(gateway, bell))
                        return
                await bell.wait(LOOK_SECONDS)
        await self._end(
            StoredRun(ending=Ending.failure(f"It was cut off. {self.link.down_reason}"))
        )

    async def _follow(self, gateway: Gateway, bell: Bell) -> StoredRun:
        run, idle_looks = Run(self.child.run_key, self.child.run_id), 0

        def hear(frame: Json) -> None:
            if frame["payload"]["state"].value in ("final", "aborted", "error"):
                bell.ring()

        with gateway.events_of(run.id, hear):
            while True:
                stored = await look_up_run(gateway, run)
                has_restarted = gateway.boot_id != self.child.gateway_boot_id
                if stored.ending or has_restarted or idle_looks >= LOOKS_UNTIL_LOST:
                    return stored
                has_rung = await bell.wait(LOOK_SECONDS)
                idle_looks = 0 if stored.is_active else idle_looks + (not has_rung)

    @transactional
    async def _end(self, stored: StoredRun) -> None:
        await self.fence.hold()
        session = await lock_session(self.child.session_id)
        child = await ChildRun.get_or_none(id=self.child.id, status=WorkStatus.RUNNING)
        if not (session and child):
            return
        ending = stored.ending or Ending.failure("It was cut off: the agent no longer runs it.")
        is_answered = ending.result is Result.ANSWERED
        child.status = WorkStatus.COMPLETED if is_answered else WorkStatus.FAILED
        child.error = None if is_answered else ending.error or "It was aborted."
        child.result = stored.steps[-1].text if stored.steps else ""
        child.ended_at = datetime.now(UTC)
        add_usage(child, stored.usage)
        await child.save()
        await self.ledger.meter.count(session, child.agent_id, stored.usage, child_runs=1)
        for message in await Message.filter(id=child.message_id):
            message.details = DelegationDetails(
                child_run_id=child.id, state=child.status
            ).model_dump_json()
            message.status = MessageStatus.DELIVERED
            await self.ledger.messages.update(message)
        ended = DelegationEnded(
            turn_id=child.turn_id,
            agent_id=child.agent_id,
            delegation_status=child.status,
            result=child.result,
        )
        await self.ledger.events.append(session.id, child.id, ended)
