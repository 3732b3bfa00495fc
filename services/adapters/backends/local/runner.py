"""The local counterpart of a pod: it keeps an instance's SSH server and its agent running.

It outlives a Roost that is killed, so that the next one can adopt it with its turns still running.
"""

import asyncio
import json
import os
import signal
import sys
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing
from pathlib import Path

from services.adapters.backends.local.agent import AgentProcess
from services.adapters.backends.local.folder import (
    MARKER_VARIABLE,
    InstanceFolder,
    Launch,
    RunnerState,
)
from services.adapters.backends.local.ports import listen_on_kept_port
from services.adapters.backends.local.processes import FOR_COMMANDS
from services.adapters.backends.local.sandboxed_agent import SandboxedAgent
from services.adapters.openclaw.package import (
    GATEWAY_PORT,
    MODELS_PATH,
    MODELS_URL_VARIABLE,
    OFFLINE_MODEL_VARIABLE,
    TOOLS_PORT,
    TOOLS_VARIABLE,
)
from services.common.concurrency import Signal, Supervisor
from services.common.private_files import is_locked

ORPHAN_SECONDS = 600


async def run(folder: InstanceFolder, launch: Launch) -> None:
    stop = Signal()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop.notify)

    def publish_state() -> None:
        folder.write_runner_state(
            RunnerState(
                os.getpid(),
                launch.boot,
                ssh_port,
                agent.pid,
                agent.last_exit,
                agent.failing,
                agent.starts,
                agent.is_queued,
                agent.started_at,
            )
        )

    set_up = _in_sandbox if launch.sandbox else _on_host
    async with set_up(folder, launch, publish_state) as (agent, ssh_port), Supervisor() as tasks:
        publish_state()
        _close_standard_streams()
        tasks.keep_running("agent", agent.run)
        await _until_stopped_or_orphaned(folder, stop)


@asynccontextmanager
async def _in_sandbox(
    folder: InstanceFolder, launch: Launch, changed: Callable[[], None]
) -> AsyncIterator[tuple[AgentProcess, int]]:
    with closing(SandboxedAgent(folder, launch, changed)) as agent:
        yield agent, 0


@asynccontextmanager
async def _on_host(
    folder: InstanceFolder, launch: Launch, changed: Callable[[], None]
) -> AsyncIterator[tuple[AgentProcess, int]]:
    """Serve here what a sandbox has inside. Yields the agent and the SSH port."""
    # Imported here, since the runner of a sandbox needs none of their memory.
    from services.adapters.backends.local.offline_model import serve_offline_model
    from services.adapters.ssh.endpoint import ReversePort, serve_ssh

    model_listener = listen_on_kept_port(folder, "offline model")
    tools_listener = listen_on_kept_port(folder, "tools")
    roost_url = f"http://127.0.0.1:{tools_listener.getsockname()[1]}"
    tools = ReversePort(tools_listener, TOOLS_PORT)
    environment = {
        name: value.replace(f"${{{MODELS_URL_VARIABLE}}}", roost_url + MODELS_PATH)
        for name, value in launch.environment.items()
    } | {
        OFFLINE_MODEL_VARIABLE: f"http://127.0.0.1:{model_listener.getsockname()[1]}/v1",
        TOOLS_VARIABLE: f"{roost_url}/mcp",
        MODELS_URL_VARIABLE: roost_url + MODELS_PATH,
    }
    os.environ.update({name: environment[name] for name in FOR_COMMANDS if name in environment})
    agent = AgentProcess(folder, launch, environment, changed)

    def real_port(port: int) -> int | None:
        return agent.port if port == GATEWAY_PORT else None

    async with (
        serve_ssh(
            launch.host_key, folder.authorized_keys, real_port, folder.workspace, tools
        ) as ssh_port,
        Supervisor() as tasks,
    ):
        tasks.spawn("offline model", serve_offline_model(model_listener))
        tasks.spawn("port of the tools", tools.serve())
        yield agent, ssh_port


async def _until_stopped_or_orphaned(folder: InstanceFolder, stop: Signal) -> None:
    last_seen = time.monotonic()
    while not await stop.wait(5) and folder.runner_state.exists():
        if is_locked(folder.servers_lock):
            last_seen = time.monotonic()
        elif time.monotonic() - last_seen > ORPHAN_SECONDS:
            return


def _close_standard_streams() -> None:
    """Close the pipes to Roost, which signals that the runner is up."""
    null = os.open(os.devnull, os.O_RDWR)
    for descriptor in (0, 1, 2):
        os.dup2(null, descriptor)
    os.close(null)


def main() -> None:
    launch = Launch(**json.load(sys.stdin))
    if os.fork() == 0:  # so that Roost has no child to wait for
        os.umask(0o077)
        # Restore the signals that `nohup roost serve &` ignores, as a terminal's shell cannot.
        for number in (signal.SIGHUP, signal.SIGINT, signal.SIGQUIT):
            if signal.getsignal(number) is signal.SIG_IGN:
                signal.signal(number, signal.SIG_DFL)
        asyncio.run(run(InstanceFolder(Path(os.environ[MARKER_VARIABLE])), launch))
