"""Limits how many agents start at once, since starts that starve each other of CPU fail.

The runners keep the queue among themselves, as a folder of numbered files. So it also covers a
restart after a crash, several servers, and a time with no server.
"""

import asyncio
import os
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import ExitStack, asynccontextmanager
from itertools import islice
from pathlib import Path

from services.common.concurrency import Supervisor
from services.common.private_files import FileLock, is_locked

POLL_SECONDS = 0.1
RENEW_SECONDS = 2
# An entry that is not renewed for this long is skipped, since its runner is frozen.
STALE_SECONDS = 30


class StartQueue:
    """A FIFO queue in which the first `at_once` entries may start."""

    def __init__(self, folder: Path, at_once: int) -> None:
        self._folder = folder
        self._at_once = at_once

    @asynccontextmanager
    async def slot(self, on_wait: Callable[[], None]) -> AsyncIterator[None]:
        """Wait for a slot and hold it. `on_wait` is called once, if there is a wait."""
        with ExitStack() as held:
            entry = await self._join(held)
            async with Supervisor() as tasks:
                tasks.keep_running(
                    "renew the entry in the start queue", lambda: _keep_renewing(entry)
                )
                if self._must_wait(entry):
                    on_wait()
                while self._must_wait(entry):  # noqa: ASYNC110
                    await asyncio.sleep(POLL_SECONDS)
                yield

    async def _join(self, held: ExitStack) -> Path:
        """Append an entry, which is valid while it is locked, and remove the unlocked ones."""
        self._folder.mkdir(mode=0o700, exist_ok=True)
        with FileLock(self._folder / "join.lock") as joining:
            deadline = time.monotonic() + STALE_SECONDS
            while not joining.try_acquire() and time.monotonic() < deadline:  # noqa: ASYNC110
                await asyncio.sleep(0.01)
            for path in self._entries():
                if not _is_held(path):
                    path.unlink(missing_ok=True)
            number = max((int(path.stem) for path in self._entries()), default=0) + 1
            entry = self._folder / f"{number:020}.entry"
            held.enter_context(FileLock(entry)).acquire()
            return entry

    def _must_wait(self, entry: Path) -> bool:
        ahead = (path for path in self._entries() if path < entry and _is_live(path))
        return len(list(islice(ahead, self._at_once))) == self._at_once

    def _entries(self) -> Iterator[Path]:
        return self._folder.glob("[0-9]*.entry")


async def _keep_renewing(entry: Path) -> None:
    while True:
        await asyncio.sleep(RENEW_SECONDS)
        os.utime(entry)


def _is_held(path: Path) -> bool:
    return is_locked(path, exclusively=True)


def _is_live(path: Path) -> bool:
    try:
        return abs(time.time() - path.stat().st_mtime) < STALE_SECONDS and _is_held(path)
    except FileNotFoundError:
        return False
