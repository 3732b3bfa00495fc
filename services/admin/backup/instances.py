"""Takes a snapshot of every instance, for a backup that includes their files."""

import asyncio
import json
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

from tortoise.exceptions import DoesNotExist

from models import (
    Instance,
    InstanceOperation,
    InstanceOperationKind,
    InstanceOperationStep,
    InstanceStatus,
    Replica,
    Snapshot,
    SnapshotOrigin,
    SnapshotStatus,
)
from services.common.errors import SetupError, UnavailableError
from services.fleet.volumes import InstanceVolumes
from services.lifecycle.archives import Archives
from services.storage.database import database_time, transactional

AT_ONCE = 4
POLL_SECONDS = 0.5


@asynccontextmanager
async def snapshots_of_all(
    archives: Archives, volumes: InstanceVolumes, report: Callable[[str], None]
) -> AsyncIterator[list[Snapshot]]:
    """Yield a ready snapshot of each instance, and delete them afterwards."""
    begun: list[Snapshot] = []
    try:
        instances = await Instance.exclude(status=InstanceStatus.DELETING).order_by("id")
        for start in range(0, len(instances), AT_ONCE):
            batch = instances[start : start + AT_ONCE]
            for instance in batch:
                begun.append(await _ask_owner(instance))
            for instance, snapshot in zip(batch, begun[start:], strict=True):
                report(f"Taking a snapshot of {instance.name}…")
                await _until_taken(snapshot, instance, archives, volumes)
                for warning in json.loads(snapshot.warnings):
                    report(f"{instance.name}: {warning}")
        yield [snapshot for snapshot in begun if not snapshot.is_deleted]
    finally:
        await Snapshot.filter(id__in=[each.id for each in begun]).update(is_deleted=True)
        for snapshot in begun:
            with suppress(UnavailableError):  # a server removes what is left
                await archives.remove(snapshot)


@transactional
async def _ask_owner(instance: Instance) -> Snapshot:
    snapshot = await Snapshot.create(
        workspace_id=instance.workspace_id, instance_id=instance.id, origin=SnapshotOrigin.BACKUP
    )
    await InstanceOperation.create(
        workspace_id=instance.workspace_id,
        instance=instance,
        kind=InstanceOperationKind.SNAPSHOT,
        step=InstanceOperationStep.SNAPSHOTTING,
        taken_snapshot_id=snapshot.id,
    )
    return snapshot


async def _until_taken(
    snapshot: Snapshot, instance: Instance, archives: Archives, volumes: InstanceVolumes
) -> None:
    while snapshot.status is SnapshotStatus.PENDING and not snapshot.is_deleted:
        if await Replica.exists(expires_at__gt=await database_time()):
            await asyncio.sleep(POLL_SECONDS)
        else:
            await _take_here(snapshot, instance, archives, volumes)
        try:
            await snapshot.refresh_from_db()
        except DoesNotExist:  # it has gone with its instance
            snapshot.is_deleted = True
    if snapshot.status is SnapshotStatus.FAILED:
        raise SetupError(f"No backup was made, as {instance.name} was not read. {snapshot.error}")


async def _take_here(
    snapshot: Snapshot, instance: Instance, archives: Archives, volumes: InstanceVolumes
) -> None:
    """With no server, a local instance's files can still be read."""
    await InstanceOperation.filter(taken_snapshot_id=snapshot.id).delete()
    if volumes.local is None:
        raise SetupError("Only a running server can reach the files of pods. Start one first.")
    try:
        await archives.take(snapshot, instance, volumes.of(instance, None))
    except UnavailableError as error:
        raise SetupError(f"No backup was made, as {instance.name} was not read. {error}") from None
