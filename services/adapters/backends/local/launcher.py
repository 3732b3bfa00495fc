"""Starting and stopping an instance's runner."""

import asyncio
import json
import os
import shlex
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import asdict
from urllib.request import getproxies_environment

from services.adapters.backends.interface import BackendError, InstanceSpec
from services.adapters.backends.local.bubblewrap import (
    CERTIFICATE_VARIABLES,
    SOURCE_ROOT,
    Bubblewrap,
)
from services.adapters.backends.local.folder import MARKER_VARIABLE, InstanceFolder, Launch
from services.adapters.backends.local.processes import (
    STOP_GRACE_SECONDS,
    kill_processes,
    recorded_processes,
)
from services.adapters.backends.local.sandbox_layout import INSIDE, prepare_folder
from services.adapters.npm import NODE, NPM
from services.adapters.openclaw.config import WORKSPACE_VARIABLE
from services.adapters.openclaw.package import PROXY_VARIABLES, process_environment
from services.adapters.openclaw.plugins import copy_plugins
from services.common.concurrency import uninterrupted
from services.common.limits import Limits
from services.common.private_files import FileLock, write_private
from services.common.quantities import value_of

START_TIMEOUT_SECONDS = 60
# What an agent inherits from the server's environment, besides its proxy.
_PASSED_ON = ("LANG", "TZ", *CERTIFICATE_VARIABLES)


async def start_runner(
    folder: InstanceFolder,
    spec: InstanceSpec,
    command: list[str],
    limits: Limits,
    bubblewrap: Bubblewrap,
) -> None:
    sandbox = []
    if spec.is_sandboxed:
        if problem := await asyncio.to_thread(bubblewrap.probe):
            raise BackendError(f"This instance runs only in a sandbox. {problem}")
        sandbox = bubblewrap.command(
            *await asyncio.to_thread(prepare_folder, folder), openclaw=command
        )
    launch = Launch(
        spec.boot,
        command,
        _agent_environment(folder, spec),
        spec.host_key,
        limits.agent_start_seconds,
        limits.max_concurrent_starts,
        sandbox,
        _passed_on("LD_LIBRARY_PATH", "PYTHONPATH") | {"PATH": os.defpath},
        int(value_of(spec.resources.memory_limit)),
    )
    errors = await uninterrupted("launch a runner", asyncio.to_thread(_launch, folder, launch))
    if folder.read_runner_state() is None:
        await stop_runner(folder)
        cause = errors.decode(errors="replace").strip().rpartition("\n")[2]
        raise BackendError(f"The instance's process did not start: {cause or 'it was killed'}.")


def _write_wrappers(folder: InstanceFolder, openclaw: list[str]) -> None:
    """Write `npm`, `npx` and `openclaw` wrappers for the agent's commands and for terminals.

    The `npm` that comes beside the wheel's Node is broken.
    """
    npm, npx = ([str(NODE), str(NPM.with_name(script))] for script in ("npm-cli.js", "npx-cli.js"))
    for name, command in {"npm": npm, "npx": npx, "openclaw": openclaw}.items():
        write_private(folder.programs / name, f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n')
        (folder.programs / name).chmod(0o700)


def _launch(folder: InstanceFolder, launch: Launch) -> bytes:
    # Not asyncio's subprocess: under uvloop a child gets spare copies of its pipes, and the runner
    # could not signal that it is up by closing them.
    with FileLock(folder.runner_lock) as lock:
        if not lock.acquire():
            raise BackendError("The instance's previous process has not ended yet.")
        _write_wrappers(folder, launch.command)
        if not launch.sandbox:
            copy_plugins(folder.state)
        try:
            return subprocess.run(
                [sys.executable, "-m", "services.adapters.backends.local"],
                cwd=SOURCE_ROOT,
                env=launch.python_environment | {MARKER_VARIABLE: str(folder.path)},
                input=json.dumps(asdict(launch)).encode(),
                capture_output=True,
                pass_fds=[lock.descriptor],
                start_new_session=True,
                timeout=START_TIMEOUT_SECONDS,
            ).stderr
        except subprocess.TimeoutExpired:
            return b"it took too long"


async def stop_runner(folder: InstanceFolder) -> None:
    """End the runner, and whatever an earlier one left behind."""
    recorded = await asyncio.to_thread(recorded_processes, folder)
    # While the lock is held, the recorded process id cannot have been reused.
    if folder.has_runner() and (state := folder.read_runner_state()):
        with suppress(ProcessLookupError):
            os.kill(state.pid, signal.SIGTERM)
        deadline = time.monotonic() + STOP_GRACE_SECONDS + 4
        while folder.has_runner() and time.monotonic() < deadline:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
    await asyncio.to_thread(kill_processes, folder, recorded)
    folder.runner_state.unlink(missing_ok=True)


def _agent_environment(folder: InstanceFolder, spec: InstanceSpec) -> dict[str, str]:
    seen = INSIDE if spec.is_sandboxed else folder
    own_programs = f"{seen.home}/.local/bin:" if spec.is_sandboxed else ""
    return {
        **({"NPM_CONFIG_PREFIX": f"{seen.home}/.local"} if spec.is_sandboxed else {}),
        **({} if spec.is_sandboxed else _servers_proxy(spec)),
        **spec.environment,
        **_passed_on(*_PASSED_ON),
        **process_environment(spec.resources),
        "PATH": f"{seen.programs}:{NODE.parent}:{own_programs}/usr/local/bin:/usr/bin:/bin",
        "OPENCLAW_PATH_BOOTSTRAPPED": "1",  # or it puts Node's folder, with its broken npm, first
        "HOME": str(seen.home),
        "OPENCLAW_STATE_DIR": str(seen.state),
        "OPENCLAW_CONFIG_PATH": str(seen.config),
        WORKSPACE_VARIABLE: str(seen.workspace),
        MARKER_VARIABLE: str(folder.path),
    }


def _servers_proxy(spec: InstanceSpec) -> dict[str, str]:
    """The server's proxy, for an agent that makes its own connections and has no other."""
    proxies = getproxies_environment()
    variables = {
        f"{scheme}_proxy": url if "://" in url else f"http://{url}"
        for scheme in ("http", "https")
        if (url := proxies.get(scheme))
    }
    if not variables or any(name.lower() in variables for name in spec.environment):
        return {}
    exempt = ",".join(filter(None, (proxies.get("no"), PROXY_VARIABLES["no_proxy"])))
    variables["no_proxy"] = "*" if proxies.get("no") == "*" else exempt
    in_capitals = {name.upper(): value for name, value in variables.items()}
    return variables | in_capitals | {"NODE_USE_ENV_PROXY": "1"}


def _passed_on(*names: str) -> dict[str, str]:
    return {name: os.environ[name] for name in names if name in os.environ}
