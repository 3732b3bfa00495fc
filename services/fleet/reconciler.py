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
from services.fleet.skill_delivery import SkillDelivery
from services.fleet.specs import Plan, SpecBuilder, was_restart_requested
from services.fleet.status import (
    RECONNECTING,
    RESTART_PENDING,
    Status,
    derive_status,
    status_of_agent,
)
from services.storage.leases import Fence

RECHECK_SECONDS = 0.5
_DELETED = (DesiredState.DELETED, DesiredState.DELETED_KEEPING_DATA)


@dataclass(frozen=True)
class Progress:
    """How far the backend has come with one generation."""

    generation: int
    seen: Observation
    agent: Status  # as if the agent were to run
    is_live: bool  # whether the agent answers, and has its config
    serves_files: bool  # whether no agent runs, and the files can be reached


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
    skills: SkillDelivery
    wakeups: Wakeups
    on_settled: Callable[[], None]  # called whenever it has nothing to do but wait

    def __post_init__(self) -> None:
        self.progress: Progress | None = None
        self.is_in_operation = False  # which a deletion waits for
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
        if is_outdated and await self._may_finish_turns(instance, plan, seen):
            self._set_link_target(instance, seen, runs_agent=True)
            await self._record(instance, seen, RESTART_PENDING, serving=False)
            return False
        if is_outdated:
            seen = Observation(Phase.TERMINATING, reason="The agent is being restarted.")
        self._set_link_target(instance, seen, runs_agent=plan.spec.running)
        gateway = self.link.gateway
        is_applied = self._applied_generation == plan.generation
        is_live = bool(
            is_applied and gateway and await self._reload_watcher.check(gateway, plan.config_stamp)
        )
        problem = self._reload_watcher.problem if is_applied and gateway else None
        if is_live:
            await self.skills.deliver(instance, plan.skills)
        await self._record(instance, seen, problem, serving=is_live)
        self._note_progress(instance, plan, seen, is_live=is_live)

        self.fence.check()
        if instance.desired in _DELETED:
            if self.is_in_operation:
                return False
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
        if not instance.maintenance and (fault := self._config_fault(plan, seen, is_live=is_live)):
            await self.configs.roll_back(self.fence, instance, fault)
        is_rotated = await self.rotation.advance(self.fence, instance, self.link)
        is_settled = self._reload_watcher.is_settled and not self.skills.problem
        return is_rotated and (is_settled or gateway is None)

    def _note_progress(
        self, instance: Instance, plan: Plan, seen: Observation, *, is_live: bool
    ) -> None:
        if self.backend.is_local:
            has_files = seen.phase is Phase.ABSENT
        else:
            has_files = seen.boot == plan.spec.boot and self.link.ssh is not None
        if self._applied_generation == plan.generation or self._backend_error:
            self.progress = Progress(
                plan.generation,
                seen,
                status_of_agent(instance, seen, self.link, self._backend_error),
                is_live and not self._reload_watcher.refusal,
                has_files and plan.spec.serves_files and not self._backend_error,
            )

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

    async def _may_finish_turns(self, instance: Instance, plan: Plan, seen: Observation) -> bool:
        """Whether to delay a restart until the running turns end.

        Only a restart that no user requested is delayed, such as one for a new key.
        """
        return (
            instance.desired is DesiredState.RUNNING
            and seen.phase in (Phase.UP, Phase.UNKNOWN)
            and not was_restart_requested(seen.boot or "", plan.spec.boot)
            and await self.records.has_running_turns(self.fence, self.ref.id)
        )

    def _set_link_target(self, instance: Instance, seen: Observation, *, runs_agent: bool) -> None:
        needs_ssh = runs_agent or (instance.maintenance and instance.desired not in _DELETED)
        endpoint = seen.endpoint if needs_ssh else None
        target = self.specs.link_target(instance, endpoint) if endpoint else None
        if not runs_agent:
            self.link.set_target(target, "The instance was stopped.")
            return
        may_be_up = seen.phase in (Phase.UP, Phase.UNKNOWN)
        self.link.set_target(target, None if may_be_up else seen.reason or "The agent was stopped.")

    async def _record(
        self, instance: Instance, seen: Observation, running_reason: str | None, *, serving: bool
    ) -> None:
        link = self.link
        status = derive_status(instance, seen, link, self._backend_error)
        if status == Status(InstanceStatus.RUNNING):
            status = Status(InstanceStatus.RUNNING, running_reason or self.skills.problem)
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
