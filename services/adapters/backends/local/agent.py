"""Keeps an instance's OpenClaw process running, as a kubelet would."""

import asyncio
import os
import socket
import time
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass

from services.adapters.backends.lines import LineSplitter
from services.adapters.backends.local.folder import InstanceFolder, Launch
from services.adapters.backends.local.logfile import LogWriter
from services.adapters.backends.local.processes import (
    gateway_command,
    kill_processes,
    stop_process,
    until_started,
)
from services.adapters.backends.local.start_queue import StartQueue
from services.adapters.openclaw.console import explain_exit, is_permanent
from services.common.concurrency import Backoff, Supervisor

STABLE_SECONDS = 120
CRASHES_UNTIL_FAILING = 3


@dataclass(frozen=True)
class Started:
    """A process that has been started, and how to follow and stop it."""

    process: asyncio.subprocess.Process
    until_started: Callable[[], Awaitable[None]]
    ask_to_stop: Callable[[], object] | None = None


class AgentProcess:
    def __init__(
        self,
        folder: InstanceFolder,
        launch: Launch,
        environment: Mapping[str, str],
        changed: Callable[[], None],
    ) -> None:
        self.pid: int | None = None
        self.started_at: float | None = None
        self.port: int | None = None
        self.last_exit: str | None = None
        self.failing = False
        self.starts = 0
        self.is_queued = False
        self._up_since: float | None = None  # when the current process finished starting
        self._folder = folder
        self._launch = launch
        self._queue = StartQueue(folder.start_queue, launch.max_concurrent_starts)
        self._environment = environment
        self._changed = changed
        self._log = LogWriter(folder.logs)
        self._last_lines: deque[bytes] = deque(maxlen=20)

    async def run(self) -> None:
        backoff, crashes = Backoff(1, 60), 0
        while True:
            self._up_since = None
            try:
                async with AsyncExitStack() as slot:
                    await slot.enter_async_context(self._queue.slot(self._note_queued))
                    code = await self._run_once(slot)
                cause = self._explain_exit(code)
            except OSError as error:
                code, cause = None, f"The agent cannot be run: {error}."
            if self._up_since and time.monotonic() - self._up_since > STABLE_SECONDS:
                backoff.reset()
                crashes = 0
            crashes += 1
            delay = backoff.next_delay()
            self.pid = self.port = None
            self.is_queued = False
            self.last_exit = f"{cause} Restart {crashes} follows after {delay:.0f} s."
            self.failing = crashes >= CRASHES_UNTIL_FAILING or code is None or is_permanent(cause)
            self._log.note(self.last_exit)
            self._changed()
            await asyncio.sleep(delay)

    def _explain_exit(self, code: int) -> str:
        return explain_exit(code, [line.decode(errors="replace") for line in self._last_lines])

    def _note_queued(self) -> None:
        self._log.note("Waiting for other agents to finish starting.")
        self.is_queued = True
        self._changed()

    async def _run_once(self, slot: AsyncExitStack) -> int:
        self._last_lines.clear()
        self._log.note("Starting the agent.")
        # Use a socket, not pipes: asyncio's wait() also waits for any child that inherits a pipe.
        ours, theirs = socket.socketpair()
        output, closer = await asyncio.open_connection(sock=ours)
        async with Supervisor() as tasks:
            recorder = tasks.spawn("record the agent's output", self._record(output))
            try:
                async with AsyncExitStack() as running:
                    with theirs:
                        started = await running.enter_async_context(self._start(theirs))
                    self.pid, self.starts, self.is_queued = (
                        started.process.pid,
                        self.starts + 1,
                        False,
                    )
                    self.started_at = time.time()
                    self._changed()
                    tasks.spawn("follow the agent's start", self._follow_start(started, slot))
                    return await self._wait_or_stop(started)
            finally:
                await asyncio.to_thread(kill_processes, self._folder, session=os.getsid(0))
                await asyncio.wait([recorder], timeout=2)
                closer.close()

    @asynccontextmanager
    async def _start(self, output: socket.socket) -> AsyncIterator[Started]:
        self.port = port = _free_port()
        process = await asyncio.create_subprocess_exec(
            *gateway_command(self._launch, port),
            cwd=self._folder.home,
            env=self._environment,
            stdin=asyncio.subprocess.DEVNULL,
            stdout=output.fileno(),
            stderr=output.fileno(),
        )
        yield Started(process, lambda: until_started(port))

    async def _follow_start(self, started: Started, slot: AsyncExitStack) -> None:
        """Release the start slot once the agent has started, or its start has timed out."""
        try:
            async with asyncio.timeout(self._launch.start_seconds):
                await started.until_started()
        except TimeoutError:
            await slot.aclose()
            await started.until_started()
        await slot.aclose()
        self._up_since = time.monotonic()
        if self.failing:
            self.failing = False
            self._changed()

    async def _wait_or_stop(self, started: Started) -> int:
        try:
            return await started.process.wait()
        except asyncio.CancelledError:
            self._log.note("Stopping the agent.")
            await stop_process(started.process, started.ask_to_stop)
            raise

    async def _record(self, output: asyncio.StreamReader) -> None:
        splitter = LineSplitter()
        while data := await output.read(1 << 16):
            self._write(splitter.feed(data))
        self._write(splitter.finish())

    def _write(self, lines: list[bytes]) -> None:
        self._log.write(lines)
        self._last_lines.extend(lines)


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])
