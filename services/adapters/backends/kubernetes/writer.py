"""Writes an instance's objects, each only when it differs from what is wanted."""

from collections.abc import Mapping
from dataclasses import dataclass

import structlog

from services.adapters.backends.interface import InstanceRef
from services.adapters.backends.kubernetes.cluster import Cluster, RefusedError
from services.adapters.backends.kubernetes.drift import is_as_wanted
from services.adapters.backends.kubernetes.kinds import (
    Kind,
    Manifest,
    is_deleting,
    name_of,
    version_of,
)
from services.adapters.backends.kubernetes.mirror import Mirror
from services.adapters.backends.kubernetes.repair import (
    must_be_recreated,
    removal_patch,
    replacement_patch,
)
from services.common.loose_json import Json

log = structlog.get_logger()


@dataclass(frozen=True)
class _Write:
    manifest: Manifest
    mark: tuple[int, int]  # the cache's token before the write
    version: str  # the object's resource version after the write


class Writer:
    def __init__(self, cluster: Cluster, mirrors: Mapping[Kind, Mirror]) -> None:
        self._cluster = cluster
        self._mirrors = mirrors
        self._writes: dict[str, dict[tuple[Kind, str], _Write]] = {}

    async def write(self, ref: InstanceRef, kind: Kind, manifest: Manifest) -> None:
        name, mirror = manifest["metadata"]["name"], self._mirrors[kind]
        writes = self._writes.setdefault(ref.id, {})
        live, mark = mirror.of(ref.id).get(name, Json()), mirror.mark(name)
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
        answer = await self._apply(kind, manifest, is_cached=bool(live))
        if removals := removal_patch(kind, manifest, answer, live):
            answer = await self._cluster.patch(kind, name, removals)
        writes[kind, name] = _Write(manifest, mark, version_of(answer))

    def forget(self, instance_id: str) -> None:
        self._writes.pop(instance_id, None)

    async def _apply(self, kind: Kind, manifest: Manifest, *, is_cached: bool) -> Json:
        """Apply a manifest, and undo any edit by hand that makes the server refuse it."""
        try:
            return await self._cluster.apply(kind, manifest)
        except RefusedError as error:
            # A claim is never replaced. One that is not cached may only have lost its labels.
            may_repair = not is_cached if kind is Kind.CLAIM else error.status == 422
            if not (may_repair and (live := await self._restore_labels(kind, manifest))):
                raise
            if kind is Kind.CLAIM:
                return live
            log.warning("Replacing an object.", kind=kind.title, cause=str(error))
        if must_be_recreated(kind, manifest, live):
            await self._cluster.delete(kind, name_of(live))
        else:
            await self._cluster.patch(kind, name_of(live), replacement_patch(manifest, live))
        return await self._cluster.apply(kind, manifest)

    async def _restore_labels(self, kind: Kind, manifest: Manifest) -> Json | None:
        """Label an object, if it exists. This also reads it, for which Roost has no right."""
        name, labels = manifest["metadata"]["name"], manifest["metadata"]["labels"]
        try:
            return await self._cluster.patch(kind, name, {"metadata": {"labels": labels}})
        except RefusedError:
            return None
