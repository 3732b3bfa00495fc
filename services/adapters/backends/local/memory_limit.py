"""Holds a sandbox to its memory limit: by a cgroup if the user has one, and else by watching it."""

import asyncio
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

WATCH_SECONDS = 1
CGROUPS = Path("/sys/fs/cgroup")
OWN_CGROUP = Path("/proc/self/cgroup")

_JOIN_CGROUP = 'echo $$ > "$0/cgroup.procs" && exec "$@"'


def delegated_cgroup(root: Path = CGROUPS, own: Path = OWN_CGROUP) -> Path | None:
    """Find the parent of this process's cgroup, if it is this user's and has the memory controller.

    Root is never given one, since all of the machine's cgroups are its own.
    """
    with suppress(OSError, StopIteration):
        line = next(line for line in own.read_text().splitlines() if line.startswith("0::/"))
        parent = (root / line.removeprefix("0::/")).parent
        is_ours = parent.is_relative_to(root) and 0 < parent.stat().st_uid == os.getuid()
        if is_ours and "memory" in (parent / "cgroup.subtree_control").read_text().split():
            return parent
    return None


class MemoryLimit:
    """Over the limit, the sandbox's largest process is killed, by the kernel or by `watch`."""

    def __init__(self, name: str, limit_bytes: int, parent: Path | None) -> None:
        self._limit_bytes = limit_bytes
        self._kills = 0
        self._cgroup = None
        if parent:
            with suppress(OSError):
                (cgroup := parent / f"roost-{name}").mkdir(exist_ok=True)
                (cgroup / "memory.max").write_text(str(limit_bytes))
                self._cgroup = cgroup
                (cgroup / "memory.swap.max").write_text("0")

    @property
    def description(self) -> str:
        how = "a cgroup" if self._cgroup else "a check every second"
        return f"Its memory is held to {self._limit_bytes >> 20:,} MiB by {how}."

    @property
    def kills(self) -> int:
        """How many processes have been killed for it."""
        with suppress(OSError, KeyError, ValueError):
            if self._cgroup:
                events = (self._cgroup / "memory.events").read_text().splitlines()
                return int(dict(line.split() for line in events)["oom_kill"])
        return self._kills

    def wrap(self, command: list[str]) -> list[str]:
        if self._cgroup is None:
            return command
        return ["/bin/sh", "-c", _JOIN_CGROUP, str(self._cgroup), *command]

    async def watch(self, pid: int, note: Callable[[str], None]) -> None:
        while self._cgroup is None:
            await asyncio.sleep(WATCH_SECONDS)
            while victim := await asyncio.to_thread(self._kill_if_over, pid):
                note(f"{victim} was killed: the instance passed {self._limit_bytes >> 20:,} MiB.")

    def release(self) -> None:
        with suppress(OSError):
            if self._cgroup:
                self._cgroup.rmdir()

    def _kill_if_over(self, pid: int) -> str | None:
        import psutil  # imported late, since a runner without a sandbox does not need it

        sizes: dict[psutil.Process, int] = {}
        with suppress(psutil.Error):
            for process in psutil.Process(pid).children(recursive=True):
                with suppress(psutil.Error):
                    sizes[process] = process.memory_info().rss
        if sum(sizes.values()) <= self._limit_bytes:
            return None
        for process in sizes:  # count shared pages once, which takes longer to read
            with suppress(psutil.Error):
                sizes[process] = process.memory_full_info().pss
        if sum(sizes.values()) <= self._limit_bytes:
            return None
        with suppress(psutil.Error):
            largest = max(sizes, key=sizes.__getitem__)
            name = largest.name()
            self._kills += 1
            largest.kill()
            psutil.wait_procs([largest], WATCH_SECONDS)
            return name
        return None
