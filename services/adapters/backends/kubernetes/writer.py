"""Applies an instance's objects, each only when it differs from what is wanted."""

from collections.abc import Mapping
from dataclasses import dataclass

import structlog

from services.adapters.backends.interface import InstanceSpec
from services.adapters.backends.kubernetes.cluster import Cluster, RefusedError
from services.adapters.backends.kubernetes.drift import amount_of, is_as_wanted
from services.adapters.backends.kubernetes.kinds import Kind, Manifest, is_deleting, version_of
from services.adapters.backends.kubernetes.manifests import claim, claim_sizes, manifests_of
from services.adapters.backends.kubernetes.mirror import Mirror
from services.common.loose_json import Json

log = structlog.get_logger()


@dataclass(frozen=True)
class _Write:
    manifest: Manifest
    mark: tuple[int, int]  # the cache's token before the write
    version: str  # the object's resource version after the write


class Writer:
    def __init__(
        self,
        cluster: Cluster,
        mirrors: Mapping[Kind, Mirror],
        default_image: str,
        storage_class: str | None,
        start_seconds: float,
    ) -> None:
        self._cluster = cluster
        self._mirrors = mirrors
        self._default_image = default_image
        self._storage_class = storage_class
        self._start_seconds = start_seconds
        self._writes: dict[str, dict[tuple[Kind, str], _Write]] = {}

    async def apply(self, spec: InstanceSpec) -> None:
        for name, size in claim_sizes(spec).items():
            await self._apply_claim(spec, name, size)
        for kind, manifest in manifests_of(spec, self._default_image, self._start_seconds):
            await self._write(spec.ref.id, kind, manifest)

    def forget(self, instance_id: str) -> None:
        self._writes.pop(instance_id, None)

    async def _apply_claim(self, spec: InstanceSpec, name: str, size: str) -> None:
        ref = spec.ref
        live = self._mirrors[Kind.CLAIM].of(ref.id).get(name)
        if live is None:
            await self._write(ref.id, Kind.CLAIM, claim(ref, name, size, self._storage_class))
            return
        # A claim's class is fixed, and its size can only grow, once it is bound.
        present = live["spec"]["resources"]["requests"]["storage"].text()
        if live["status"]["phase"].text() != "Bound" or amount_of(size) <= amount_of(present):
            return
        manifest = claim(ref, name, size, live["spec"]["storageClassName"].text())
        try:
            await self._write(ref.id, Kind.CLAIM, manifest)
        except RefusedError as error:
            if error.status not in (403, 422):
                raise
            # Log and go on: the user cannot lower the size again, so an error would block the
            # instance forever.
            log.warning("A claim cannot grow.", instance=ref.name, claim=name, cause=str(error))
            mark = self._mirrors[Kind.CLAIM].mark(name)
            self._writes[ref.id][Kind.CLAIM, name] = _Write(manifest, mark, version_of(live))

    async def _write(self, instance_id: str, kind: Kind, manifest: Manifest) -> None:
        name, mirror = manifest["metadata"]["name"], self._mirrors[kind]
        writes = self._writes.setdefault(instance_id, {})
        live, mark = mirror.of(instance_id).get(name, Json()), mirror.mark(name)
        last = writes.get((kind, name))
        if is_deleting(live):
            return  # it is recreated once it is gone
        if last and last.manifest == manifest:
            # Skip the write if the cache has not seen the last one yet, or shows its result.
            if last.mark == mark or last.version == version_of(live):
                return
            last = None
        # Trust the cache only if no different write came before, since it may lag behind one.
        if last is None and is_as_wanted(kind, manifest, live):
            return
        # Record an unknown outcome first, since a failed request may still have been applied.
        writes[kind, name] = _Write({}, mark, "")
        answer = await self._cluster.apply(kind, manifest)
        writes[kind, name] = _Write(manifest, mark, version_of(answer))
