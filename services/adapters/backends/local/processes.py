"""Starting, finding and ending the processes of an instance."""

import asyncio
import os
import signal
import time
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException
from typing import TYPE_CHECKING

from services.adapters.backends.local.folder import MARKER_VARIABLE, InstanceFolder, Launch
from services.adapters.openclaw.package import PROXY_VARIABLES, STARTUP_PATH

if TYPE_CHECKING:
    import psutil

KILL_TIMEOUT_SECONDS = 10
START_TIME_TOLERANCE_SECONDS = 5
# On SIGTERM the gateway would wait five minutes for its turns.
STOP_GRACE_SECONDS = 8
STARTUP_POLL_SECONDS = 0.2
STARTUP_PROBE_SECONDS = 2
# What terminals and Roost's own commands get of the agent's environment.
FOR_COMMANDS = (
    *("PATH", "HOME", "OPENCLAW_STATE_DIR", "OPENCLAW_CONFIG_PATH", "OPENCLAW_WORKSPACE_DIR"),
    *("NPM_CONFIG_PREFIX", "NODE_EXTRA_CA_CERTS", "SSL_CERT_FILE", "SSL_CERT_DIR"),
    *PROXY_VARIABLES,
)


def gateway_command(launch: Launch, port: int) -> list[str]:
    return [*launch.command, "gateway", "run", "--port", str(port)]


async def until_started(port: int) -> None:
    """Probe the start-up endpoint, since the gateway listens some seconds before it is ready."""
    while not await asyncio.to_thread(_has_started, port):  # noqa: ASYNC110
        await asyncio.sleep(STARTUP_POLL_SECONDS)


def _has_started(port: int) -> bool:
    try:
        with closing(HTTPConnection("127.0.0.1", port, timeout=STARTUP_PROBE_SECONDS)) as http:
            http.request("GET", STARTUP_PATH)
            return http.getresponse().status != HTTPStatus.SERVICE_UNAVAILABLE
    except (OSError, HTTPException):
        return False


async def stop_process(
    process: asyncio.subprocess.Process, ask: Callable[[], object] | None = None
) -> None:
    """Ask a process to end, by default with SIGTERM, and give it time to."""
    with suppress(ProcessLookupError, TimeoutError):
        ask() if ask else process.send_signal(signal.SIGTERM)
        async with asyncio.timeout(STOP_GRACE_SECONDS):
            await process.wait()


def recorded_processes(folder: InstanceFolder) -> "list[psutil.Process]":
    """The agent that the runner has recorded, if it still runs, and its descendants."""
    import psutil  # imported late, since an idle server does not need it

    state = folder.read_runner_state()
    if state and state.agent_pid and state.agent_started_at:
        with suppress(psutil.Error):
            agent = psutil.Process(state.agent_pid)
            if abs(agent.create_time() - state.agent_started_at) < START_TIME_TOLERANCE_SECONDS:
                return [agent, *agent.children(recursive=True)]
    return []


def kill_processes(
    folder: InstanceFolder, known: "Iterable[psutil.Process]" = (), session: int | None = None
) -> None:
    """Kill every process of the instance, except the caller.

    Most are found by an environment variable, since OpenClaw's helpers leave its session. macOS
    hides that once a process has set its title, so `known` and the members of `session` go too.
    """
    import psutil

    doomed = set(known)

    def kill_if_ours(pid: int) -> bool:
        with suppress(psutil.Error, OSError):
            process = psutil.Process(pid)
            is_ours = pid != os.getpid() and (
                process in doomed
                or os.getsid(pid) == session
                or process.environ().get(MARKER_VARIABLE) == str(folder.path)
            )
            if is_ours and process.status() != psutil.STATUS_ZOMBIE:
                doomed.update(process.children(recursive=True))
                process.kill()
                return True
        return False

    deadline = time.monotonic() + KILL_TIMEOUT_SECONDS
    while sum(map(kill_if_ours, psutil.pids())) and time.monotonic() < deadline:
        time.sleep(0.02)
