"""Begins restores: those that users ask for, and those of the snapshots in a backup."""

from dataclasses import dataclass

from models import (
    AuditEventType,
    Instance,
    InstanceOperation,
    InstanceOperationKind,
    InstanceOperationStatus,
    InstanceOperationStep,
    InstanceStatus,
    Snapshot,
    SnapshotOrigin,
)
from services.access.actor import Actor
from services.access.audit import audit
from services.common.errors import BadInputError, ConflictError
from services.fleet.guarded_values import pass_on_released
from services.fleet.isolation import IsolationRules
from services.fleet.records import lock_instance, refuse_if_deleting
from services.fleet.releases import Release, is_newer
from services.lifecycle.operation_store import OperationStore, open_operations, refuse_if_changing
from services.lifecycle.snapshots import ready_snapshot
from services.storage.database import transactional


def require_trust(
    actor: Actor, isolation: IsolationRules, instance: Instance, snapshot: Snapshot
) -> None:
    """An agent's state can make it run code, so one from elsewhere is like a config."""
    is_own = snapshot.instance_id == instance.id and not snapshot.was_isolated
    if isolation.shares_host(instance) and not is_own:
        actor.require_admin("put files from elsewhere in an instance without a sandbox")


@dataclass(frozen=True)
class Restores:
    operations: OperationStore
    isolation: IsolationRules

    @transactional
    async def restore(
        self,
        actor: Actor,
        snapshot_id: str,
        instance_id: str | None,
        *,
        keep_replaced: bool,
        with_version: bool,
    ) -> Instance:
        snapshot = await ready_snapshot(actor, snapshot_id)
        if not (instance_id := instance_id or snapshot.instance_id):
            raise BadInputError("Pass `instanceId`, as this is an upload.", field="instanceId")
        seen = await actor.managed_instance(instance_id, "restore a snapshot", "instanceId")
        if seen.workspace_id != snapshot.workspace_id:
            raise BadInputError("The instance is in another workspace.", field="instanceId")
        refuse_if_deleting(instance := await lock_instance(seen.id))
        require_trust(actor, self.isolation, instance, snapshot)
        await refuse_if_changing(instance)
        await self.operations.require_store()
        release = self._release_for(instance, snapshot, with_version=with_version)
        if snapshot.instance_id not in (None, instance.id):
            await pass_on_released(snapshot.instance_id or "", instance.id)
        operation = _restore_of(snapshot, release=release and release.model_dump_json())
        if not keep_replaced:
            operation.step = InstanceOperationStep.RESTORING
        await self.operations.add(instance, operation)
        await audit(AuditEventType.SNAPSHOT, f"{snapshot.id} is restored.", instance, actor)
        return instance

    async def begin_those_of_backup(self) -> None:
        """Call it before instances are run, so that none starts without its files."""
        for snapshot in await Snapshot.filter(awaits_restore=True):
            await self._begin_from_backup(snapshot)

    @transactional
    async def _begin_from_backup(self, snapshot: Snapshot) -> None:
        await Snapshot.filter(id=snapshot.id).update(
            awaits_restore=False, origin=SnapshotOrigin.MANUAL, label="From the backup"
        )
        alive = Instance.filter(id=snapshot.instance_id).exclude(status=InstanceStatus.DELETING)
        for instance in await alive.select_for_update(no_key=True):
            for operation in await open_operations(instance.id):
                status, reason = InstanceOperationStatus.CANCELLED, "A backup was restored."
                await self.operations.close(instance, operation, status, reason)
            instance.is_sandboxed |= snapshot.was_isolated and self.isolation.is_local
            await instance.save()
            await self.operations.add(instance, _restore_of(snapshot, is_automatic=True))

    def _release_for(
        self, instance: Instance, snapshot: Snapshot, *, with_version: bool
    ) -> Release | None:
        release = Release.model_validate_json(snapshot.release) if snapshot.release else None
        if release is None or (release.pod_image is None) != self.isolation.is_local:
            if with_version:
                raise BadInputError(
                    "The snapshot is an upload or from another backend, so it has no version here.",
                    field="withVersion",
                )
            return None
        if with_version:  # pinned, or Roost would upgrade it again
            return release.model_copy(
                update={"image": release.pod_image, "is_version_pinned": True}
            )
        if self.isolation.is_local and is_newer(
            release.openclaw_version, instance.openclaw_version
        ):
            raise ConflictError(
                f"The snapshot is from {release.name}, whose data OpenClaw "
                f"{instance.openclaw_version} cannot read. Pass `withVersion: true`.",
                reason="NEWER_SNAPSHOT",
                field="withVersion",
            )
        return None


def _restore_of(source: Snapshot, **columns: object) -> InstanceOperation:
    return InstanceOperation(
        kind=InstanceOperationKind.RESTORE,
        step=InstanceOperationStep.SNAPSHOTTING,
        stops_agent=True,
        source_snapshot_id=source.id,
        **columns,
    )
