"""Decides which snapshots go, and removes their archives and then their rows."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import structlog
from tortoise.expressions import Q, Subquery

from models import (
    OPEN_OPERATION_STATUSES,
    InstanceOperation,
    Snapshot,
    SnapshotOrigin,
    SnapshotSchedule,
    SnapshotStatus,
    Workspace,
)
from services.adapters.archive_stores.interface import StoreError
from services.common.concurrency import Signal
from services.events.kinds import SnapshotDeleted
from services.events.topics import FLEET_TOPIC, SNAPSHOTS_TOPIC
from services.events.wakeups import Wakeups
from services.events.workspace_events import WorkspaceEvents
from services.lifecycle.archives import Archives
from services.storage.database import transactional

log = structlog.get_logger()

AUTOMATIC_KEPT = 5  # of those taken before restores, of those before upgrades, and of failed ones
PURGE_SECONDS = 600
ABANDONED_AFTER = timedelta(days=1)  # an upload or a backup whose process was killed
OPERATIONS_KEPT = timedelta(days=90)


async def snapshots_in_use() -> set[str]:
    operations = InstanceOperation.filter(status__in=OPEN_OPERATION_STATUSES)
    pairs = await operations.values_list("taken_snapshot_id", "source_snapshot_id")
    return {id_ for pair in pairs for id_ in pair if id_}


@dataclass(frozen=True)
class SnapshotRetention:
    archives: Archives
    events: WorkspaceEvents
    wakeups: Wakeups

    @transactional
    async def delete(self, snapshot: Snapshot) -> None:
        if await Snapshot.filter(id=snapshot.id, is_deleted=False).update(is_deleted=True):
            deleted = SnapshotDeleted(snapshot_id=snapshot.id)
            self.events.publish(snapshot.workspace_id, snapshot.instance_id, deleted)
            self.wakeups.send_after_commit(SNAPSHOTS_TOPIC)

    @transactional
    async def prune(self, instance_id: str) -> None:
        """Delete an instance's oldest automatic snapshots. Failed ones never displace good ones."""
        ready = Q(status=SnapshotStatus.READY)
        limits = [
            (Q(status=SnapshotStatus.FAILED), AUTOMATIC_KEPT),
            (ready & Q(origin=SnapshotOrigin.RESTORE), AUTOMATIC_KEPT),
            (ready & Q(origin=SnapshotOrigin.UPGRADE), AUTOMATIC_KEPT),
        ]
        for schedule in await SnapshotSchedule.filter(instance_id=instance_id):
            limits.append((ready & Q(origin=SnapshotOrigin.SCHEDULE), schedule.keep))
        for kind, kept in limits:
            rows = Snapshot.filter(kind, instance_id=instance_id, is_deleted=False)
            for snapshot in await rows.order_by("-id").offset(kept):
                await self.delete(snapshot)

    async def keep_purging(self) -> None:
        signal = Signal()
        with (
            self.wakeups.listening(SNAPSHOTS_TOPIC, signal),
            self.wakeups.listening(FLEET_TOPIC, signal),
        ):
            while True:
                await self.purge()
                await signal.wait(PURGE_SECONDS)

    async def purge(self) -> None:
        now = datetime.now(UTC)
        is_unfinished = Q(origin=SnapshotOrigin.UPLOAD, status=SnapshotStatus.PENDING)
        is_temporary = Q(origin=SnapshotOrigin.BACKUP, awaits_restore=False)
        due = await Snapshot.filter(
            Q(is_deleted=True)
            | Q(status=SnapshotStatus.FAILED, archive_name__isnull=False)
            | Q(is_unfinished | is_temporary, created_at__lt=now - ABANDONED_AFTER)
            | ~Q(workspace_id__in=Subquery(Workspace.all().values("id")))
        )
        in_use = await snapshots_in_use() if due else set()
        for snapshot in (each for each in due if each.id not in in_use):
            try:
                await self.archives.remove(snapshot)
            except StoreError as error:
                log.warning("A snapshot cannot be removed yet.", id=snapshot.id, cause=str(error))
                return
            row = Snapshot.filter(id=snapshot.id)
            is_shown = snapshot.status is SnapshotStatus.FAILED and not snapshot.is_deleted
            await (
                row.update(archive_name=None)
                if is_shown and snapshot.archive_name
                else row.delete()
            )


async def purge_old_operations() -> None:
    """Automatic upgrades stay, since a failed one keeps Roost from trying it again."""
    cutoff = datetime.now(UTC) - OPERATIONS_KEPT
    await InstanceOperation.filter(ended_at__lt=cutoff, is_automatic=False).delete()
