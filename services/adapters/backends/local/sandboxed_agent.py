"""Keeps a sandbox running, with an instance's SSH server and agent in it, as a kubelet would."""

import asyncio
import json
import socket
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import asdict, replace

from services.adapters.backends.local.agent import AgentProcess, Started
from services.adapters.backends.local.bubblewrap import SOURCE_ROOT
from services.adapters.backends.local.folder import MARKER_VARIABLE, InstanceFolder, Launch
from services.adapters.backends.local.memory_limit import MemoryLimit, delegated_cgroup
from services.adapters.backends.local.sandbox_layout import clear_temporary, listen_for_ssh
from services.common.concurrency import Supervisor

_INSIDE = (sys.executable, "-m", "services.adapters.backends.local", "inside")
_HIGHEST_SIGNAL = 64


class SandboxedAgent(AgentProcess):
    """Only the sandbox's output, its exit code and one byte come back out of it."""

    def __init__(self, folder: InstanceFolder, launch: Launch, changed: Callable[[], None]) -> None:
        environment = launch.python_environment | {MARKER_VARIABLE: str(folder.path)}
        super().__init__(folder, launch, environment, changed)
        self._memory = MemoryLimit(folder.path.name, launch.memory_bytes, delegated_cgroup())
        self._kills_before = 0

    def close(self) -> None:
        self._memory.release()

    @asynccontextmanager
    async def _start(self, output: socket.socket) -> AsyncIterator[Started]:
        self._log.note(f"It runs in a sandbox. {self._memory.description}")
        self._kills_before = self._memory.kills
        await asyncio.to_thread(clear_temporary, self._folder)
        ours, theirs = socket.socketpair()
        from_inside, to_inside = await asyncio.open_connection(sock=ours)
        with closing(to_inside):
            with theirs, listen_for_ssh(self._folder) as listener:
                passed = [listener.fileno(), theirs.fileno()]
                process = await asyncio.create_subprocess_exec(
                    *self._memory.wrap([*self._launch.sandbox, *_INSIDE, *map(str, passed)]),
                    cwd=SOURCE_ROOT,
                    env=self._environment,
                    stdin=asyncio.subprocess.PIPE,
                    stdout=output.fileno(),
                    stderr=output.fileno(),
                    pass_fds=passed,
                )
            if stdin := process.stdin:
                with suppress(ConnectionError), closing(stdin):
                    stdin.write(json.dumps(asdict(replace(self._launch, sandbox=[]))).encode())
                    await stdin.drain()

            async def until_started() -> None:
                if not await from_inside.read(1):
                    await asyncio.Future()  # it never will

            async with Supervisor() as tasks:
                tasks.keep_running(
                    "memory", lambda: self._memory.watch(process.pid, self._log.note)
                )
                yield Started(process, until_started, to_inside.close)

    def _explain_exit(self, code: int) -> str:
        code = 128 - code if 128 < code <= 128 + _HIGHEST_SIGNAL else code
        if code == -9 and self._memory.kills > self._kills_before:
            limit = f"{self._launch.memory_bytes >> 20:,} MiB"
            return f"The agent ran out of memory, at {limit}. Raise `resources.memoryLimit`."
        return super()._explain_exit(code)
