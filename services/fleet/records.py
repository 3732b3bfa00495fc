"""Every write to an instance's row, each with the event that reports it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial

import structlog
from pydantic import TypeAdapter
from tortoise.expressions import F, Subquery
from tortoise.queryset import QuerySet

from models import (
    OPEN_TURN_STATUSES,
    Agent,
    ConfigRevision,
    Credential,
    DesiredState,
    EventStream,
    Instance,
    InstanceStatus,
    Loop,
    Quota,
    Schedule,
    Session,
    SessionStatus,
    Snapshot,
    SshConnectionState,
    Task,
    Turn,
    TurnStatus,
    Webhook,
    Workspace,
)
from models.agents import MAIN_AGENT
from services.access.audit import audit
from services.access.guard import StreamGuard
from services.adapters.gateway.link_records import LinkHistoryEntry, StateChange
from services.common.errors import ConflictError, found
from services.common.loose_json import Json
from services.events.kinds import (
    AgentChanged,
    InstanceDeleted,
    InstanceStatusChanged,
    Payload,
    SshStateChanged,
)
from services.events.log import EventLog
from services.events.topics import FLEET_TOPIC, reconcile_topic, turns_topic
from services.events.wakeups import Wakeups
from services.fleet.config.declared_agents import declared_agents
from services.fleet.status import RECONNECTING, Status
from services.storage.database import before_commit, transactional
from services.storage.leases import Fence

TRANSITIONS_KEPT = 10
_DOWN = (InstanceStatus.STOPPED, InstanceStatus.ASLEEP)

log = structlog.get_logger()


@dataclass(frozen=True)
class Transition:
    """One change of an SSH connection's state."""

    previous_state: SshConnectionState
    state: SshConnectionState
    at: datetime


_TRANSITIONS = TypeAdapter(list[Transition])


def transitions_of(instance: Instance) -> list[Transition]:
    return _TRANSITIONS.validate_json(instance.ssh_transitions)


def main_agent_of(instance: Instance) -> Agent:
    """Return the unsaved agent that a new instance has."""
    return Agent(
        instance_id=instance.id, name=MAIN_AGENT, gateway_id=MAIN_AGENT, display_name="Main"
    )


async def lock_instance(instance_id: str) -> Instance:
    return found(
        await Instance.select_for_update(no_key=True).get_or_none(id=instance_id), "instance"
    )


async def lock_workspace(workspace_id: str) -> None:
    """Lock the workspace's row, so that no instance is created during a workspace-wide change."""
    usable = Workspace.filter(id=workspace_id, is_deleting=False).select_for_update(no_key=True)
    found(await usable.first(), "workspace", "workspaceId")


def refuse_if_deleting(instance: Instance) -> None:
    if instance.status is InstanceStatus.DELETING:
        raise ConflictError(f"{instance.name} is being deleted.", reason="INSTANCE_DELETING")


