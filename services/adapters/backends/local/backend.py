"""The `Backend` implementation for local processes."""

import asyncio
import os
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import replace
from pathlib import Path

import structlog

from services.adapters.backends.interface import (
    BackendError,
    InstanceRef,
    InstanceSpec,
    LogSource,
    Observation,
    Phase,
)
from services.adapters.backends.local.bubblewrap import Bubblewrap
from services.adapters.backends.local.folder import InstanceFolder, RunnerState, servers_lock
from services.adapters.backends.local.launcher import start_runner, stop_runner
from services.adapters.backends.local.logfile import LogReader, LogWriter
from services.adapters.backends.local.sandbox_layout import ssh_address
from services.adapters.backends.local.volume_access import LocalVolumeAccess
from services.adapters.backends.sockets import connect_tcp, connect_unix
from services.adapters.npm import InstallError
from services.adapters.openclaw.console import correct_refusal
from services.adapters.openclaw.installer import OpenClawInstaller
from services.adapters.openclaw.plugins import copy_plugins
from services.common.concurrency import Supervisor
from services.common.errors import SetupError
from services.common.limits import Limits
from services.common.private_files import FileLock, overwrite_json, remove_tree, write_private
from services.common.quantities import Storage

log = structlog.get_logger()

POLL_SECONDS = 0.2
_QUEUED = "Waiting for other agents on this machine to finish starting."


