"""Makes one instance's runtime match what is wanted, and records what it sees."""

from dataclasses import dataclass

from models import DesiredState, Instance, InstanceStatus
from services.backends.interface import Backend, BackendError, InstanceRef, Observation, Phase
from services.events.wakeups import Wakeups
from services.fleet.records import InstanceRecords
from services.fleet.specs import Plan, SpecBuilder, was_restart_requested
from services.fleet.status import Status, derive_status
from services.gateway.link import AgentLink, LinkTarget
from services.leases import Fence
from services.tasks import Backoff, Bell
from services.topics import reconcile_topic

RECHECK_SECONDS = 1.0
_DELETED = (DesiredState.DELETED, DesiredState.DELETED_KEEPING_DATA)


@dataclass
class Reconciler:
    """Each pass starts from the database and the backend, so a crash at any step loses nothing."""

    ref: InstanceRef
    fence: Fence
    link: AgentLink
    backend: Backend
    specs: SpecBuilder
    records: InstanceRecords
    wakeups: Wakeups

    def __post_init__(self) -> None:
        self._plan: Plan | None = None
        self._applied_generation = 0
        self._backend_error: str | None = None

    async def run(self) -> None:
        """Returns once the instance has been deleted."""
        bell, backoff = Bell(), Backoff(0.5, 30)
        with (
            self.wakeups.ringing(reconcile_topic(self.ref.id), bell),
            self.link.changed.ringing(bell),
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
                    await bell.wait(delay)

    async def _reconcile(self, instance: Instance) -> bool:
        """Tell whether all is done that can be done until something changes."""
        if self._plan is None or self._plan.generation != instance.generation:
            self._plan = await self.specs.plan(instance)
        plan = self._plan
        seen = await self.backend.observe(self.ref)

        is_outdated = seen.boot not in (None, plan.spec.boot)
        if is_outdated and await self._may_finish_turns(plan, seen):
            self._aim_link(plan, seen)
            await self._record(instance, seen, is_current=False)
            return False
        if is_outdated:
            seen = Observation(Phase.TERMINATING, reason="The agent is being restarted.")
        self._aim_link(plan, seen)
        is_current = self._applied_generation == plan.generation
        await self._record(instance, seen, is_current=is_current)

        if instance.desired in _DELETED:
            keep_data = instance.desired is DesiredState.DELETED_KEEPING_DATA
            is_gone = await self.backend.remove(self.ref, keep_data=keep_data)
            return is_gone and await self.records.erase(self.fence, self.ref.id)
        await self.backend.apply(plan.spec)
        self._applied_generation = plan.generation
        if not is_current:
            self.wakeups.ring_here(reconcile_topic(self.ref.id))
        return True

    async def _may_finish_turns(self, plan: Plan, seen: Observation) -> bool:
        """A restart that nobody asked for, such as for a new key, cuts no running turn."""
        return (
            plan.spec.running
            and seen.phase in (Phase.UP, Phase.UNKNOWN)
            and not was_restart_requested(seen.boot or "", plan.spec.boot)
            and await self.records.has_running_turns(self.fence, self.ref.id)
        )

    def _aim_link(self, plan: Plan, seen: Observation) -> None:
        if not plan.spec.running:
            self.link.aim(None, "The instance was stopped.")
            return
        target = None
        if seen.endpoint:
            target = LinkTarget(seen.endpoint, plan.identity, plan.gateway_token)
        may_be_up = seen.phase in (Phase.UP, Phase.UNKNOWN)
        self.link.aim(target, None if may_be_up else seen.reason or "The agent was stopped.")

    async def _record(self, instance: Instance, seen: Observation, *, is_current: bool) -> None:
        link = self.link
        status = derive_status(instance.desired, instance.status, seen, link, self._backend_error)
        serving = is_current and status.value is InstanceStatus.RUNNING
        if (status, link.ssh_state, serving) != (
            Status(instance.status, instance.status_reason),
            instance.ssh_state,
            instance.serving_generation == instance.generation,
        ):
            await self.records.observe(
                self.fence, instance, status, link.ssh_state, serving=serving
            )
