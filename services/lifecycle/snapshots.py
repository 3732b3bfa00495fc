"""Authorizes and handles users' requests about snapshots and operations."""

from collections.abc import AsyncGenerator, AsyncIterable
from dataclasses import dataclass

from models import (
    AuditEventType,
    Instance,
    InstanceOperation,
    InstanceOperationStatus,
    Snapshot,
    SnapshotOrigin,
    SnapshotStatus,
)
from models.agents import ReleasedValue
from services.access.actor import Actor
from services.access.allowed_addresses import require_allowed_source
from services.access.audit import audit
from services.access.rows import find, newest_first
from services.common.concurrency import uninterrupted
from services.common.errors import BadInputError, ConflictError
from services.common.field_rules import refuse_beyond, wrong_status
from services.common.inputs import optional_label
from services.fleet.instances import lock_managed
from services.fleet.records import lock_instance
from services.lifecycle.archives import Archives
from services.lifecycle.operation_store import OperationStore
from services.lifecycle.retention import SnapshotRetention, snapshots_in_use
from services.storage.database import transactional
from services.storage.paging import Page, PageRequest

MAX_KEPT_BY_HAND = 100  # for each instance, and of a workspace's uploads


async def ready_snapshot(actor: Actor, snapshot_id: str, field: str = "snapshotId") -> Snapshot:
    snapshot = await find(actor, Snapshot, snapshot_id, field)
    if snapshot.status is not SnapshotStatus.READY:
        raise wrong_status("snapshot", snapshot.status, "Use one that is READY.")
    return snapshot


@dataclass(frozen=True)
class Snapshots:
    operations: OperationStore
    archives: Archives
    retention: SnapshotRetention

    async def page(self, actor: Actor, page: PageRequest, **wanted: str | None) -> Page[Snapshot]:
        return await newest_first(actor, Snapshot, page, **wanted)

    async def operation_page(
        self, actor: Actor, page: PageRequest, **wanted: str | None
    ) -> Page[InstanceOperation]:
        return await newest_first(actor, InstanceOperation, page, **wanted)

    @transactional
    async def create(self, actor: Actor, instance_id: str, label: str | None) -> Snapshot:
        instance = await lock_managed(actor, instance_id)
        await self.operations.require_store()
        kept = Snapshot.filter(
            instance_id=instance.id, origin=SnapshotOrigin.MANUAL, is_deleted=False
        )
        refuse_beyond(
            MAX_KEPT_BY_HAND, await kept.count(), "An instance", "snapshots taken by hand"
        )
        label = optional_label(label, "label")
        snapshot = await self.operations.add_snapshot(instance, SnapshotOrigin.MANUAL, label)
        await _audit(actor, snapshot, "was asked for")
        return snapshot

    @transactional
    async def delete(self, actor: Actor, snapshot_id: str) -> str:
        snapshot = await find(actor, Snapshot, snapshot_id)
        if snapshot.id in await snapshots_in_use():
            raise ConflictError(
                "An operation uses this snapshot. Wait until it has ended.",
                reason="OPERATION_UNDER_WAY",
            )
        await self.retention.delete(snapshot)
        await _audit(actor, snapshot, "was deleted")
        return snapshot.id

    async def download(
        self, actor: Actor, snapshot_id: str
    ) -> tuple[Snapshot, AsyncGenerator[bytes]]:
        snapshot = await ready_snapshot(actor, snapshot_id, "id")
        if instance := await Instance.get_or_none(id=snapshot.instance_id or ""):
            await require_allowed_source(actor, instance.id)
            if await ReleasedValue.exists(instance_id=instance.id):
                actor.require_admin("download the files of an agent that was given guarded values")
        await _audit(actor, snapshot, "was downloaded")
        return snapshot, self.archives.read(snapshot)

    async def upload(
        self, actor: Actor, workspace_id: str | None, label: str | None, body: AsyncIterable[bytes]
    ) -> Snapshot:
        """Store an archive as it comes. What is in it is checked when it is unpacked."""
        workspace = await actor.managed_workspace(workspace_id, "upload a snapshot")
        await self.operations.require_store()
        kept = Snapshot.filter(workspace_id=workspace.id, instance_id=None, is_deleted=False)
        refuse_beyond(MAX_KEPT_BY_HAND, await kept.count(), "A workspace", "uploaded snapshots")
        snapshot = await Snapshot.create(
            workspace_id=workspace.id,
            origin=SnapshotOrigin.UPLOAD,
            label=optional_label(label, "label"),
            was_isolated=True,  # it is no more to be trusted than a confined agent's files
        )
        try:
            await self.archives.write(snapshot, _if_gzip(body))
            await self.archives.mark_ready(snapshot)
        except BaseException:
            await uninterrupted("drop an upload", self.retention.delete(snapshot))
            raise
        await _audit(actor, snapshot, "was uploaded")
        return snapshot

    @transactional
    async def cancel_operation(self, actor: Actor, operation_id: str) -> InstanceOperation:
        seen = await find(actor, InstanceOperation, operation_id)
        instance = await lock_instance(seen.instance_id)
        operation = await InstanceOperation.select_for_update().get(id=seen.id)
        if operation.status is not InstanceOperationStatus.PENDING:
            raise wrong_status(
                "operation", operation.status, "Only a pending one can be cancelled."
            )
        reason = f"{actor.user.username} cancelled it."
        await self.operations.close(instance, operation, InstanceOperationStatus.CANCELLED, reason)
        return operation


async def _if_gzip(body: AsyncIterable[bytes]) -> AsyncGenerator[bytes]:
    start = b""
    async for chunk in body:
        start = (start + chunk[:2])[:2]
        if not b"\x1f\x8b".startswith(start):
            break
        yield chunk
    if start != b"\x1f\x8b":
        raise BadInputError("The body must be a gzipped tar, as a downloaded snapshot is.")


async def _audit(actor: Actor, snapshot: Snapshot, what: str) -> None:
    instance = await Instance.get_or_none(id=snapshot.instance_id or "")
    details = f"The snapshot {snapshot.id} {what}."
    await audit(
        AuditEventType.SNAPSHOT, details, instance, actor, workspace_id=snapshot.workspace_id
    )
