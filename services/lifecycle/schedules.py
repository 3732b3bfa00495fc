"""Takes snapshots on a schedule."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from models import (
    OPEN_OPERATION_STATUSES,
    Instance,
    InstanceOperation,
    InstanceOperationKind,
    InstanceStatus,
    Snapshot,
    SnapshotOrigin,
    SnapshotSchedule,
    SnapshotStatus,
)
from services.access.actor import Actor
from services.common.cron import clean_cron, clean_zone, next_after
from services.common.field_rules import between
from services.events.kinds import InstanceUpdated
from services.events.workspace_events import WorkspaceEvents
from services.fleet.instances import lock_managed
from services.fleet.records import lock_instance
from services.fleet.status import runs_agent
from services.lifecycle.operation_store import OperationStore, open_operations
from services.lifecycle.retention import SnapshotRetention
from services.storage.database import transactional
from services.storage.leases import Fence

MAX_KEPT = 1000


async def instances_with_operations() -> set[str]:
    """Return the ids of the instances that have an open operation, or are due for a snapshot."""
    kinds = (
        InstanceOperation.filter(status__in=OPEN_OPERATION_STATUSES),
        SnapshotSchedule.filter(next_run_at__lte=datetime.now(UTC)),
    )
    return {id_ for rows in kinds for (id_,) in await rows.values_list("instance_id")}


@dataclass(frozen=True)
class SnapshotSchedules:
    operations: OperationStore
    retention: SnapshotRetention
    events: WorkspaceEvents

    async def of_instances(self, instances: Sequence[Instance]) -> list[SnapshotSchedule | None]:
        rows = await SnapshotSchedule.filter(instance_id__in=[each.id for each in instances])
        by_instance = {row.instance_id: row for row in rows}
        return [by_instance.get(instance.id) for instance in instances]

    @transactional
    async def set(
        self, actor: Actor, instance_id: str, cron: str | None, timezone: str, keep: int
    ) -> Instance:
        """Without `cron`, the schedule ends and its snapshots stay."""
        instance = await lock_managed(actor, instance_id)
        await SnapshotSchedule.filter(instance_id=instance.id).delete()
        if cron is not None:
            await self.operations.require_store()
            cron, zone = clean_cron(cron, "cron"), clean_zone(timezone, "timezone")
            await SnapshotSchedule.create(
                instance_id=instance.id,
                cron=cron,
                timezone=zone,
                keep=between(1, MAX_KEPT)(keep, "keep"),
                next_run_at=next_after(cron, zone, datetime.now(UTC)),
            )
            await self.retention.prune(instance.id)
        self.events.publish(instance.workspace_id, instance.id, InstanceUpdated())
        return instance

    @transactional
    async def fire_if_due(self, fence: Fence) -> None:
        """Runs that were missed count as one."""
        now = datetime.now(UTC)
        due = SnapshotSchedule.filter(instance_id=fence.name, next_run_at__lte=now)
        if not await due.exists():
            return
        await fence.hold()
        instance = await lock_instance(fence.name)
        for schedule in await due:
            await due.update(next_run_at=next_after(schedule.cron, schedule.timezone, now))
            if await _may_have_changed(instance):
                await self.operations.add_snapshot(instance, SnapshotOrigin.SCHEDULE)


async def _may_have_changed(instance: Instance) -> bool:
    """Copies of a stopped or sleeping instance would only displace its older snapshots."""
    waiting = open_operations(instance.id).filter(kind=InstanceOperationKind.SNAPSHOT)
    if instance.status is InstanceStatus.DELETING or await waiting.exists():
        return False
    if runs_agent(instance):
        return True
    # An operation changes the instance's row as it ends, so compare with that.
    changes = InstanceOperation.filter(instance_id=instance.id, ended_at__gte=instance.updated_at)
    taken = await changes.filter(kind=InstanceOperationKind.SNAPSHOT).values_list(
        "taken_snapshot_id"
    )
    return not await Snapshot.exists(
        id__in=[id_ for (id_,) in taken],
        origin=SnapshotOrigin.SCHEDULE,
        status=SnapshotStatus.READY,
        is_deleted=False,
    )
