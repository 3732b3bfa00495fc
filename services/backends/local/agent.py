"""Keeps an instance's OpenClaw process running, as a kubelet would."""

import asyncio
import signal
import socket
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from services.backends.interface import BackendError
from services.backends.lines import LineSplitter
from services.backends.local.folder import InstanceFolder
from services.backends.local.logfile import LogWriter
from services.backends.local.processes import kill_processes
from services.backends.sockets import connect_tcp
from services.openclaw.console import explain_exit, is_refusal
from services.tasks import Backoff, Supervisor

# On SIGTERM the gateway would wait five minutes for its turns.
STOP_GRACE_SECONDS = 8
STABLE_SECONDS = 120
CRASHES_UNTIL_FAILING = 3
RECOVERY_POLL_SECONDS = 0.2


class AgentProcess:
    def __init__(
        self,
        folder: InstanceFolder,
        command: Sequence[str],
        environment: Mapping[str, str],
        changed: Callable[[], None],
    ) -> None:
        self.pid: int | None = None
        self.port: int | None = None
        self.last_exit: str | None = None
        self.failing = False
        self._folder = folder
        self._command = command
        self._environment = environment
        self._changed = changed
        self._log = LogWriter(folder.logs)
        self._last_lines: deque[bytes] = deque(maxlen=20)

    async def run(self) -> None:
        backoff, crashes = Backoff(1, 60), 0
        while True:
            started = time.monotonic()
            try:
                code = await self._run_once()
                lines = [line.decode(errors="replace") for line in self._last_lines]
                cause = explain_exit(code, lines)
            except OSError as error:
                code, cause = None, f"The agent cannot be run: {error}."
            if time.monotonic() - started > STABLE_SECONDS:
                backoff.reset()
                crashes = 0
            crashes += 1
            delay = backoff.next_delay()
            self.pid = self.port = None
            self.last_exit = f"{cause} Restart {crashes} follows after {delay:.0f} s."
            self.failing = crashes >= CRASHES_UNTIL_FAILING or code is None or is_refusal(cause)
            self._log.note(self.last_exit)
            self._changed()
            await asyncio.sleep(delay)

    async def _run_once(self) -> int:
        port = _free_port()
        self._last_lines.clear()
        self._log.note("Starting the agent.")
        # A socket of our own, since asyncio's wait() also waits for whoever inherits its pipes.
        ours, theirs = socket.socketpair()
        output, closer = await asyncio.open_connection(sock=ours)
        async with Supervisor() as tasks:
            recorder = tasks.spawn("record the agent's output", self._record(output))
            try:
                with theirs:
                    process = await asyncio.create_subprocess_exec(
                        *(*self._command, "gateway", "run", "--port", str(port)),
                        cwd=self._folder.home,
                        env=self._environment,
                        stdin=asyncio.subprocess.DEVNULL,
                        stdout=theirs.fileno(),
                        stderr=theirs.fileno(),
                    )
                self.pid, self.port = process.pid, port
                self._changed()
                if self.failing:
                    tasks.spawn("wait for the agent to recover", self._note_recovery(port))
                return await self._wait_or_stop(process)
            finally:
                await asyncio.to_thread(kill_processes, self._folder)
                await asyncio.wait([recorder], timeout=2)
                closer.close()

    async def _note_recovery(self, port: int) -> None:
        """Or any later outage of SSH would be taken for the crash loop."""
        while self.failing:
            await asyncio.sleep(RECOVERY_POLL_SECONDS)
            with suppress(BackendError), await connect_tcp("127.0.0.1", port):
                self.failing = False
                self._changed()

    async def _wait_or_stop(self, process: asyncio.subprocess.Process) -> int:
        try:
            return await process.wait()
        except asyncio.CancelledError:
            self._log.note("Stopping the agent.")
            with suppress(ProcessLookupError, TimeoutError):
                process.send_signal(signal.SIGTERM)
                async with asyncio.timeout(STOP_GRACE_SECONDS):
                    await process.wait()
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
