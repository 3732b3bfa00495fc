"""Every write to an operation, with its effect on the instance and the event that reports it."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from tortoise.queryset import QuerySet

from models import (
    OPEN_OPERATION_STATUSES,
    DesiredState,
    Instance,
    InstanceOperation,
    InstanceStatus,
    Maintenance,
    Snapshot,
    SnapshotOrigin,
    SnapshotStatus,
)
from models import InstanceOperationKind as Kind
from models import InstanceOperationStatus as Status
from models import InstanceOperationStep as Step
from services.adapters.archive_stores.interface import StoreScope
from services.common.errors import ConflictError, TransientError, not_configured
from services.events.kinds import InstanceOperationChanged, InstanceUpdated
from services.events.topics import SNAPSHOTS_TOPIC, operations_topic
from services.events.wakeups import Wakeups
from services.events.workspace_events import WorkspaceEvents
from services.fleet.records import InstanceRecords, lock_instance
from services.fleet.releases import Release
from services.lifecycle.archives import announce_snapshot
from services.lifecycle.retention import SnapshotRetention
from services.storage.database import database_time, transactional, uses_postgres
from services.storage.leases import Fence, replicas_alive_at

_NOTES = {
    Step.SNAPSHOTTING: "A snapshot is taken, once its running turns have ended.",
    Step.RESTORING: "Its files are being put in place.",
    Step.CHECKING: "It was upgraded, and is being checked.",
    Step.ROLLING_BACK: "Its upgrade failed, and is being rolled back.",
}
_ORIGINS = {Kind.RESTORE: SnapshotOrigin.RESTORE, Kind.UPGRADE: SnapshotOrigin.UPGRADE}


def open_operations(instance_id: str) -> QuerySet[InstanceOperation]:
    rows = InstanceOperation.filter(instance_id=instance_id, status__in=OPEN_OPERATION_STATUSES)
    return rows.order_by("id")


async def refuse_if_changing(instance: Instance) -> None:
    if under_way := await open_operations(instance.id).exclude(kind=Kind.SNAPSHOT).first():
        raise ConflictError(
            f"The {under_way.kind} of {instance.name} is under way. Wait until it has ended.",
            reason="OPERATION_UNDER_WAY",
        )


@dataclass(frozen=True)
class OperationStore:
    records: InstanceRecords
    retention: SnapshotRetention
    events: WorkspaceEvents
    wakeups: Wakeups
    store_scope: StoreScope

    async def can_keep_snapshots(self) -> bool:
        if self.store_scope is StoreScope.ALL_REPLICAS or not uses_postgres():
            return True
        replicas = replicas_alive_at(await database_time())
        return self.store_scope is StoreScope.THIS_MACHINE and await replicas.count() <= 1

    async def require_store(self) -> None:
        if not await self.can_keep_snapshots():
            advice = "Replicas share no lasting folder, so set ROOST_SNAPSHOT_URL to an S3 bucket."
            raise not_configured("A store for snapshots", advice)

    # Called for users, on any replica, with the instance locked.

    @transactional
    async def add(self, instance: Instance, operation: InstanceOperation) -> InstanceOperation:
        operation.workspace_id, operation.instance_id = instance.workspace_id, instance.id
        await self._save(instance, operation)
        return operation

    @transactional
    async def add_snapshot(
        self, instance: Instance, origin: SnapshotOrigin, label: str | None = None
    ) -> Snapshot:
        snapshot = await self._new_snapshot(instance, origin, label)
        taking = InstanceOperation(
            kind=Kind.SNAPSHOT, step=Step.SNAPSHOTTING, taken_snapshot_id=snapshot.id
        )
        await self.add(instance, taking)
        return snapshot

    @transactional
    async def close(
        self, instance: Instance, operation: InstanceOperation, status: Status, error: str | None
    ) -> None:
        operation.status, operation.error, operation.ended_at = status, error, datetime.now(UTC)
        await self._settle_snapshots(operation)
        has_failed = status is not Status.SUCCEEDED
        if has_failed and operation.rollout_id:
            await self._cancel_rest(operation, f"The rollout stopped at {instance.name}.")
        is_from_backup = operation.kind is Kind.RESTORE and operation.is_automatic
        if has_failed and (is_from_backup or operation.kind in (Kind.CLONE, Kind.IMPORT)):
            await self._leave_stopped(instance, f"Its {operation.kind} failed. {error}")
        await self._save(instance, operation)

    # Called by the instance's owner.

    @transactional
    async def begin(self, fence: Fence, waiting: InstanceOperation) -> bool:
        """Begin an operation, unless its rollout has as many under way as it may."""
        instance, operation = await _lock(fence, waiting)
        if operation.status is not Status.PENDING:
            return False
        if operation.rollout_id:
            ahead = InstanceOperation.filter(
                rollout_id=operation.rollout_id,
                id__lt=operation.id,
                status__in=OPEN_OPERATION_STATUSES,
            )
            if await ahead.count() >= operation.at_once:
                return False
        operation.status = Status.RUNNING
        await self._enter(instance, operation, operation.step)
        return True

    @transactional
    async def enter(
        self,
        fence: Fence,
        seen: InstanceOperation,
        step: Step,
        *,
        release: Release | None = None,
        error: str | None = None,
    ) -> None:
        """Go on to a step for which the usual agent is stopped."""
        instance, operation = await _lock_running(fence, seen)
        operation.error, operation.stops_agent = error, True
        await self._switch(instance, release)
        await self._enter(instance, operation, step)

    @transactional
    async def end(
        self,
        fence: Fence,
        seen: InstanceOperation,
        *,
        error: str | None = None,
        warnings: Sequence[str] = (),
        release: Release | None = None,
    ) -> None:
        instance, operation = await _lock_running(fence, seen)
        operation.warnings = json.dumps(warnings)
        await self._switch(instance, release)
        await self.close(instance, operation, Status.FAILED if error else Status.SUCCEEDED, error)

    async def _enter(self, instance: Instance, operation: InstanceOperation, step: Step) -> None:
        operation.step = step
        if step is Step.SNAPSHOTTING and operation.kind in _ORIGINS:
            operation.stops_agent = True
            snapshot = await self._new_snapshot(instance, _ORIGINS[operation.kind], None)
            operation.taken_snapshot_id = snapshot.id
        await self._save(instance, operation)

    async def _switch(self, instance: Instance, release: Release | None) -> None:
        if release:
            release.apply_to(instance)
            await self.records.save_desired(instance)
            self.events.publish(instance.workspace_id, instance.id, InstanceUpdated())

    async def _new_snapshot(
        self, instance: Instance, origin: SnapshotOrigin, label: str | None
    ) -> Snapshot:
        snapshot = await Snapshot.create(
            workspace_id=instance.workspace_id, instance_id=instance.id, origin=origin, label=label
        )
        announce_snapshot(self.events, snapshot)
        return snapshot

    async def _settle_snapshots(self, operation: InstanceOperation) -> None:
        unfinished = Snapshot.filter(id=operation.taken_snapshot_id or "")
        for snapshot in await unfinished.filter(status=SnapshotStatus.PENDING):
            snapshot.status, snapshot.error = SnapshotStatus.FAILED, operation.error
            await snapshot.save(update_fields=("status", "error"))
            announce_snapshot(self.events, snapshot)
        for source in await Snapshot.filter(id=operation.source_snapshot_id or ""):
            is_imported = operation.kind is Kind.IMPORT and operation.status is Status.SUCCEEDED
            if is_imported or source.origin is SnapshotOrigin.CLONE:
                await self.retention.delete(source)
        await self.retention.prune(operation.instance_id)
        self.wakeups.send_after_commit(SNAPSHOTS_TOPIC)

    async def _cancel_rest(self, stopped: InstanceOperation, reason: str) -> None:
        """A rollout's pending operations have not touched their instances, so need no lock."""
        rest = InstanceOperation.filter(rollout_id=stopped.rollout_id, status=Status.PENDING)
        for operation in await rest.exclude(id=stopped.id).order_by("id").select_for_update():
            operation.status, operation.error = Status.CANCELLED, reason
            operation.ended_at = stopped.ended_at
            await operation.save()
            self._announce(operation)

    async def _leave_stopped(self, instance: Instance, note: str) -> None:
        """Keep an agent that did not get its files from starting without them."""
        if instance.status is not InstanceStatus.DELETING:
            instance.desired, instance.maintenance = DesiredState.STOPPED, None
            instance.is_asleep, instance.wake_requested_at = False, None
            instance.maintenance_note = note
            await self.records.save_desired(instance, InstanceStatus.STOPPING, reason=note)

    async def _save(self, instance: Instance, operation: InstanceOperation) -> None:
        await operation.save()
        await self._update_maintenance(instance)
        self._announce(operation)
        self.wakeups.send_after_commit(operations_topic(instance.id))

    async def _update_maintenance(self, instance: Instance) -> None:
        """Put the instance in the state that its open operations need."""
        if first := await open_operations(instance.id).filter(stops_agent=True).first():
            mode = Maintenance.TRIAL if first.step is Step.CHECKING else Maintenance.NO_AGENT
            wanted: tuple[Maintenance | None, str | None] = mode, _NOTES[first.step]
        elif instance.maintenance:
            wanted = None, None
        else:
            return
        if wanted == (instance.maintenance, instance.maintenance_note):
            return
        instance.maintenance, instance.maintenance_note = wanted
        is_up = instance.desired is DesiredState.RUNNING and not instance.is_asleep
        # Requests wait for it afterwards, as for one that wakes.
        instance.woken_at = datetime.now(UTC) if is_up and not first else None
        was_started = is_up and instance.status is not InstanceStatus.CREATING
        status = InstanceStatus.STARTING if was_started else instance.status
        await self.records.save_desired(instance, status, reason=instance.maintenance_note)

    def _announce(self, operation: InstanceOperation) -> None:
        changed = InstanceOperationChanged(
            operation_id=operation.id,
            operation_kind=operation.kind,
            operation_status=operation.status,
            step=operation.step,
            error=operation.error,
        )
        self.events.publish(operation.workspace_id, operation.instance_id, changed)


async def _lock(fence: Fence, seen: InstanceOperation) -> tuple[Instance, InstanceOperation]:
    await fence.hold()
    instance = await lock_instance(seen.instance_id)
    return instance, await InstanceOperation.select_for_update().get(id=seen.id)


async def _lock_running(
    fence: Fence, seen: InstanceOperation
) -> tuple[Instance, InstanceOperation]:
    instance, operation = await _lock(fence, seen)
    if (operation.status, operation.step) != (Status.RUNNING, seen.step):
        raise TransientError("The operation has moved on.")
    return instance, operation