class LocalBackend:
    """Runs each instance as processes in a folder of its own, in a sandbox or on the host."""

    name = "local"
    api_url: str | None = None
    is_local = True
    default_image: str | None = None

    def __init__(
        self,
        instances_dir: Path,
        installer: OpenClawInstaller,
        limits: Limits | None = None,
        *,
        may_sandbox: bool = False,
    ) -> None:
        self.location = f"the folder {instances_dir} on {socket.gethostname()}"
        self._root = instances_dir
        self._installer = installer
        self.sandbox = Bubblewrap(installer.command, instances_dir.parent, is_enabled=may_sandbox)
        self.volume_access = LocalVolumeAccess(instances_dir, self.sandbox)
        self._limits = limits or Limits()
        self._tasks = Supervisor()
        self._reported: dict[str, Observation] = {}
        self._installing: dict[str, asyncio.Task[None]] = {}  # by version
        self._installations: dict[str, Observation] = {}  # by version
        self._awaiting_install: dict[str, tuple[str, str]] = {}  # instance id to boot and version
        instances_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._servers_lock = FileLock(servers_lock(instances_dir))
        if not self._servers_lock.acquire(shared=True):
            raise SetupError("A Roost is still stopping the instances here. Try again shortly.")

    async def watch(self, changed: Callable[[str], None]) -> None:
        while True:
            await asyncio.sleep(POLL_SECONDS)
            for instance_id, reported in self._reported.items():
                if self._read_observation(instance_id) != reported:
                    changed(instance_id)

    async def observe(self, ref: InstanceRef) -> Observation:
        self._reported[ref.id] = self._read_observation(ref.id)
        return self._reported[ref.id]

    async def apply(self, spec: InstanceSpec) -> None:
        try:
            await self._apply(spec)
        except OSError as error:
            raise BackendError(f"The instance's files cannot be written: {error}.") from error

    def can_shrink_to(self, ref: InstanceRef, storage: Storage) -> bool:
        return False  # local instances have no volumes, and their recorded sizes only grow

    async def remove(self, ref: InstanceRef, *, keep_data: bool) -> bool:
        folder = self._folder(ref.id)
        await stop_runner(folder)
        self._reported.pop(ref.id, None)  # or `watch` would recreate a lock file during the removal
        try:
            if keep_data:
                folder.config.unlink(missing_ok=True)  # it may hold secrets
                log.info("The instance's data is kept.", instance=ref.name, folder=str(folder.path))
            elif folder.path.exists():
                await asyncio.to_thread(remove_tree, folder.path)
        except OSError as error:
            raise BackendError(f"The instance's files cannot be removed: {error}.") from error
        self._awaiting_install.pop(ref.id, None)
        return True

    @asynccontextmanager
    async def dial(self, ref: InstanceRef) -> AsyncIterator[socket.socket]:
        folder = self._folder(ref.id)
        if (state := folder.read_runner_state()) is None:
            raise BackendError("The instance is not running.")
        if state.ssh_port:
            sock = await connect_tcp("127.0.0.1", state.ssh_port)
        else:
            with ssh_address(folder) as address:
                sock = await connect_unix(address)
        yield sock

    def logs(self, ref: InstanceRef) -> LogSource:
        return LogReader(self._folder(ref.id).logs)

    async def check(self) -> None:
        if not os.access(self._root, os.W_OK):
            raise BackendError("The folder for instances cannot be written.")

    async def close(self) -> None:
        """Stop the agents if no other server uses them, so that Ctrl-C leaves nothing running."""
        await self._tasks.close()
        with self._servers_lock:
            if self._servers_lock.acquire():
                folders = [InstanceFolder(path.parent) for path in self._root.glob("*/runner.json")]
                await asyncio.gather(*map(stop_runner, folders))

    async def _apply(self, spec: InstanceSpec) -> None:
        folder = self._folder(spec.ref.id)
        state, has_runner = folder.read_runner_state(), folder.has_runner()
        is_current = has_runner and spec.running and state is not None and state.boot == spec.boot
        if not is_current and (has_runner or state):
            await stop_runner(folder)
            if not has_runner:
                LogWriter(folder.logs).note("The instance's process had gone, and is replaced.")
        folder.create()
        if is_current and folder.config.exists():
            # An adopted agent may lack a plugin that the config is about to name.
            await asyncio.to_thread(
                copy_plugins, folder.path if spec.is_sandboxed else folder.state
            )
            overwrite_json(folder.config, spec.config)
        else:
            write_private(folder.config, spec.config)
        write_private(folder.authorized_keys, "".join(f"{key}\n" for key in spec.authorized_keys))
        if is_current:
            return
        installer = self._installer.for_version(spec.openclaw_version)
        if spec.running and not installer.is_installed:
            self._await_install(spec, installer)
            return
        self._awaiting_install.pop(spec.ref.id, None)
        if spec.running:
            await start_runner(folder, spec, installer.command, self._limits, self.sandbox)

    def _await_install(self, spec: InstanceSpec, installer: OpenClawInstaller) -> None:
        # After a failure, only a new instance, start or restart tries again.
        version, installing = installer.version, self._installing.get(installer.version)
        is_new_request = self._awaiting_install.get(spec.ref.id) != (spec.boot, version)
        self._awaiting_install[spec.ref.id] = spec.boot, version
        if is_new_request and (installing is None or installing.done()):
            self._installations[version] = Observation(Phase.PENDING)
            self._installing[version] = self._tasks.spawn(
                f"install OpenClaw {version}", self._install(installer)
            )

    async def _install(self, installer: OpenClawInstaller) -> None:
        def report(seen: Observation) -> None:
            self._installations[installer.version] = seen

        try:
            await installer.install(lambda step: report(Observation(Phase.PENDING, reason=step)))
            report(Observation(Phase.ABSENT))
        except InstallError as error:
            reason = (
                f"OpenClaw could not be installed: {error}. Check the network and npm's settings, "
                "then try again with `startInstance`."
            )
            log.error(reason)
            report(Observation(Phase.PENDING, reason=reason, failing=True))

    def _read_observation(self, instance_id: str) -> Observation:
        if awaited := self._awaiting_install.get(instance_id):
            boot, version = awaited
            return replace(self._installations[version], boot=boot)
        folder = self._folder(instance_id)
        state = folder.read_runner_state()
        if not folder.has_runner():
            # A runner that died may have left its agent behind.
            return Observation(Phase.TERMINATING if state else Phase.ABSENT)
        if state is None:
            return Observation(Phase.PENDING)
        return Observation(
            Phase.UP if state.agent_pid else Phase.PENDING,
            boot=state.boot,
            endpoint=_endpoint_in(state),
            reason=_reason_in(state),
            failing=state.failing,
            process=f"{state.pid}:{state.starts or state.agent_pid}",
            is_queued=state.is_queued,
        )

    def _folder(self, instance_id: str) -> InstanceFolder:
        return InstanceFolder(self._root / instance_id)


def _endpoint_in(state: RunnerState) -> str | None:
    """A sandbox's SSH server comes and goes with its agent."""
    if state.ssh_port:
        return f"{state.pid}:{state.ssh_port}"
    return f"{state.pid}:sandbox-{state.starts}" if state.agent_pid else None


def _reason_in(state: RunnerState) -> str | None:
    if state.starts is None and state.last_exit:
        return correct_refusal(state.last_exit)
    if state.is_queued:
        return f"{state.last_exit or ''} {_QUEUED}".strip()
    return state.last_exit
