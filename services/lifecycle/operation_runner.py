"""Performs an instance's operations, one at a time. The replica that owns the instance runs it.

Each step is stored before it is taken, and can be taken again from its start. So after a crash the
next owner goes on where this one stopped.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import aclosing
from dataclasses import dataclass

from models import Instance, InstanceOperation, InstanceStatus, Snapshot, SnapshotStatus
from models import InstanceOperationKind as Kind
from models import InstanceOperationStatus as Status
from models import InstanceOperationStep as Step
from models.agents import MAIN_AGENT
from services.adapters.archive_stores.interface import ArchiveMissingError, StoreError
from services.adapters.gateway.client import GatewayError
from services.adapters.gateway.runs import session_key
from services.adapters.gateway.socket import GatewayLostError
from services.adapters.npm import InstallError
from services.adapters.openclaw.installer import OpenClawInstaller
from services.adapters.openclaw.package import KNOWN_VERSIONS, VERSIONS_ADVICE
from services.adapters.ssh.errors import SshError
from services.adapters.volumes.programs import ProgramLostError, UnpackMode, VolumeError, Volumes
from services.common.concurrency import Backoff, Signal, Supervisor
from services.events.topics import operations_topic
from services.events.wakeups import Wakeups
from services.fleet.reconciler import Progress, Reconciler
from services.fleet.releases import Release
from services.fleet.status import runs_agent
from services.fleet.volumes import InstanceVolumes
from services.lifecycle.archives import Archives
from services.lifecycle.notices import tell_sessions
from services.lifecycle.operation_store import OperationStore, open_operations
from services.lifecycle.schedules import SnapshotSchedules

POLL_SECONDS = 0.2
DELETION_POLL_SECONDS = 1
ATTEMPTS = 4  # at a step that a lost connection ends
MIN_WAIT_SECONDS = 600  # for a pod, whose image may have to be pulled


class StepFailedError(Exception):
    """A step cannot succeed. The message says why."""


_FINAL = (StepFailedError, VolumeError, ArchiveMissingError)
_WORTH_RETRYING = (StoreError, ProgramLostError, SshError, GatewayError, GatewayLostError)


@dataclass(frozen=True)
class OperationRunner:
    reconciler: Reconciler
    store: OperationStore
    schedules: SnapshotSchedules
    archives: Archives
    volumes: InstanceVolumes
    installer: OpenClawInstaller
    notify_session: Callable[[str, str], Awaitable[None]]
    wakeups: Wakeups
    start_seconds: float

    async def run(self) -> None:
        """The sweep wakes it while there is work, so an idle one makes no query."""
        fence = self.reconciler.fence
        with self.wakeups.listening(operations_topic(fence.name), Signal()) as signal:
            while await signal.wait():
                await self.schedules.fire_if_due(fence)
                while operation := await self._next():
                    await self._unless_deleted(operation)

    async def _next(self) -> InstanceOperation | None:
        fence = self.reconciler.fence
        waiting = await open_operations(fence.name).exclude(
            instance__status=InstanceStatus.DELETING
        )
        for operation in waiting:
            if operation.status is Status.RUNNING:
                return operation
        for operation in waiting:
            if await self.store.begin(fence, operation):
                return await InstanceOperation.get(id=operation.id)
        return None

    async def _unless_deleted(self, operation: InstanceOperation) -> None:
        alive = Instance.filter(id=operation.instance_id).exclude(status=InstanceStatus.DELETING)
        self.reconciler.is_in_operation = True
        try:
            async with Supervisor() as tasks:
                step = None
                while await alive.exists():
                    step = step or tasks.spawn(f"step of {operation.id}", self._attempt(operation))
                    if (await asyncio.wait([step], timeout=DELETION_POLL_SECONDS))[0]:
                        await step
                        return
        finally:
            self.reconciler.is_in_operation = False

    async def _attempt(self, operation: InstanceOperation) -> None:
        steps = {
            Step.INSTALLING: self._install,
            Step.SNAPSHOTTING: self._take_snapshot,
            Step.RESTORING: self._restore,
            Step.CHECKING: self._check,
            Step.ROLLING_BACK: self._roll_back,
        }
        backoff = Backoff(1, 10)
        for attempts_left in reversed(range(ATTEMPTS)):
            try:
                await steps[operation.step](operation)
                return
            except (*_FINAL, *_WORTH_RETRYING) as error:
                if isinstance(error, _FINAL) or not attempts_left:
                    await self._fail(operation, str(error))
                    return
            await asyncio.sleep(backoff.next_delay())

    async def _fail(self, operation: InstanceOperation, cause: str) -> None:
        fence, kept = self.reconciler.fence, operation.taken_snapshot_id
        if operation.step is Step.CHECKING:
            former = _release(await Snapshot.get(id=kept))
            error = f"{_release(operation).name} did not pass its check. {cause}"
            await self.store.enter(fence, operation, Step.ROLLING_BACK, release=former, error=error)
            return
        if operation.step is Step.ROLLING_BACK:
            cause = f"{operation.error} The rollback failed too. {cause} Restore {kept}."
        elif operation.step is Step.RESTORING and kept:
            cause = f"{cause} The files from before are also in {kept}."
        elif operation.step is Step.SNAPSHOTTING and operation.kind is not Kind.SNAPSHOT:
            cause = f"Nothing was changed, since no snapshot could be taken first. {cause}"
        await self.store.end(fence, operation, error=cause)

    # The steps. Each ends by storing the next one.

    async def _install(self, operation: InstanceOperation) -> None:
        version = _release(operation).openclaw_version
        try:
            if self.volumes.local:
                await self.installer.for_version(version).install()
        except InstallError as error:
            advice = "" if version in KNOWN_VERSIONS else f" {VERSIONS_ADVICE}"
            raise StepFailedError(
                f"Roost cannot install OpenClaw {version}: {error}.{advice}"
            ) from None
        await self.store.enter(self.reconciler.fence, operation, Step.SNAPSHOTTING)

    async def _take_snapshot(self, operation: InstanceOperation) -> None:
        fence = self.reconciler.fence
        snapshot = await Snapshot.get(id=operation.taken_snapshot_id)
        if snapshot.status is SnapshotStatus.PENDING:
            if not (operation.stops_agent or await self._is_reachable()):
                await self.store.enter(fence, operation, Step.SNAPSHOTTING)
                return
            instance, volumes = await self._open_volumes(without_agent=operation.stops_agent)
            await self.archives.take(snapshot, instance, volumes)
        if operation.kind is Kind.RESTORE:
            await self.store.enter(fence, operation, Step.RESTORING)
        elif operation.kind is Kind.UPGRADE:
            await self.store.enter(fence, operation, Step.CHECKING, release=_release(operation))
        else:
            await self.store.end(fence, operation)

    async def _restore(self, operation: InstanceOperation) -> None:
        snapshot = await _once_taken(operation.source_snapshot_id)
        is_clone = operation.kind is Kind.CLONE
        warnings = await self._unpack(
            snapshot, UnpackMode.CLONE if is_clone else UnpackMode.RESTORE
        )
        await tell_sessions(self.notify_session, operation, snapshot)
        release = _release(operation) if operation.release else None
        await self.store.end(self.reconciler.fence, operation, warnings=warnings, release=release)

    async def _check(self, operation: InstanceOperation) -> None:
        async for _, progress in self._progress():
            if progress.agent.value is InstanceStatus.FAILED:
                raise StepFailedError(progress.agent.reason)
            if progress.is_live and (gateway := self.reconciler.link.gateway):
                # This opens the main agent's database, and so shows that it was migrated.
                await gateway.call(
                    "chat.history", sessionKey=session_key(MAIN_AGENT, "main"), limit=1
                )
                await self.store.end(self.reconciler.fence, operation)
                return

    async def _roll_back(self, operation: InstanceOperation) -> None:
        snapshot = await Snapshot.get(id=operation.taken_snapshot_id)
        warnings = await self._unpack(snapshot, UnpackMode.RESTORE)
        error = f"{operation.error} The instance is back on {_release(snapshot).name}."
        await self.store.end(self.reconciler.fence, operation, error=error, warnings=warnings)

    async def _unpack(self, snapshot: Snapshot, mode: UnpackMode) -> list[str]:
        _, volumes = await self._open_volumes(without_agent=True)
        async with aclosing(self.archives.read(snapshot)) as archive:
            await volumes.unpack(archive, mode)
        return volumes.warnings

    async def _is_reachable(self) -> bool:
        """Whether the files can be read as the instance is now. One that starts is waited for."""
        if self.volumes.local:
            return True
        async for instance, progress in self._progress():
            if self.reconciler.link.ssh and not instance.maintenance:
                return runs_agent(instance)
            if not runs_agent(instance) or progress.agent.value is InstanceStatus.FAILED:
                break
        return False

    async def _open_volumes(self, *, without_agent: bool) -> tuple[Instance, Volumes]:
        instance = await Instance.get(id=self.reconciler.ref.id)
        if without_agent:
            async for instance, progress in self._progress():  # noqa: B007
                if progress.serves_files:
                    break
                if progress.seen.failing:
                    raise StepFailedError(f"Its files cannot be reached. {progress.seen.reason}")
        self.reconciler.fence.check()
        return instance, self.volumes.of(instance, self.reconciler.link.ssh)

    async def _progress(self) -> AsyncIterator[tuple[Instance, Progress]]:
        """Keep yielding how far the backend is with the latest generation, until time runs out.

        The time counts only from when running turns have ended, and the agent may start.
        """
        limit = max(2 * self.start_seconds, MIN_WAIT_SECONDS)
        deadline = time.monotonic() + limit
        while True:
            instance, progress = (
                await Instance.get(id=self.reconciler.ref.id),
                self.reconciler.progress,
            )
            if (
                progress is None
                or progress.generation != instance.generation
                or progress.seen.is_queued
            ):
                deadline = time.monotonic() + limit
            elif time.monotonic() > deadline:
                cause = progress.agent.reason or ""
                raise StepFailedError(
                    f"It was not ready after {limit:.0f} seconds. {cause}".strip()
                )
            else:
                yield instance, progress
            await asyncio.sleep(POLL_SECONDS)


async def _once_taken(snapshot_id: str | None) -> Snapshot:
    """A clone's snapshot is taken by the owner of its source."""
    while snapshot := await Snapshot.get_or_none(id=snapshot_id):
        if snapshot.status is SnapshotStatus.READY:
            return snapshot
        if snapshot.status is SnapshotStatus.FAILED:
            raise StepFailedError(f"No snapshot of the source could be taken. {snapshot.error}")
        if snapshot.is_deleted:
            break
        await asyncio.sleep(POLL_SECONDS)
    raise StepFailedError("The snapshot, or the instance that it is of, was deleted.")


def _release(row: Snapshot | InstanceOperation) -> Release:
    return Release.model_validate_json(row.release or "")
