"""Makes one instance's runtime match its desired state, and records the observed state."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from models import DesiredState, Instance, InstanceStatus
from services.adapters.backends.interface import (
    Backend,
    BackendError,
    InstanceRef,
    Observation,
    Phase,
)
from services.adapters.gateway.link import AgentLink
from services.adapters.openclaw.console import is_crash, is_refusal
from services.common.concurrency import Backoff, Signal
from services.events.topics import reconcile_topic
from services.events.wakeups import Wakeups
from services.fleet.config.reload_watcher import ConfigReloadWatcher
from services.fleet.config.revisions import Configs
from services.fleet.egress_rules import EgressPolicy
from services.fleet.records import InstanceRecords
from services.fleet.rotation import KeyRotation
from services.fleet.specs import Plan, SpecBuilder, was_restart_requested
from services.fleet.status import RECONNECTING, RESTART_PENDING, Status, derive_status
from services.storage.leases import Fence

RECHECK_SECONDS = 0.5
_DELETED = (DesiredState.DELETED, DesiredState.DELETED_KEEPING_DATA)


@dataclass
class Reconciler:
    """The control loop of one instance.

    Each pass starts from the database and the backend, so a crash at any step loses nothing.
    """

    ref: InstanceRef
    fence: Fence
    link: AgentLink
    backend: Backend
    specs: SpecBuilder
    records: InstanceRecords
    configs: Configs
    rotation: KeyRotation
    wakeups: Wakeups
    on_settled: Callable[[], None]  # called whenever it has nothing to do but wait

    def __post_init__(self) -> None:
        self._plan: Plan | None = None
        self._applied_generation = 0
        self._backend_error: str | None = None
        self._reload_watcher = ConfigReloadWatcher(file_may_lag=not self.backend.is_local)
        self._applied_stamp: str | None = None
        self._process_before_config: str | None = None  # the last one started with an older config
        self._process_that_answered: str | None = None

    def plan(self) -> Plan | None:
        """The latest generation that has been read, if there is one yet."""
        return self._plan

    def egress_policy(self) -> EgressPolicy | None:
        return self._plan.egress if self._plan else None

    async def run(self) -> None:
        """Reconcile until the instance has been deleted."""
        signal, backoff = Signal(), Backoff(0.5, 30)
        with (
            self.wakeups.listening(reconcile_topic(self.ref.id), signal),
            self.link.changed.listening(signal),
        ):
            while instance := await Instance.get_or_none(id=self.ref.id):
                previous_error = self._backend_error
                try:
                    delay = None if await self._reconcile(instance) else RECHECK_SECONDS
                    self._backend_error = None
                    backoff.reset()
                except BackendError as error:
                    self._backend_error, delay = str(error), backoff.next_delay()
                if self._backend_error == previous_error:
                    await signal.wait(delay)

    async def _reconcile(self, instance: Instance) -> bool:
        """Make one pass. Return True if there is nothing more to do until something changes."""
        if self._plan is None or self._plan.generation != instance.generation:
            self._plan = await self.specs.plan(instance)
            self.link.redactor.learn(self._plan.guarded_values)
        plan = self._plan
        seen = self._without_past_exit(instance, await self.backend.observe(self.ref))

        is_outdated = seen.boot not in (None, plan.spec.boot)
        if is_outdated and await self._may_finish_turns(plan, seen):
            self._set_link_target(instance, seen)
            await self._record(instance, seen, RESTART_PENDING, serving=False)
            return False
        if is_outdated:
            seen = Observation(Phase.TERMINATING, reason="The agent is being restarted.")
        self._set_link_target(instance, seen)
        gateway = self.link.gateway
        is_applied = self._applied_generation == plan.generation
        is_live = bool(
            is_applied and gateway and await self._reload_watcher.check(gateway, plan.config_stamp)
        )
        problem = self._reload_watcher.problem if is_applied and gateway else None
        await self._record(instance, seen, problem, serving=is_live)

        self.fence.check()
        if instance.desired in _DELETED:
            keep_data = instance.desired is DesiredState.DELETED_KEEPING_DATA
            is_gone = await self.backend.remove(self.ref, keep_data=keep_data)
            return is_gone and await self.records.erase(self.fence, self.ref.id)
        await self.backend.apply(plan.spec)
        self._applied_generation = plan.generation
        if self._applied_stamp != plan.config_stamp:
            self._applied_stamp, self._process_before_config = plan.config_stamp, seen.process
        if not is_applied:
            self.wakeups.notify_here(reconcile_topic(self.ref.id))
            return True

        if is_live or seen.endpoint is None or self.link.problem:
            self.on_settled()
        if fault := self._config_fault(plan, seen, is_live=is_live):
            await self.configs.roll_back(self.fence, instance, fault)
        is_rotated = await self.rotation.advance(self.fence, instance, self.link)
        return is_rotated and (self._reload_watcher.is_settled or gateway is None)

    def _without_past_exit(self, instance: Instance, seen: Observation) -> Observation:
        """Clear the previous process's exit reason once the current process has answered."""
        if seen.phase is not Phase.UP:
            return seen
        if self.link.gateway or instance.status_reason == RECONNECTING:
            self._process_that_answered = seen.process
        if seen.process and seen.process == self._process_that_answered:
            return replace(seen, reason=None, failing=False)
        return seen

    def _config_fault(self, plan: Plan, seen: Observation, *, is_live: bool) -> str | None:
        """Return the reason to roll the config back, if there is evidence against it.

        A failure alone is not evidence.
        """
        if is_live:
            return self._reload_watcher.refusal
        has_failed = seen.phase is Phase.PENDING and seen.failing
        if not (has_failed and seen.reason) or seen.process == self._process_before_config:
            return None
        # An agent that was answering went down when it was given the config, and keeps crashing.
        is_fatal = is_crash(seen.reason) and self._reload_watcher.is_unconfirmed(plan.config_stamp)
        return seen.reason if is_refusal(seen.reason) or is_fatal else None

    async def _may_finish_turns(self, plan: Plan, seen: Observation) -> bool:
        """Whether to delay a restart until the running turns end.

        Only a restart that no user requested is delayed, such as one for a new key.
        """
        return (
            plan.spec.running
            and seen.phase in (Phase.UP, Phase.UNKNOWN)
            and not was_restart_requested(seen.boot or "", plan.spec.boot)
            and await self.records.has_running_turns(self.fence, self.ref.id)
        )

    def _set_link_target(self, instance: Instance, seen: Observation) -> None:
        if instance.desired is not DesiredState.RUNNING:
            self.link.set_target(None, "The instance was stopped.")
            return
        target = self.specs.link_target(instance, seen.endpoint) if seen.endpoint else None
        may_be_up = seen.phase in (Phase.UP, Phase.UNKNOWN)
        self.link.set_target(target, None if may_be_up else seen.reason or "The agent was stopped.")

    async def _record(
        self, instance: Instance, seen: Observation, running_reason: str | None, *, serving: bool
    ) -> None:
        link = self.link
        status = derive_status(instance.desired, instance.status, seen, link, self._backend_error)
        if status == Status(InstanceStatus.RUNNING):
            status = Status(InstanceStatus.RUNNING, running_reason)
        status = Status(status.value, status.reason or seen.warning)
        serving = serving and status.value is InstanceStatus.RUNNING
        journal = link.journal.unsaved()
        if journal or (status, serving) != (
            Status(instance.status, instance.status_reason),
            instance.serving_generation == instance.generation,
        ):
            await self.records.observe(
                self.fence,
                instance,
                status,
                journal,
                serving=serving,
                has_config=running_reason is None,
                has_desktop=link.has_desktop,
            )
            link.journal.forget(len(journal))
