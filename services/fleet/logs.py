"""Streaming an instance's log."""

from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing
from copy import copy
from dataclasses import dataclass
from datetime import datetime

from services.access.actor import Actor
from services.access.guard import StreamGuard
from services.adapters.backends.interface import Backend, LogSource, RawLogLine
from services.adapters.openclaw.console import LogLevel, read_console_line
from services.common.concurrency import Signal, Supervisor
from services.common.errors import BadInputError
from services.common.redaction import Redactor
from services.events.feed import Feeds
from services.fleet.specs import SpecBuilder, ref_of
from services.storage.cursors import decode_position, encode_cursor

MAX_TAIL = 100_000
CHUNK_LINES = 500
WINDOW_BYTES = 8 << 20
LINE_OVERHEAD_BYTES = 200


@dataclass(slots=True)
class LogLine:
    """A parsed and redacted line of a log."""

    time: datetime | None
    level: LogLevel | None
    text: str


@dataclass(frozen=True)
class LogBatch:
    """Consecutive log lines with a cursor. They are parsed and redacted when read."""

    instance_id: str
    raw_lines: Sequence[RawLogLine]
    redactor: Redactor

    @property
    def cursor(self) -> str:
        return encode_cursor(self.instance_id, self.raw_lines[-1].position)

    @property
    def lines(self) -> list[LogLine]:
        lines = []
        for raw in self.raw_lines:
            line = read_console_line(raw.text)
            lines.append(LogLine(raw.time, line.level, self.redactor.scrub(line.text)))
        return lines


class _Chunk:
    """Lines that all viewers share as one batch, so that it is parsed and encoded only once."""

    def __init__(self, lines: Sequence[RawLogLine]) -> None:
        self.position = lines[-1].position
        self.size = sum(line.size for line in lines) + len(lines) * LINE_OVERHEAD_BYTES
        self._lines = lines
        self._batch: LogBatch | None = None

    def batch(self, instance_id: str, after: int, redactor: Redactor) -> LogBatch:
        if self._lines[0].position <= after:
            later = [line for line in self._lines if line.position > after]
            return LogBatch(instance_id, later, redactor)
        if self._batch is None or self._batch.redactor != redactor:
            self._batch = LogBatch(instance_id, self._lines, copy(redactor))
        return self._batch


def _chunks(lines: Sequence[RawLogLine]) -> list[_Chunk]:
    return [_Chunk(lines[at : at + CHUNK_LINES]) for at in range(0, len(lines), CHUNK_LINES)]


@dataclass(frozen=True)
class _Chunked:
    source: LogSource

    async def head(self) -> int:
        return await self.source.head()

    async def read(self, after: int) -> list[_Chunk]:
        return _chunks(await self.source.read(after))

    async def follow(self, after: int) -> AsyncGenerator[list[_Chunk]]:
        async with aclosing(self.source.follow(after)) as batches:
            async for lines in batches:
                yield _chunks(lines)


class InstanceLogs:
    """Streams instances' logs to authorized viewers, with guarded values redacted."""

    def __init__(
        self, backend: Backend, specs: SpecBuilder, guard: StreamGuard, tasks: Supervisor
    ) -> None:
        self._specs = specs
        self._backend = backend
        self._guard = guard
        self._feeds = Feeds[_Chunk](tasks, WINDOW_BYTES)

    async def stream(
        self, actor: Actor, instance_id: str, *, tail: int, follow: bool, cursor: str | None
    ) -> AsyncGenerator[LogBatch]:
        instance = await actor.instance(instance_id, "instanceId")
        if not 0 <= tail <= MAX_TAIL:
            raise BadInputError(f"`tail` must be from 0 to {MAX_TAIL:,}.", field="tail")
        source = self._backend.logs(ref_of(instance))
        if cursor is None:
            after = await source.position_before_last(tail)
        else:
            after = decode_position(instance.id, cursor)

        redactor = Redactor()

        async def authorize(actor: Actor) -> None:
            await actor.instance(instance.id, "instanceId")
            redactor.learn(await self._specs.guarded_values(instance))

        def chunks(signal: Signal) -> AsyncGenerator[Sequence[_Chunk]]:
            if follow:
                return self._feeds.follow(instance.id, _Chunked(source), after, signal)
            return _read_stored(source, after)

        async def batches() -> AsyncGenerator[LogBatch]:
            async with aclosing(
                self._guard.guard(actor, instance.id, authorize, chunks)
            ) as allowed:
                async for chunk in allowed:
                    yield chunk.batch(instance.id, after, redactor)

        return batches()


async def _read_stored(source: LogSource, after: int) -> AsyncGenerator[Sequence[_Chunk]]:
    head = await source.head()
    while lines := [line for line in await source.read(after) if line.position <= head]:
        after = lines[-1].position
        yield _chunks(lines)
