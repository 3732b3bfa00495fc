"""The `Backend` implementation for Kubernetes."""

import asyncio
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

from services.adapters.backends.interface import (
    BackendError,
    InstanceRef,
    InstanceSpec,
    Observation,
    Phase,
)
from services.adapters.backends.kubernetes.claims import Claims
from services.adapters.backends.kubernetes.cluster import Cluster, RefusedError
from services.adapters.backends.kubernetes.endings import (
    container_of,
    ending_of,
    explain_ending,
    may_lack_agents_lines,
)
from services.adapters.backends.kubernetes.kinds import (
    INSTANCE_LABEL,
    SSH_PORT,
    Kind,
    is_deleting,
    name_of,
    object_name,
)
from services.adapters.backends.kubernetes.layout import Layout, layout_of
from services.adapters.backends.kubernetes.logs import PodLog
from services.adapters.backends.kubernetes.manifests import PodSettings, manifests_of
from services.adapters.backends.kubernetes.mirror import WATCH_SECONDS, Mirror
from services.adapters.backends.kubernetes.observation import (
    current_pod,
    explain_deletion,
    explain_pause,
    observe,
)
from services.adapters.backends.kubernetes.pod_options import PodOptions
from services.adapters.backends.kubernetes.portforward import forward_port
from services.adapters.backends.kubernetes.writer import Writer
from services.adapters.backends.sockets import connect_tcp
from services.common.concurrency import Signal, Supervisor
from services.common.limits import DEFAULT_START_SECONDS
from services.common.loose_json import Json
from services.common.quantities import Storage

CRASH_LOG_LINES = 2000  # sshd logs about that many in a quarter of an hour of Roost's polls
CRASH_LOG_SECONDS = 3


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
        pod_options: PodOptions | None = None,
    ) -> None:
        self.location = f"the Kubernetes namespace {cluster.namespace}"
        self.api_url: str | None = cluster.url
        self.default_image: str | None = default_image
        self._cluster = cluster
        self._mirrors = {
            kind: Mirror(cluster, kind, self._note_change, watch_seconds) for kind in Kind
        }
        self._writer = Writer(cluster, self._mirrors)
        self._claims = Claims(
            cluster, self._mirrors[Kind.CLAIM], self._writer, storage_class, self._note_change
        )
        self._settings = PodSettings(default_image, start_seconds, pod_options or PodOptions())
        self._explanations: dict[str, tuple[object, str]] = {}  # of each instance's last ending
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
        pods = list(self._mirrors[Kind.POD].of(ref.id).values())
        explanation = await self._explain_from_log(ref, current_pod(pods))
        seen = observe(
            self._find(Kind.DEPLOYMENT, ref),
            pods,
            self._mirrors[Kind.CLAIM].of(ref.id).values(),
            explanation,
        )
        for kind in (Kind.POD, Kind.DEPLOYMENT):
            if problem := self._mirrors[kind].problem:
                return replace(seen, phase=Phase.UNKNOWN, reason=problem, failing=False)
        return replace(seen, warning=" ".join(self._warnings(ref)) or None)

    async def apply(self, spec: InstanceSpec) -> None:
        self._known.add(spec.ref.id)
        await self._await_first_lists()
        for mirror in self._mirrors.values():
            if not mirror.has_listed:
                raise BackendError(mirror.problem or "")
        ref, layout = spec.ref, self._layout(spec.ref)
        try:
            for name, size in layout.claim_sizes(ref, spec.storage).items():
                await self._claims.apply(ref, name, size)
            for kind, manifest in manifests_of(spec, self._settings, layout).items():
                await self._writer.write(ref, kind, manifest)
        except RefusedError:
            with suppress(BackendError):  # report the first refusal
                await self._stop_if_wanted(spec)
            raise

    def can_shrink_to(self, ref: InstanceRef, storage: Storage) -> bool:
        claims = self._mirrors[Kind.CLAIM]
        if claims.problem or not claims.has_listed:
            return False
        sizes = self._layout(ref).claim_sizes(ref, storage)
        return all(self._claims.can_have_size(ref, name, size) for name, size in sizes.items())

    async def remove(self, ref: InstanceRef, *, keep_data: bool) -> bool:
        self._writer.forget(ref.id)
        self._claims.forget(ref.id)
        self._explanations.pop(ref.id, None)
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

    def logs(self, ref: InstanceRef) -> PodLog:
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

    async def _explain_from_log(self, ref: InstanceRef, pod: Json) -> str | None:
        """Explain an ending from the log, once, if sshd's lines crowd its termination message."""
        container = container_of(pod)
        if not may_lack_agents_lines(ending := ending_of(container)):
            return None
        explained, explanation = self._explanations.get(ref.id, (None, ""))
        if explained != ending.value:
            lines, previous = [], not container["state"]["terminated"]
            with suppress(BackendError, TimeoutError):  # the termination message must then do
                async with asyncio.timeout(CRASH_LOG_SECONDS):
                    lines = await self.logs(ref).last_lines(CRASH_LOG_LINES, previous=previous)
            explanation = explain_ending(ending, lines)
            self._explanations[ref.id] = ending.value, explanation
        return explanation

    async def _stop_if_wanted(self, spec: InstanceSpec) -> None:
        """Scale a stopped instance to zero, for when its Deployment could not be applied."""
        if not spec.running and self._find(Kind.DEPLOYMENT, spec.ref)["spec"]["replicas"]:
            no_pods = {"spec": {"replicas": 0}}
            await self._cluster.patch(Kind.DEPLOYMENT, object_name(spec.ref), no_pods)

    def _layout(self, ref: InstanceRef) -> Layout:
        claims = self._mirrors[Kind.CLAIM].of(ref.id)
        return layout_of(ref, self._find(Kind.DEPLOYMENT, ref), claims)

    def _warnings(self, ref: InstanceRef) -> list[str]:
        warnings = self._claims.warnings(ref)
        if (deployment := self._find(Kind.DEPLOYMENT, ref))["spec"]["paused"]:
            warnings.append(explain_pause(deployment))
        has_pod = bool(self._mirrors[Kind.POD].of(ref.id))
        for kind, mirror in self._mirrors.items():
            if kind is not Kind.POD and (kind is not Kind.CLAIM or has_pod):
                deleting = filter(is_deleting, mirror.of(ref.id).values())
                warnings += [explain_deletion(kind, item) for item in deleting]
        return warnings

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
