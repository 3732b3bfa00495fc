"""An in-memory cache of the fleet's objects of one kind, kept current by list-and-watch."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable

import structlog

from services.adapters.backends.interface import BackendError
from services.adapters.backends.kubernetes.cluster import Cluster, RefusedError
from services.adapters.backends.kubernetes.kinds import (
    MANAGER,
    MANAGER_LABEL,
    Kind,
    instance_of,
    name_of,
    version_of,
)
from services.adapters.backends.lines import LineSplitter
from services.common.concurrency import Backoff
from services.common.loose_json import Json

log = structlog.get_logger()

WATCH_SECONDS = 40  # the server ends a watch then, so a longer silence is a dead connection
STABLE_SECONDS = 1
MAX_EVENT_BYTES = 8 << 20
_SELECTOR = f"{MANAGER_LABEL}={MANAGER}"


class Mirror:
    def __init__(
        self,
        cluster: Cluster,
        kind: Kind,
        changed: Callable[[str | None], None],  # None means that every instance may have changed
        watch_seconds: int,
    ) -> None:
        self.has_tried = asyncio.Event()
        self.has_listed = False
        self.problem: str | None = None  # while set, the cache may be stale
        self._cluster = cluster
        self._kind = kind
        self._changed = changed
        self._watch_seconds = watch_seconds
        self._items: dict[str, dict[str, Json]] = {}  # by instance id and name
        self._owners: dict[str, str] = {}
        self._lists = 0
        self._events: Counter[str] = Counter()

    def of(self, instance_id: str) -> dict[str, Json]:
        return self._items.get(instance_id, {})

    def mark(self, name: str) -> tuple[int, int]:
        """A token that changes with each watch event for this object, and with each new list."""
        return self._lists, self._events[name]

    async def run(self) -> None:
        backoff, version = Backoff(0.2, 10), ""
        while True:
            started = time.monotonic()
            try:
                version = await self._watch(version or await self._list())
            except BackendError as error:
                # A broken watch is not yet an outage: list again, and report only if that fails.
                version = ""
                log.debug("A watch broke.", kind=self._kind.title, cause=str(error))
            if not self.problem and time.monotonic() - started > STABLE_SECONDS:
                backoff.reset()
            else:
                await asyncio.sleep(backoff.next_delay())

    async def _list(self) -> str:
        try:
            items, version = await self._cluster.items(self._kind, _SELECTOR)
        except BackendError as error:
            if not self.problem:
                log.warning("A list failed.", kind=self._kind.title, cause=str(error))
            self._report(str(error))
            raise
        self._items, self._owners = {}, {}
        self._lists += 1
        self._events.clear()
        for item in items:
            self._put(item)
        self.has_listed = True
        self._report(None)
        return version

    def _report(self, problem: str | None) -> None:
        self.has_tried.set()
        if not (problem and self.problem):
            self.problem = problem
            self._changed(None)

    async def _watch(self, version: str) -> str:
        query: dict[str, str | int] = {
            "watch": "true",
            "labelSelector": _SELECTOR,
            "resourceVersion": version,
            "allowWatchBookmarks": "true",
            "timeoutSeconds": self._watch_seconds,
        }
        splitter, silence = LineSplitter(MAX_EVENT_BYTES), self._watch_seconds * 1.25
        async with self._cluster.stream(self._kind, query=query, silence=silence) as chunks:
            async for chunk in chunks:
                for event in map(Json.parse, splitter.feed(chunk)):
                    self._apply_event(event["type"].text(), event["object"])
                    version = version_of(event["object"])
        return version

    def _apply_event(self, change: str, item: Json) -> None:
        if change == "BOOKMARK":
            return
        if change not in ("ADDED", "MODIFIED", "DELETED"):
            raise RefusedError(item["code"].count(), item["message"].text())
        name = name_of(item)
        self._events[name] += 1
        if (owner := self._owners.pop(name, None)) is not None:
            del self._items[owner][name]
            if not self._items[owner]:
                del self._items[owner]
            self._changed(owner)
        if change != "DELETED":
            self._put(item)
            self._changed(instance_of(item))

    def _put(self, item: Json) -> None:
        if isinstance(metadata := item["metadata"].value, dict):
            metadata.pop("managedFields", None)  # saves half of an object's size
        self._owners[name_of(item)] = instance_of(item)
        self._items.setdefault(instance_of(item), {})[name_of(item)] = item
