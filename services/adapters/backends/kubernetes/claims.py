"""Creates and resizes an instance's volume claims."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass

import structlog

from services.adapters.backends.interface import InstanceRef
from services.adapters.backends.kubernetes.cluster import Cluster, RefusedError
from services.adapters.backends.kubernetes.drift import amount_of
from services.adapters.backends.kubernetes.kinds import INSTANCE_LABEL, Kind, name_of
from services.adapters.backends.kubernetes.manifests import claim
from services.adapters.backends.kubernetes.mirror import Mirror
from services.adapters.backends.kubernetes.writer import Writer
from services.common.concurrency import Backoff
from services.common.loose_json import Json

log = structlog.get_logger()

MAX_RETRY_SECONDS = 60


@dataclass
class _Refusal:
    """A growth that the cluster has refused, and that is tried again with backoff."""

    size: str
    message: str
    backoff: Backoff
    is_due: bool = False


class Claims:
    def __init__(
        self,
        cluster: Cluster,
        mirror: Mirror,
        writer: Writer,
        storage_class: str | None,
        changed: Callable[[str], None],
    ) -> None:
        self._cluster = cluster
        self._mirror = mirror
        self._writer = writer
        self._storage_class = storage_class
        self._changed = changed
        self._refusals: dict[str, dict[str, _Refusal]] = {}  # by instance id and claim name

    async def apply(self, ref: InstanceRef, name: str, size: str) -> None:
        live = self._mirror.of(ref.id).get(name)
        if live and _is_bound(live) and amount_of(size) > amount_of(_request_of(live)):
            await self._grow(ref, live, size)
            return
        if self._refusals.get(ref.id, {}).pop(name, None):
            self._changed(ref.id)
        if live is None:
            await self._writer.write(ref, Kind.CLAIM, claim(ref, name, size, self._storage_class))
        elif _is_empty(live) and amount_of(size) < amount_of(_request_of(live)):
            await self._delete_if_empty(ref, name)  # its size is fixed, so it is made again

    def can_have_size(self, ref: InstanceRef, name: str, size: str) -> bool:
        """Whether the claim can be given this size, which it cannot if its volume is larger."""
        live = self._mirror.of(ref.id).get(name)
        return live is None or _is_empty(live) or amount_of(size) >= amount_of(_request_of(live))

    def warnings(self, ref: InstanceRef) -> list[str]:
        """Describe each claim whose volume is smaller than was asked for."""
        warnings = []
        for name, live in self._mirror.of(ref.id).items():
            capacity, request = live["status"]["capacity"]["storage"].text(), _request_of(live)
            if refusal := self._refusals.get(ref.id, {}).get(name):
                warnings.append(
                    f"The claim {name} cannot grow from {request} to {refusal.size}. "
                    f"{refusal.message} Roost keeps trying."
                )
            elif capacity and amount_of(capacity) < amount_of(request):
                warnings.append(f"The claim {name} has not yet grown from {capacity} to {request}.")
        return warnings

    def forget(self, instance_id: str) -> None:
        self._refusals.pop(instance_id, None)

    async def _grow(self, ref: InstanceRef, live: Json, size: str) -> None:
        """Ask for more storage. A refusal is not raised, since the agent can run without it."""
        name, refusals = name_of(live), self._refusals.setdefault(ref.id, {})
        last = refusals.get(name)
        if last and last.size == size and not last.is_due:
            return
        manifest = claim(ref, name, size, live["spec"]["storageClassName"].text())
        try:
            await self._writer.write(ref, Kind.CLAIM, manifest)
        except RefusedError as error:
            if error.status not in (403, 422):
                raise
            if not last:
                log.warning("A claim cannot grow.", instance=ref.name, claim=name, cause=str(error))
            backoff = last.backoff if last and last.size == size else Backoff(1, MAX_RETRY_SECONDS)
            refusal = refusals[name] = _Refusal(size, str(error), backoff)
            asyncio.get_running_loop().call_later(backoff.next_delay(), self._retry, ref, refusal)
            self._changed(ref.id)
        else:
            refusals.pop(name, None)

    def _retry(self, ref: InstanceRef, refusal: _Refusal) -> None:
        refusal.is_due = True
        self._changed(ref.id)

    async def _delete_if_empty(self, ref: InstanceRef, name: str) -> None:
        # List from the API server, since the cache may not yet show that the claim is bound.
        items, _ = await self._cluster.items(Kind.CLAIM, f"{INSTANCE_LABEL}={ref.id}")
        if any(name_of(item) == name and _is_empty(item) for item in items):
            await self._cluster.delete(Kind.CLAIM, name)


def _request_of(live: Json) -> str:
    return live["spec"]["resources"]["requests"]["storage"].text()


def _is_bound(live: Json) -> bool:
    return live["status"]["phase"].text() == "Bound"


def _is_empty(live: Json) -> bool:
    """Whether a claim has no volume, and names no volume or snapshot to get its data from."""
    sources = ("volumeName", "selector", "dataSource", "dataSourceRef")
    return live["status"]["phase"].text() == "Pending" and not any(live["spec"][s] for s in sources)
