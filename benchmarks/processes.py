"""Programs that are measured. Each has one core to itself, and all else shares the others."""

import asyncio
import os
import socket
import subprocess
import time
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from tests.support.server import clean_environment

REPOSITORY = Path(__file__).parent.parent
_CORES = sorted(os.sched_getaffinity(0))
MEASURED_CORE, OTHER_CORES = {_CORES[0]}, set(_CORES[1:] or _CORES)
START_SECONDS = 120


@dataclass
class Program:
    process: psutil.Process
    port: int
    launched_at: float

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.port}"

    def cpu_seconds(self) -> float:
        """Of all its threads, in user and system mode."""
        return time.clock_gettime(~self.process.pid << 3 | 2)  # as clock_getcpuclockid makes it

    def kib(self) -> float:
        return self.process.memory_info().rss / 1024


@asynccontextmanager
async def running(
    command: Sequence[object],
    port: int,
    log: Path,
    environment: Mapping[str, str] = {},
    cores: set[int] = MEASURED_CORE,
) -> AsyncIterator[Program]:
    """From when it listens."""
    inherited = clean_environment()
    inherited.pop("PYTHONDONTWRITEBYTECODE", None)
    with log.open("a") as output:
        child = psutil.Popen(
            ["taskset", "--cpu-list", ",".join(map(str, cores)), *map(str, command)],
            env=inherited | dict(environment),
            cwd=REPOSITORY,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
        )
    program = Program(child, port, time.monotonic())
    try:
        async with asyncio.timeout(START_SECONDS):
            while not _is_open(port):
                if child.poll() is not None:
                    raise RuntimeError(f"{command} ended:\n{log.read_text()[-3000:]}")
                await asyncio.sleep(0.005)
        yield program
    finally:
        with suppress(psutil.NoSuchProcess):
            child.terminate()
            with suppress(psutil.TimeoutExpired):
                await asyncio.to_thread(child.wait, 30)
            child.kill()


def _is_open(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
