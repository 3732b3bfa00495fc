"""All that an instance's owner does for it."""

from collections.abc import Callable
from dataclasses import dataclass, field

from services.adapters.backends.interface import Backend, InstanceRef
from services.adapters.gateway.link import AgentLink
from services.automation.scheduler import AutomationScheduler
from services.channels.sender import ChannelSender
from services.chat.approvals import Approvals
from services.chat.recording.turn_store import TurnStore
from services.chat.running.dispatcher import TurnDispatcher
from services.chat.running.handover import AgentAttachments
from services.common.concurrency import StartLimiter, Supervisor
from services.common.limits import Limits
from services.events.wakeups import Wakeups
from services.fleet.config.revisions import Configs
from services.fleet.links import Links
from services.fleet.reconciler import Reconciler
from services.fleet.records import InstanceRecords
from services.fleet.rotation import KeyRotation
from services.fleet.specs import SpecBuilder
from services.registry import Services
from services.remote.terminal_host import TerminalHost
from services.storage.leases import Fence
from services.tool_server.server import ToolServer


@dataclass(frozen=True)
class InstanceWorker:
    backend: Backend
    wakeups: Wakeups
    specs: SpecBuilder
    records: InstanceRecords
    configs: Configs
    rotation: KeyRotation
    links: Links
    turn_store: TurnStore
    attachments: AgentAttachments
    approvals: Approvals
    limits: Limits
    scheduler: AutomationScheduler
    services: Services  # for its agents' tools
    # Taking up a fleet all at once would leave requests queueing behind it for the database.
    _starts: StartLimiter = field(
        default_factory=lambda: StartLimiter(at_once=8, counted_seconds=1)
    )

    async def run(self, ref: InstanceRef, fence: Fence) -> None:
        """Returns once the instance has been deleted."""
        async with self._starts.slot() as release_slot:
            await self._run(ref, fence, release_slot)

    async def _run(self, ref: InstanceRef, fence: Fence, on_settled: Callable[[], None]) -> None:
        link = AgentLink(ref.name, lambda: self.backend.dial(ref), self.limits.agent_start_seconds)
        reconciler = Reconciler(
            ref,
            fence,
            link,
            self.backend,
            self.specs,
            self.records,
            self.configs,
            self.rotation,
            self.wakeups,
            on_settled,
        )
        async with Supervisor() as tasks, self.links.owning(ref.id, link):
            dispatcher = TurnDispatcher(
                ref.id,
                fence,
                link,
                self.records,
                self.turn_store,
                self.attachments,
                self.approvals,
                self.wakeups,
                self.limits,
                reconciler.is_confined,
                tasks,
            )
            link.serve_tools = ToolServer(
                self.services, fence, link.redactor, dispatcher.flush
            ).serve
            tasks.keep_running(f"link to {ref.name}", link.run)
            tasks.keep_running(f"turns of {ref.name}", dispatcher.run)
            tasks.keep_running(f"foreman of {ref.name}", lambda: self.scheduler.run(fence))
            sender = ChannelSender(
                fence, link, self.services.channels.workspace_events, self.wakeups
            )
            tasks.keep_running(f"courier of {ref.name}", sender.run)
            host = TerminalHost(fence, link, self.services.terminals, self.limits, tasks)
            tasks.keep_running(f"terminals of {ref.name}", host.run)
            await tasks.keep_running(f"reconcile {ref.name}", reconciler.run)
