"""Writes, reads and removes the encrypted archives of snapshots."""

import json
import secrets
from collections.abc import AsyncGenerator, AsyncIterable, Sequence
from contextlib import aclosing, suppress
from dataclasses import dataclass
from datetime import UTC, datetime

from models import Instance, Snapshot, SnapshotStatus
from services.adapters.archive_stores.interface import ArchiveStore, StoreError
from services.adapters.volumes.programs import VolumeError, Volumes
from services.common.errors import TransientError
from services.events.kinds import SnapshotChanged
from services.events.workspace_events import WorkspaceEvents
from services.fleet.releases import Release
from services.lifecycle.definitions import definition_of
from services.storage.database import transactional
from services.storage.stream_cipher import DamagedStreamError, decrypt, encrypt, new_key
from services.storage.vault import Vault


def announce_snapshot(events: WorkspaceEvents, snapshot: Snapshot) -> None:
    changed = SnapshotChanged(snapshot_id=snapshot.id, snapshot_status=snapshot.status)
    events.publish(snapshot.workspace_id, snapshot.instance_id, changed)


@dataclass(frozen=True)
class Archives:
    """Each archive has a key of its own, which its row holds under the secret key.

    So a rotation of the secret key rewrites no archive.
    """

    stores: Sequence[ArchiveStore]  # the first is written to
    vault: Vault
    events: WorkspaceEvents

    async def take(self, snapshot: Snapshot, instance: Instance, volumes: Volumes) -> None:
        """Fill a pending snapshot from an instance's files."""
        definition = await definition_of(instance, self.vault)
        snapshot.definition = self.vault.encrypt(definition.model_dump_json())
        snapshot.release = Release.of(instance, is_local=not volumes.is_remote).model_dump_json()
        snapshot.was_isolated = instance.is_sandboxed or volumes.is_remote
        async with aclosing(volumes.pack()) as chunks:
            await self.write(snapshot, chunks)
        snapshot.warnings = json.dumps(volumes.warnings)
        await self.mark_ready(snapshot)

    async def write(self, snapshot: Snapshot, chunks: AsyncIterable[bytes]) -> None:
        """Make an attempt at a pending snapshot's archive, after removing an earlier one's."""
        with suppress(StoreError):
            await self.remove(snapshot)
        store, key = self.stores[0], new_key()
        snapshot.location, snapshot.key = store.location, self.vault.encrypt(key)
        snapshot.archive_name = f"{snapshot.id}-{secrets.token_hex(4)}.enc"
        snapshot.taken_at, snapshot.size = datetime.now(UTC), 0
        await _update_pending(snapshot, ("location", "key", "archive_name"))

        async def counted() -> AsyncGenerator[bytes]:
            async for chunk in chunks:
                snapshot.size += len(chunk)
                yield chunk

        await store.write(snapshot.archive_name, encrypt(counted(), key))

    @transactional
    async def mark_ready(self, snapshot: Snapshot) -> None:
        snapshot.status = SnapshotStatus.READY
        columns = ("status", "taken_at", "size", "warnings", "release", "definition")
        await _update_pending(
            snapshot, (*columns, "was_isolated"), archive_name=snapshot.archive_name
        )
        announce_snapshot(self.events, snapshot)

    async def read(self, snapshot: Snapshot) -> AsyncGenerator[bytes]:
        """Yield the gzipped tar. No part is yielded before it is known to be unchanged."""
        key = self.vault.decrypt(snapshot.key or "")
        try:
            async with aclosing(self.read_encrypted(snapshot)) as encrypted:
                async for chunk in decrypt(encrypted, key):
                    yield chunk
        except DamagedStreamError:
            raise VolumeError("The snapshot's archive is damaged or cut short.") from None

    def read_encrypted(self, snapshot: Snapshot) -> AsyncGenerator[bytes]:
        return self._store_of(snapshot).read(snapshot.archive_name or "")

    async def remove(self, snapshot: Snapshot) -> None:
        if snapshot.archive_name:
            await self._store_of(snapshot).delete(snapshot.archive_name)

    def _store_of(self, snapshot: Snapshot) -> ArchiveStore:
        """If its store is no longer set, the archive may have been copied to the present one."""
        return next((s for s in self.stores if s.location == snapshot.location), self.stores[0])


async def _update_pending(snapshot: Snapshot, columns: Sequence[str], **expected: object) -> None:
    pending = Snapshot.filter(id=snapshot.id, status=SnapshotStatus.PENDING, **expected)
    if not await pending.update(**{name: getattr(snapshot, name) for name in columns}):
        raise TransientError("Another server has taken over the snapshot.")