class InstanceRecords:
    """Stores instances' desired and observed state, and wakes the tasks that act on it."""

    def __init__(self, events: EventLog, wakeups: Wakeups, guard: StreamGuard) -> None:
        self._events = events
        self._wakeups = wakeups
        self._guard = guard

    # Desired state, written by any replica.

    @transactional
    async def add(
        self, instance: Instance, first_revision: ConfigRevision, agents: Sequence[Agent]
    ) -> None:
        await lock_workspace(instance.workspace_id)
        instance.updated_at = datetime.now(UTC)
        await instance.save()
        await first_revision.save()
        for agent in agents:
            await agent.save()
        before_commit(partial(self._announce, instance))
        self._wakeups.send_after_commit(FLEET_TOPIC)

    @transactional
    async def add_declared_agents(self, instance: Instance, config: Json) -> None:
        """Store the agents that a locked instance's new config is the first to declare."""
        existing = await Agent.filter(instance_id=instance.id)
        for agent in declared_agents(instance.id, config, existing):
            await agent.save()
            changed = AgentChanged(agent_id=agent.id)
            await self._events.append(instance.workspace_id, instance.id, changed)

    @transactional
    async def save_desired(
        self,
        instance: Instance,
        status: InstanceStatus | None = None,
        event: Payload | None = None,
        *,
        reason: str | None = None,
    ) -> Instance:
        """Save the changes to a locked row as a new generation."""
        if event:
            await self._events.append(instance.workspace_id, instance.id, event)
        instance.generation += 1
        instance.updated_at = datetime.now(UTC)
        if status:
            await self._set_status(instance, Status(status, reason))
        await instance.save()
        self._wakeups.send_after_commit(reconcile_topic(instance.id))
        return instance

    @transactional
    async def replan(self, instances: QuerySet[Instance]) -> None:
        """Raise the instances' generation, so that they apply a change made outside their rows."""
        ids = [id_ for (id_,) in await instances.values_list("id")]
        await Instance.filter(id__in=ids).update(generation=F("generation") + 1)
        for instance_id in ids:
            self._wakeups.send_after_commit(reconcile_topic(instance_id))

    async def access_changed(self, instance_id: str) -> None:
        await self._guard.access_changed(instance_id)

    # Observed state, written by the owner.

    @transactional
    async def observe(
        self,
        fence: Fence,
        seen: Instance,
        status: Status,
        journal: Sequence[LinkHistoryEntry],
        *,
        serving: bool,
        has_config: bool,  # whether the agent has loaded the current revision
        has_desktop: bool,
    ) -> None:
        await fence.hold()
        instance = await lock_instance(seen.id)
        for entry in journal:
            if isinstance(entry, StateChange):
                await self._set_ssh_state(instance, entry.state, entry.at)
            else:
                await audit(entry.kind, entry.details, instance, seconds=entry.seconds)
        if instance.generation == seen.generation:  # otherwise the status is stale
            await self._set_status(instance, status)
            instance.serving_generation = instance.generation if serving else 0
            if serving or status.value is InstanceStatus.FAILED:
                instance.woken_at = None
            instance.awaits_sandbox &= not (serving or status.value in _DOWN)
        instance.has_desktop = has_desktop
        if serving and has_config:
            await ConfigRevision.filter(
                instance=instance, number=seen.config_revision, served_at=None
            ).update(served_at=datetime.now(UTC))
        await instance.save()
        self._wakeups.send_after_commit(turns_topic(instance.id))

    @transactional
    async def mark_disconnected(self, fence: Fence, instance_id: str) -> None:
        """Reset the connection's state for a new owner, which has no connection yet."""
        await fence.hold()
        instance = await lock_instance(instance_id)
        await self._set_ssh_state(instance, SshConnectionState.DISCONNECTED, datetime.now(UTC))
        if instance.status is InstanceStatus.RUNNING:
            await self._set_status(instance, Status(InstanceStatus.STARTING, RECONNECTING))
        instance.serving_generation = 0
        await instance.save()

    @transactional
    async def restart_stuck_agent(
        self, fence: Fence, instance_id: str, gateway_boot_id: str
    ) -> None:
        """Request a restart of an agent that cannot begin runs. Its running turns finish first."""
        await fence.hold()
        instance = await lock_instance(instance_id)
        if instance.jammed_boot_id != gateway_boot_id:
            log.warning("The agent cannot begin runs, and is restarted.", instance=instance.name)
            instance.jammed_boot_id = gateway_boot_id
            await self.save_desired(instance)

    @transactional
    async def has_running_turns(self, fence: Fence, instance_id: str) -> bool:
        await fence.hold()  # waits for a turn that is starting at this moment
        return await Turn.exists(
            instance_id=instance_id, status=TurnStatus.RUNNING, awaits_restart=False
        )

    @transactional
    async def erase(self, fence: Fence, instance_id: str) -> bool:
        """Delete an instance whose runtime is gone.

        Return False while it has an open turn or task.
        """
        await fence.hold()
        instance = await lock_instance(instance_id)
        if await Turn.exists(instance_id=instance_id, status__in=OPEN_TURN_STATUSES):
            return False
        if await Task.exists(instance_id=instance_id, is_settled=False):
            return False
        for model in (Schedule, Webhook, Loop, Quota):
            await model.filter(instance_id=instance_id).delete()
        if instance.desired is DesiredState.DELETED:
            sessions = Session.filter(instance_id=instance_id)
            await EventStream.filter(id__in=Subquery(sessions.values("id"))).delete()
            await sessions.delete()
            await Snapshot.filter(instance_id=instance_id).update(is_deleted=True)
        await Session.filter(instance_id=instance_id, status=SessionStatus.ACTIVE).update(
            status=SessionStatus.CLOSED
        )
        await Credential.filter(scope_id=instance_id).delete()
        await instance.delete()
        await fence.delete_lease()
        await self._events.append(instance.workspace_id, instance_id, InstanceDeleted())
        await self._guard.access_changed(instance_id)
        self._wakeups.send_after_commit(FLEET_TOPIC)
        return True

    async def _set_status(self, instance: Instance, status: Status) -> None:
        if status != Status(instance.status, instance.status_reason):
            instance.status, instance.status_reason = status.value, status.reason
            await self._announce(instance)

    async def _announce(self, instance: Instance) -> None:
        event = InstanceStatusChanged(
            instance_status=instance.status, status_reason=instance.status_reason
        )
        await self._events.append(instance.workspace_id, instance.id, event)

    async def _set_ssh_state(
        self, instance: Instance, state: SshConnectionState, at: datetime
    ) -> None:
        if state is not instance.ssh_state:
            transitions = [*transitions_of(instance), Transition(instance.ssh_state, state, at)]
            instance.ssh_transitions = _TRANSITIONS.dump_json(
                transitions[-TRANSITIONS_KEPT:]
            ).decode()
            instance.ssh_connected_at = at if state is SshConnectionState.CONNECTED else None
            instance.ssh_state = state
            event = SshStateChanged(ssh_state=state)
            await self._events.append(instance.workspace_id, instance.id, event)
