"""One execution and one encoding of an item, for all subscribers with the same selection.

Only that work is shared. Each subscriber has their own authorized stream, and a result is cached
by the identity of the item that this stream yielded. Results do not depend on the viewer, since
projections read only plain fields.
"""

import asyncio
import weakref
from collections.abc import AsyncGenerator, Awaitable, Callable, Hashable
from contextlib import aclosing
from functools import partial
from typing import Any

import orjson

from roost.http.projection import Projection

Outlet = Callable[[bytes], Awaitable[None]]  # sends a result's JSON to one subscriber

GENERATION_BYTES = 4 << 20
MIN_ENTRY_BYTES = 4000  # the least that an entry counts for, which bounds their number
_END = object()


class Selection:
    def __init__(self, root_key: str, project: Projection) -> None:
        self.root_key = root_key
        self.project = project


class Sharing:
    """Caches the encoded result of each item and selection."""

    def __init__(self) -> None:
        self._selections = weakref.WeakValueDictionary[Hashable, Selection]()
        # Two-generation cache. An entry is dropped when its item is freed or its generation is
        # evicted.
        self._newer: dict[tuple[int, int], tuple[Callable[[], Any], Callable[[], Any], bytes]] = {}
        self._older = self._newer.copy()
        self._bytes_left = GENERATION_BYTES

    def selection(self, key: Hashable, root_key: str, project: Projection) -> Selection:
        return self._selections.setdefault(key, Selection(root_key, project))

    async def deliver(
        self, items: AsyncGenerator[Any], selection: Selection, outlet: Outlet
    ) -> AsyncGenerator[Any]:
        """Send items straight to the outlet, and yield those that need executing in full."""

        async def send_all() -> Any:
            async for item in items:
                if not (result := self.result_of(item, selection)):
                    return item
                await outlet(result)
            return _END

        async with aclosing(items):
            # A separate task, so that a wake-up does not resume all of Strawberry's generators.
            while (item := await asyncio.create_task(send_all(), name="deliver")) is not _END:
                yield item

    def result_of(self, item: object, selection: Selection) -> bytes | None:
        key = id(item), id(selection)
        known = self._newer.get(key) or self._older.get(key)
        if known and known[0]() is item and known[1]() is selection:  # an id can be reused
            return known[2]
        try:
            result = orjson.dumps({"data": {selection.root_key: selection.project(item)}})
        except Exception:
            return None
        if type(item).__weakrefoffset__:
            result = bytes(memoryview(result))  # copy, to free orjson's spare kilobyte or more
            forget = partial(self._newer.pop, key)  # the dead weakref is `pop`'s default
            self._newer[key] = weakref.ref(item, forget), weakref.ref(selection), result
            self._bytes_left -= max(len(result), MIN_ENTRY_BYTES)
            if self._bytes_left < 0:
                self._older.clear()
                self._older, self._newer, self._bytes_left = self._newer, {}, GENERATION_BYTES
        return result
