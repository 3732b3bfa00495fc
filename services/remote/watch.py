"""Detects changes to a workspace's files by polling, which needs nothing in the instance."""

import asyncio
import time
from collections.abc import AsyncGenerator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum

from services.access.actor import Actor
from services.access.guard import StreamGuard
from services.adapters.ssh.sftp import DRAFT_PREFIX, Entry, InstanceFileKind, WorkspaceFiles
from services.common.concurrency import Signal
from services.common.errors import ConflictError, NotFoundError, TooLargeError, UnavailableError
from services.remote.files import InstanceFiles, clean_path

# SFTP timestamps are whole seconds, so a second write in the same second is undetectable. Waiting a
# second before each report ensures that it has happened by the time the first is reported.
PAUSE_SECONDS = 1
PAUSE_PER_SECOND_OF_SCAN = 5
MAX_WATCHED = 20_000
SKIPPED_FOLDERS = (".git", "node_modules")


class InstanceFileChangeKind(StrEnum):
    """What happened to a file between two scans."""

    CREATED = "created"
    MODIFIED = "modified"
    DELETED = "deleted"


@dataclass(frozen=True)
class FileChange:
    """One created, modified or deleted file."""

    path: str
    kind: InstanceFileChangeKind
    file_kind: InstanceFileKind


@dataclass(frozen=True)
class FileWatch:
    """Streams the differences between successive scans of a folder."""

    files: InstanceFiles
    guard: StreamGuard

    async def follow(
        self, actor: Actor, reference: str, typed: str
    ) -> AsyncGenerator[list[FileChange]]:
        instance_id, path = (await actor.instance(reference, "instanceId")).id, clean_path(typed)

        async def authorize(current: Actor) -> None:
            nonlocal actor
            actor = current
            await actor.instance(instance_id, "instanceId")

        async def scan(*, wakes: bool) -> dict[str, Entry]:
            async with self.files.reach(actor, instance_id, keeps_awake=wakes) as workspace:
                found = await _all_under(workspace.files, path)
            if not workspace.redactor:
                return found
            return {real_path: workspace.shown(entry) for real_path, entry in found.items()}

        async def batches(_: Signal) -> AsyncGenerator[Sequence[list[FileChange]]]:
            known = await scan(wakes=True)
            await asyncio.sleep(PAUSE_SECONDS)
            yield [[]]
            while True:
                began, now = time.monotonic(), known
                with suppress(UnavailableError):  # the next scan finds the changes
                    now = await scan(wakes=False)
                changes, known = _changes(known, now), now
                took = time.monotonic() - began
                await asyncio.sleep(max(PAUSE_SECONDS, took * PAUSE_PER_SECOND_OF_SCAN))
                yield [changes] if changes else []

        return self.guard.guard(actor, instance_id, authorize, batches)


async def _all_under(files: WorkspaceFiles, path: str) -> dict[str, Entry]:
    found: dict[str, Entry] = {}
    waiting = await files.entries(path)
    while waiting:
        if (entry := waiting.pop()).name.startswith(DRAFT_PREFIX):
            continue
        found[entry.path] = entry
        if len(found) > MAX_WATCHED:
            raise TooLargeError(f"Watch a folder with {MAX_WATCHED:,} files at most.", field="path")
        if entry.kind is InstanceFileKind.FOLDER and entry.name not in SKIPPED_FOLDERS:
            with suppress(NotFoundError, ConflictError):
                waiting += await files.entries(entry.path)
    return found


def _was_written(old: Entry, new: Entry) -> bool:
    is_changed = (old.size, old.modified_at) != (new.size, new.modified_at)
    return is_changed and new.kind is not InstanceFileKind.FOLDER


def _changes(before: Mapping[str, Entry], now: Mapping[str, Entry]) -> list[FileChange]:
    kinds, changes = InstanceFileChangeKind, []
    for path in sorted(before.keys() | now.keys()):
        old, new = before.get(path), now.get(path)
        if old and not (new and new.kind is old.kind):
            changes.append(FileChange(old.path, kinds.DELETED, old.kind))
            old = None
        if new and not old:
            changes.append(FileChange(new.path, kinds.CREATED, new.kind))
        elif new and old and _was_written(old, new):
            changes.append(FileChange(new.path, kinds.MODIFIED, new.kind))
    return changes
