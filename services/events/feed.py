"""One upstream reader per stream, shared by all its subscribers in this process.

A subscriber holds a position, not a queue. Near the head it reads from a small window in memory.
Further back it reads from the source, so a slow subscriber costs no memory and delays nobody.
"""

import asyncio
from bisect import bisect_right
from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing
from operator import attrgetter
from typing import Generic, Protocol, TypeVar

from services.common.concurrency import Signal, SignalGroup, Supervisor

WINDOW_BYTES = 2 << 20
ENTRY_OVERHEAD_BYTES = 1000
BATCH_LENGTH = 500
_POSITION = attrgetter("position")


class Entry(Protocol):
    """An item of a stream, such as an event or a log line."""

    @property
    def position(self) -> int:
        """Its place in the stream. Positions increase, and may have gaps."""

    @property
    def size(self) -> int:
        """Roughly the bytes of its content."""


E = TypeVar("E", bound=Entry)
E_co = TypeVar("E_co", bound=Entry, covariant=True)


class Source(Protocol[E_co]):
    """The storage that a feed reads a stream's entries from."""

    async def head(self) -> int:
        """The position of the latest entry."""

    async def read(self, after: int) -> Sequence[E_co]:
        """The next few stored entries, or none at the head."""

    def follow(self, after: int) -> AsyncGenerator[Sequence[E_co]]:
        """Yield all later entries as they arrive, without end."""


class _Feed(Generic[E]):
    def __init__(self, source: Source[E], max_bytes: int) -> None:
        self.grown = SignalGroup()
        self.head = -1  # until it is known
        self._max_bytes = max_bytes
        self._source = source
        self._window: list[E] = []
        self._window_bytes = 0
        self._floor: int | None = None  # the window holds every entry after this position

    async def read(self, after: int) -> Sequence[E]:
        while (floor := self._floor) is None or after < floor:
            stored = await self._source.read(after)
            if stored or floor is None:
                return stored
            after = floor
        start = bisect_right(self._window, after, key=_POSITION)
        return self._window[start : start + BATCH_LENGTH]

    async def fill(self) -> None:
        if self._floor is None:
            self._floor = self.head = await self._source.head()
            self.grown.notify()
        async with aclosing(self._source.follow(self.head)) as batches:
            async for batch in batches:
                self.extend(batch[bisect_right(batch, self.head, key=_POSITION) :])

    def extend(self, entries: Sequence[E]) -> None:
        if entries:
            if self.grown.all_wait:  # every subscriber has read the window, so empty it
                self._window, self._window_bytes, self._floor = [], 0, self.head
            self.head = entries[-1].position
            self._window.extend(entries)
            self._window_bytes += _size_of(entries)
            while self._window_bytes > self._max_bytes:
                self._drop_older_half()
            self.grown.notify()

    def _drop_older_half(self) -> None:
        dropped = self._window[: (len(self._window) + 1) // 2]
        del self._window[: len(dropped)]
        self._window_bytes -= _size_of(dropped)
        self._floor = dropped[-1].position


def _size_of(entries: Sequence[Entry]) -> int:
    return sum(entry.size + ENTRY_OVERHEAD_BYTES for entry in entries)


class Feeds(Generic[E]):
    """The open feeds of this process, by key. A feed lasts while it has subscribers."""

    def __init__(self, tasks: Supervisor, window_bytes: int = WINDOW_BYTES) -> None:
        self._tasks = tasks
        self._window_bytes = window_bytes
        self._open: dict[str, tuple[_Feed[E], asyncio.Task[None]]] = {}

    def keys(self) -> list[str]:
        return list(self._open)

    def head_of(self, key: str) -> int:
        return self._open[key][0].head if key in self._open else -1

    def offer(self, key: str, after: int, entries: Sequence[E]) -> bool:
        """Add newly stored entries to a feed if they follow its head. Returns whether they did."""
        if is_next := self.head_of(key) == after:
            self._open[key][0].extend(entries)
        return is_next

    async def follow(
        self, key: str, source: Source[E], after: int, signal: Signal
    ) -> AsyncGenerator[Sequence[E]]:
        """Yield every entry after a position, once and in order.

        The caller can interrupt a wait by notifying `signal`, and then gets an empty batch.
        """
        if key not in self._open:
            feed = _Feed(source, self._window_bytes)
            self._open[key] = feed, self._tasks.keep_running(f"feed of {key}", feed.fill)
        feed, filler = self._open[key]
        try:
            with feed.grown.listening(signal):
                while True:
                    batch = () if after == feed.head else await feed.read(after)
                    if not batch:
                        await signal.wait()
                        batch = await feed.read(after)
                    if batch:
                        after = batch[-1].position
                    yield batch
                    if len(batch) == BATCH_LENGTH:
                        await asyncio.sleep(0)  # a long catch-up must not hog the event loop
        finally:
            if not feed.grown:
                del self._open[key]
                filler.cancel()
