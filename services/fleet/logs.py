"""Streaming an instance's log."""

from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from services.access.actor import Actor
from services.access.guard import StreamGuard
from services.backends.interface import Backend, LogSource, RawLogLine
from services.cursors import decode_position, encode_cursor
from services.errors import BadInputError
from services.events.feed import Feeds
from services.fleet.specs import SpecBuilder, ref_of
from services.keeper.redaction import Redactor
from services.openclaw.console import LogLevel, read_console_line
from services.tasks import Bell, Supervisor

MAX_TAIL = 100_000


@dataclass(frozen=True)
class LogLine:
    time: datetime | None
    level: LogLevel | None
    text: str


@dataclass(frozen=True)
class LogBatch:
    instance_id: str
    raw_lines: Sequence[RawLogLine]
    redactor: Redactor

    @property
    def cursor(self) -> str:
        return encode_cursor(self.instance_id, self.raw_lines[-1].position)

    @cached_property
    def lines(self) -> list[LogLine]:
        read = ((raw.time, read_console_line(raw.text)) for raw in self.raw_lines)
        return [LogLine(time, line.level, self.redactor.scrub(line.text)) for time, line in read]


class InstanceLogs:
    def __init__(
        self, backend: Backend, specs: SpecBuilder, guard: StreamGuard, tasks: Supervisor
    ) -> None:
        self._specs = specs
        self._backend = backend
        self._guard = guard
        self._feeds = Feeds[RawLogLine](tasks)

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

        async def batches(bell: Bell) -> AsyncGenerator[Sequence[LogBatch]]:
            chunks = (
                self._feeds.follow(instance.id, source, after, bell)
                if follow
                else _read_stored(source, after)
            )
            async with aclosing(chunks):
                async for lines in chunks:
                    yield [LogBatch(instance.id, lines, redactor)] if lines else []

        return self._guard.guard(actor, instance.id, authorize, batches)


async def _read_stored(source: LogSource, after: int) -> AsyncGenerator[Sequence[RawLogLine]]:
    head = await source.head()
    while lines := [line for line in await source.read(after) if line.position <= head]:
        after = lines[-1].position
        yield lines
