"""The `Backend` implementation for Kubernetes."""

import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import replace

from services.adapters.backends.interface import (
    BackendError,
    InstanceRef,
    InstanceSpec,
    LogSource,
    Observation,
    Phase,
)
from services.adapters.backends.kubernetes.cluster import Cluster
from services.adapters.backends.kubernetes.kinds import (
    INSTANCE_LABEL,
    SSH_PORT,
    Kind,
    is_deleting,
    name_of,
)
from services.adapters.backends.kubernetes.logs import PodLog
from services.adapters.backends.kubernetes.manifests import object_name
from services.adapters.backends.kubernetes.mirror import WATCH_SECONDS, Mirror
from services.adapters.backends.kubernetes.observation import current_pod, observe
from services.adapters.backends.kubernetes.portforward import forward_port
from services.adapters.backends.kubernetes.writer import Writer
from services.adapters.backends.sockets import connect_tcp
from services.common.concurrency import Signal, Supervisor
from services.common.limits import DEFAULT_START_SECONDS
from services.common.loose_json import Json


class KubernetesBackend:
    """Runs each instance as a Deployment, and reads the fleet's state from a watch cache."""

    name = "kubernetes"
    is_local = False

    def __init__(
        self,
        cluster: Cluster,
        default_image: str,
        storage_class: str | None = None,
        watch_seconds: int = WATCH_SECONDS,
        start_seconds: float = DEFAULT_START_SECONDS,
    ) -> None:
        self.location = f"the Kubernetes namespace {cluster.namespace}"
        self.api_url: str | None = cluster.url
        self._cluster = cluster
        self._mirrors = {
            kind: Mirror(cluster, kind, self._note_change, watch_seconds) for kind in Kind
        }
        self._writer = Writer(cluster, self._mirrors, default_image, storage_class, start_seconds)
        self._known: set[str] = set()
        self._unreported: set[str] = set()
        self._has_changes = Signal()
        self._tasks = Supervisor()
        for kind, mirror in self._mirrors.items():
            self._tasks.keep_running(f"mirror {kind.plural}", mirror.run)

    async def watch(self, changed: Callable[[str], None]) -> None:
        while True:
            while self._unreported:
                changed(self._unreported.pop())
            await self._has_changes.wait()

    async def observe(self, ref: InstanceRef) -> Observation:
        self._known.add(ref.id)
        await self._await_first_lists()
        seen = observe(
            self._find(Kind.DEPLOYMENT, ref),
            self._mirrors[Kind.POD].of(ref.id).values(),
            self._mirrors[Kind.CLAIM].of(ref.id).values(),
        )
        for kind in (Kind.POD, Kind.DEPLOYMENT):
            if problem := self._mirrors[kind].problem:
                return replace(seen, phase=Phase.UNKNOWN, reason=problem, failing=False)
        return seen

    async def apply(self, spec: InstanceSpec) -> None:
        self._known.add(spec.ref.id)
        await self._await_first_lists()
        for mirror in self._mirrors.values():
            if not mirror.has_listed:
                raise BackendError(mirror.problem or "")
        await self._writer.apply(spec)

    async def remove(self, ref: InstanceRef, *, keep_data: bool) -> bool:
        self._writer.forget(ref.id)
        is_gone = True
        for kind in reversed(Kind):
            if kind is Kind.CLAIM and keep_data:
                continue
            if kind in (Kind.NETWORK_POLICY, Kind.CLAIM) and not is_gone:
                return False  # keep the network policy and the volumes until the pod is gone
            # List from the API server, since the cache may not yet show a new object.
            items, _ = await self._cluster.items(kind, f"{INSTANCE_LABEL}={ref.id}")
            for item in items:
                if kind is not Kind.POD and not is_deleting(item):
                    await self._cluster.delete(kind, name_of(item))
            is_gone = is_gone and not items
        if is_gone:
            self._known.discard(ref.id)
        return is_gone

    @asynccontextmanager
    async def dial(self, ref: InstanceRef) -> AsyncIterator[socket.socket]:
        await self._await_first_lists()
        if not (pod := self._pod_name(ref)):
            raise BackendError("The instance is not running.")
        if not self._cluster.is_inside:
            async with forward_port(self._cluster, pod, SSH_PORT) as sock:
                yield sock
        elif address := self._find(Kind.SERVICE, ref)["spec"]["clusterIP"].text():
            yield await connect_tcp(address, SSH_PORT)
        else:
            raise BackendError("The instance's Service has no address yet.")

    def logs(self, ref: InstanceRef) -> LogSource:
        return PodLog(self._cluster, lambda: self._pod_name(ref))

    async def check(self) -> None:
        await self._await_first_lists()
        for mirror in self._mirrors.values():
            if mirror.problem:
                raise BackendError(mirror.problem)

    async def close(self) -> None:
        """Stop watching and close the client. The agents keep running."""
        await self._tasks.close()
        await self._cluster.close()

    def _note_change(self, instance_id: str | None) -> None:
        self._unreported |= self._known if instance_id is None else self._known & {instance_id}
        self._has_changes.notify()

    async def _await_first_lists(self) -> None:
        """Wait for each cache's first list attempt. A failure counts, so the wait is bounded."""
        for mirror in self._mirrors.values():
            await mirror.has_tried.wait()

    def _find(self, kind: Kind, ref: InstanceRef) -> Json:
        return self._mirrors[kind].of(ref.id).get(object_name(ref), Json())

    def _pod_name(self, ref: InstanceRef) -> str:
        pods = self._mirrors[Kind.POD]
        if not pods.has_listed:
            raise BackendError(pods.problem or "Kubernetes has not answered yet. Try again.")
        return name_of(current_pod(pods.of(ref.id).values()))
