"""An instance's log, read from its pod's current and previous containers.

A line's position is its timestamp, increased where needed to exceed the previous line's. So every
reader computes the same positions, and they keep increasing in a new container or pod.
"""

import asyncio
import re
from collections import deque
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, aclosing, suppress
from datetime import UTC, datetime
from functools import lru_cache

from services.adapters.backends.interface import BackendError, RawLogLine
from services.adapters.backends.kubernetes.cluster import (
    REQUEST_SECONDS,
    Cluster,
    Query,
    RefusedError,
)
from services.adapters.backends.kubernetes.kinds import CONTAINER, Kind
from services.adapters.backends.lines import LineSplitter
from services.common.concurrency import Backoff
from services.storage.cursors import invalid_cursor

POSITIONS_PER_SECOND = 10**15  # room for a million lines with the same nanosecond
LAST_POSITION = 2**35 * POSITIONS_PER_SECOND
READ_BYTES = 1 << 20
SILENCE_SECONDS = 60  # reopen the log after this, since a dead connection looks like a quiet log
_STAMP = re.compile(r"(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:\.(\d{1,9}))?(Z|[-+]\d\d:\d\d) ?")


@lru_cache(maxsize=256)
def _position_of(second: str, zone: str) -> int:
    return int(datetime.fromisoformat(second + zone).timestamp()) * POSITIONS_PER_SECOND


class LineNumberer:
    """Turns one container's timestamped output into lines with positions."""

    def __init__(self) -> None:
        self._splitter = LineSplitter()
        self._position = 0

    def feed(self, data: bytes) -> list[RawLogLine]:
        return self._number(self._splitter.feed(data))

    def finish(self) -> list[RawLogLine]:
        return self._number(self._splitter.finish())

    def _number(self, raw_lines: list[bytes]) -> list[RawLogLine]:
        lines = []
        for raw in raw_lines:
            text = raw.decode(errors="replace")
            if not (stamp := _STAMP.match(text)):
                continue  # the kubelet's own error, such as about a container that is gone
            second, fraction, zone = stamp.groups("")
            position = _position_of(second, zone) + int(fraction.ljust(15, "0"))
            self._position = max(position, self._position + 1)
            time = datetime.fromisoformat(stamp[0].rstrip())
            lines.append(RawLogLine(self._position, time, text[stamp.end() :]))
        return lines


class PodLog:
    """The `LogSource` of an instance on Kubernetes."""

    def __init__(self, cluster: Cluster, pod_name: Callable[[], str]) -> None:
        self._cluster = cluster
        self._pod_name = pod_name

    async def head(self) -> int:
        return await self.position_before_last(0)

    async def position_before_last(self, lines: int) -> int:
        # A tail may begin among equal timestamps, so use it only to find where to start counting.
        rough = await self._last_positions(lines + 1, {"tailLines": lines + 1})
        if len(rough) <= lines:
            return 0
        exact = await self._last_positions(lines + 1, _since(rough[0]))
        return exact[0] if len(exact) > lines else rough[0]

    async def read(self, after: int) -> Sequence[RawLogLine]:
        lines: list[RawLogLine] = []
        size = 0
        async with aclosing(self._batches(after, _since(after))) as batches:
            async for batch in batches:
                lines += batch
                size += sum(line.size + 100 for line in batch)
                if size >= READ_BYTES:
                    break
        return lines

    async def follow(self, after: int) -> AsyncGenerator[Sequence[RawLogLine]]:
        backoff = Backoff(0.1, 2)
        while True:
            with suppress(BackendError):
                async with aclosing(self._batches(after, _since(after), follow=True)) as batches:
                    async for batch in batches:
                        after = batch[-1].position
                        backoff.reset()
                        yield batch
            await asyncio.sleep(backoff.next_delay())

    async def last_lines(self, count: int, *, previous: bool) -> list[str]:
        """The end of one container's log. It is empty if that container is gone."""
        query: Query = {"tailLines": count, "previous": str(previous).lower()}
        lines: deque[str] = deque()
        size = 0
        async with AsyncExitStack() as stack:
            if chunks := await self._open(stack, self._pod_name(), query):
                async for batch in _numbered(chunks):
                    lines.extend(line.text for line in batch)
                    size += sum(line.size for line in batch)
                    while size > READ_BYTES:
                        size -= len(lines.popleft())
        return list(lines)

    async def _last_positions(self, count: int, query: Query) -> deque[int]:
        positions: deque[int] = deque(maxlen=count)
        async with aclosing(self._batches(0, query)) as batches:
            async for batch in batches:
                positions.extend(line.position for line in batch)
        return positions

    async def _batches(
        self, after: int, query: Query, *, follow: bool = False
    ) -> AsyncGenerator[list[RawLogLine]]:
        if not (pod := self._pod_name()):
            return
        async with AsyncExitStack() as stack:
            # Open the current log first: a restart in between then repeats lines, and loses none.
            present = await self._open(stack, pod, {**query, "follow": str(follow).lower()})
            previous = await self._open(stack, pod, {**query, "previous": "true"})
            for chunks in filter(None, (previous, present)):
                async for batch in _numbered(chunks):
                    if fresh := [line for line in batch if line.position > after]:
                        after = fresh[-1].position
                        yield fresh

    async def _open(
        self, stack: AsyncExitStack, pod: str, query: Query
    ) -> AsyncIterator[bytes] | None:
        silence = SILENCE_SECONDS if query.get("follow") == "true" else REQUEST_SECONDS
        query = {**query, "container": CONTAINER, "timestamps": "true"}
        try:
            return await stack.enter_async_context(
                self._cluster.stream(Kind.POD, pod, "log", query=query, silence=silence)
            )
        except RefusedError as error:
            if error.status in (400, 404):  # no such container yet, or no such pod any more
                return None
            raise


async def _numbered(chunks: AsyncIterator[bytes]) -> AsyncIterator[list[RawLogLine]]:
    numberer = LineNumberer()
    async for chunk in chunks:
        yield numberer.feed(chunk)
    yield numberer.finish()


def _since(position: int) -> Query:
    if position > LAST_POSITION:
        raise invalid_cursor()
    # A second early, since stdout's and stderr's timestamps can be slightly out of order.
    second = position // POSITIONS_PER_SECOND - 1
    return {"sinceTime": f"{datetime.fromtimestamp(second, UTC):%FT%TZ}"} if second > 0 else {}
