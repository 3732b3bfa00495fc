"""The first process in a sandbox: an instance's SSH server, and the parent of its agent.

The sandbox ends with it, and it ends with the agent. Nothing here is trusted by the runner.
"""

import asyncio
import json
import os
import socket
import sys

from services.adapters.backends.local.folder import Launch
from services.adapters.backends.local.offline_model import serve_offline_model
from services.adapters.backends.local.processes import (
    FOR_COMMANDS,
    gateway_command,
    stop_process,
    until_started,
)
from services.adapters.backends.local.sandbox_layout import INSIDE
from services.adapters.openclaw.package import GATEWAY_PORT, OFFLINE_MODEL_VARIABLE, TOOLS_PORT
from services.adapters.ssh.endpoint import ReversePort, serve_ssh
from services.common.concurrency import Supervisor

OFFLINE_MODEL_PORT = 18788


async def run(launch: Launch, listener: socket.socket, control: socket.socket) -> None:
    """Run the agent, and exit with its code.

    A byte on `control` tells the runner that the agent has started. Its end stops the agent.
    """
    environment = launch.environment | {
        OFFLINE_MODEL_VARIABLE: f"http://127.0.0.1:{OFFLINE_MODEL_PORT}/v1"
    }
    os.environ.update({name: environment[name] for name in FOR_COMMANDS if name in environment})
    to_roost = ReversePort(socket.create_server(("127.0.0.1", TOOLS_PORT)), TOOLS_PORT)
    from_runner, to_runner = await asyncio.open_connection(sock=control)

    async def report_start() -> None:
        await until_started(GATEWAY_PORT)
        to_runner.write(b"1")

    async with (
        serve_ssh(
            launch.host_key,
            INSIDE.authorized_keys,
            lambda port: port if port == GATEWAY_PORT else None,
            INSIDE.workspace,
            to_roost,
            listener,
        ),
        Supervisor() as tasks,
    ):
        offline_model = socket.create_server(("127.0.0.1", OFFLINE_MODEL_PORT))
        tasks.spawn("offline model", serve_offline_model(offline_model))
        tasks.spawn("port of Roost", to_roost.serve())
        agent = await asyncio.create_subprocess_exec(
            *gateway_command(launch, GATEWAY_PORT),
            cwd=INSIDE.home,
            env=environment,
            stdin=asyncio.subprocess.DEVNULL,
        )
        tasks.spawn("report the agent's start", report_start())
        ends = (tasks.spawn("agent", agent.wait()), tasks.spawn("runner", from_runner.read()))
        await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
        await stop_process(agent)
        code = -9 if agent.returncode is None else agent.returncode
        os._exit(code if code >= 0 else 128 - code)  # without waiting for commands or clients


def main() -> None:
    listener, control = (socket.socket(fileno=int(number)) for number in sys.argv[-2:])
    for inherited in (listener, control):
        inherited.set_inheritable(False)
    asyncio.run(run(Launch(**json.load(sys.stdin)), listener, control))
