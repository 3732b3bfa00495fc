"""Builds and runs the background tasks of one instance, on the replica that owns it."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

from services.adapters.backends.interface import InstanceRef
from services.adapters.gateway.link import AgentLink
from services.adapters.infrastructure import Infrastructure
from services.automation.wiring import AutomationServices
from services.channels.sender import ChannelSender
from services.chat.running.dispatcher import TurnDispatcher
from services.chat.running.handover import AgentAttachments
from services.chat.wiring import ChatServices
from services.common.concurrency import StartLimiter, Supervisor
from services.egress.host_log import HostLog
from services.egress.proxy import EgressProxy
from services.fleet.reconciler import Reconciler
from services.fleet.skill_delivery import SkillDelivery
from services.fleet.wiring import FleetServices
from services.lifecycle.wiring import LifecycleServices
from services.mcp_gateway.gateway import McpGateway
from services.model_gateway.call_store import CallStore
from services.model_gateway.gateway import ModelGateway
from services.registry import Services
from services.remote.terminal_host import TerminalHost
from services.remote.wiring import RemoteServices
from services.storage.leases import Fence
from services.tool_server.server import ToolServer
from services.usage.open_calls import OpenCalls
from services.usage.wiring import UsageServices
from services.workers.reverse_forward import ReverseForward


@dataclass(frozen=True)
class InstanceWorker:
    """Runs the tasks that an instance needs, for as long as this replica holds its lease."""

    infra: Infrastructure
    fleet: FleetServices
    usage: UsageServices
    chat: ChatServices
    automation: AutomationServices
    remote: RemoteServices
    lifecycle: LifecycleServices
    services: Services  # for its agents' tools
    # Staggers the workers' starts, or requests would queue behind a whole fleet for the database.
    _starts: StartLimiter = field(
        default_factory=lambda: StartLimiter(at_once=8, counted_seconds=1)
    )

    _open_calls: dict[str, OpenCalls] = field(default_factory=dict)  # by instance id
    _reconcilers: dict[str, Reconciler] = field(default_factory=dict)  # by instance id

    def reconciler_of(self, instance_id: str) -> Reconciler | None:
        return self._reconcilers.get(instance_id)

    def has_open_calls(self, instance_id: str) -> bool:
        return bool(self._open_calls.get(instance_id))

    async def drain(self, seconds: float) -> None:
        """Turn new model calls away, and give those under way time to finish."""
        deadline = time.monotonic() + seconds
        for calls in self._open_calls.values():
            calls.is_draining = True
        for calls in list(self._open_calls.values()):
            await calls.wait_idle(deadline - time.monotonic())

    async def run(self, ref: InstanceRef, fence: Fence) -> None:
        """Run the instance's tasks until it has been deleted."""
        self._open_calls[ref.id] = OpenCalls()
        try:
            async with self._starts.slot() as release_slot:
                await self._run(ref, fence, release_slot)
        finally:
            del self._open_calls[ref.id]
            self._reconcilers.pop(ref.id, None)

    async def _run(self, ref: InstanceRef, fence: Fence, on_settled: Callable[[], None]) -> None:
        infra, fleet = self.infra, self.fleet
        link = AgentLink(
            ref.name, lambda: infra.backend.dial(ref), infra.limits.agent_start_seconds
        )
        reconciler = self._reconcilers[ref.id] = Reconciler(
            ref,
            fence,
            link,
            infra.backend,
            fleet.specs,
            fleet.records,
            fleet.configs,
            fleet.rotation,
            SkillDelivery(link, fleet.volumes),
            infra.wakeups,
            on_settled,
        )
        async with Supervisor() as tasks, fleet.links.owning(ref.id, link):
            dispatcher = self._dispatcher(fence, link, reconciler, tasks)
            tools = ToolServer(self.services, fence, link.redactor, dispatcher.flush)
            calls = self._open_calls[ref.id]
            store = CallStore(
                self.usage.meter, self.usage.calls, infra.workspace_events, infra.tracer
            )
            models = ModelGateway(infra, store, calls, reconciler.plan, dispatcher.may_continue)
            hosts = HostLog(fence, infra.workspace_events)
            proxy = EgressProxy(infra.http, hosts, reconciler.egress_policy)
            servers = McpGateway(infra.http, infra.vault, reconciler.plan)
            forward = ReverseForward(
                ref.id, models, tools, servers, proxy, self.services.rate_limits
            )
            link.serve_requests = forward.serve
            scheduler = self.automation.scheduler
            sender = ChannelSender(fence, link, infra.workspace_events, infra.wakeups)
            terminals = self._terminal_host(fence, link, tasks)
            tasks.keep_running(f"calls of {ref.name}", lambda: store.end_abandoned(ref.id, calls))
            tasks.keep_running(f"hosts of {ref.name}", hosts.run)
            tasks.keep_running(f"link to {ref.name}", link.run)
            tasks.keep_running(f"turns of {ref.name}", dispatcher.run)
            tasks.keep_running(f"automation of {ref.name}", lambda: scheduler.run(fence))
            tasks.keep_running(f"channels of {ref.name}", sender.run)
            tasks.keep_running(f"terminals of {ref.name}", terminals.run)
            operations = self.lifecycle.runner_for(reconciler)
            tasks.keep_running(f"operations of {ref.name}", operations.run)
            await tasks.keep_running(f"reconcile {ref.name}", reconciler.run)

    def _dispatcher(
        self, fence: Fence, link: AgentLink, reconciler: Reconciler, tasks: Supervisor
    ) -> TurnDispatcher:
        infra, chat = self.infra, self.chat
        return TurnDispatcher(
            instance_id=fence.name,
            fence=fence,
            link=link,
            records=self.fleet.records,
            turn_store=chat.turn_store,
            events=infra.events,
            messages=chat.message_log,
            meter=self.usage.meter,
            open_calls=self._open_calls[fence.name],
            outbox=self.fleet.outbox,
            attachments=AgentAttachments(chat.uploads, infra.vault),
            approvals=chat.approvals,
            wakeups=infra.wakeups,
            spans=chat.spans,
            limits=infra.limits,
            current_plan=reconciler.plan,
            is_start_queued=lambda: bool(
                reconciler.progress and reconciler.progress.seen.is_queued
            ),
            tasks=tasks,
        )

    def _terminal_host(self, fence: Fence, link: AgentLink, tasks: Supervisor) -> TerminalHost:
        infra, remote = self.infra, self.remote
        return TerminalHost(
            fence,
            link,
            remote.terminals,
            remote.scrollbacks,
            infra.wakeups,
            infra.vault,
            infra.limits,
            tasks,
        )
