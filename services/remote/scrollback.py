"""Stores a terminal's output, so that a client can resume it through any replica."""

from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing
from dataclasses import dataclass

from models import Terminal, TerminalChunk
from services.common.concurrency import Signal, Supervisor
from services.events.feed import Feeds
from services.events.wakeups import Wakeups
from services.storage.cursors import encode_cursor, expired_cursor, invalid_cursor
from services.storage.vault import Vault

KEPT_LENGTH = 4 << 20
READ_AT_ONCE = 32
POLL_SECONDS = 2


@dataclass(frozen=True, slots=True)
class Chunk:
    """A stored piece of output. `position` is the offset of its end."""

    position: int
    text: str

    @property
    def size(self) -> int:
        return len(self.text)


@dataclass(frozen=True, slots=True)
class Output:
    """A piece of a terminal's output, and the cursor after it."""

    cursor: str
    data: str


class Scrollbacks:
    """Appends to and streams terminals' output. It is encrypted, and only the end is kept."""

    def __init__(self, wakeups: Wakeups, vault: Vault, tasks: Supervisor) -> None:
        self._wakeups = wakeups
        self._vault = vault
        self._feeds = Feeds[Chunk](tasks)

    async def append(self, terminal_id: str, text: str) -> None:
        """Append output, with the terminal's row locked. Empty text marks the end."""
        start = await self._source(terminal_id).head()
        position = start + max(len(text), 1)
        await TerminalChunk.create(
            terminal_id=terminal_id, start=start, position=position, text=self._vault.encrypt(text)
        )
        if position > KEPT_LENGTH:
            chunks = TerminalChunk.filter(terminal_id=terminal_id)
            await chunks.filter(position__lte=position - KEPT_LENGTH).delete()
        self._wakeups.send_after_commit(terminal_id)

    async def follow(
        self, terminal_id: str, after: int | None, signal: Signal
    ) -> AsyncGenerator[Sequence[Output]]:
        """Stream output until the terminal is closed, by default from the oldest that is kept."""
        source = self._source(terminal_id)
        is_closed = await Terminal.exists(id=terminal_id, closed_at__isnull=False)
        head = await source.head()
        if after is None:
            oldest = TerminalChunk.filter(terminal_id=terminal_id).order_by("position").limit(1)
            after = min((start for (start,) in await oldest.values_list("start")), default=0)
        elif after > head or (after == head and is_closed):
            raise invalid_cursor()
        async with aclosing(self._feeds.follow(terminal_id, source, after, signal)) as batches:
            async for batch in batches:
                shown = [chunk for chunk in batch if chunk.text]
                cursor = encode_cursor(terminal_id, shown[-1].position) if shown else ""
                yield [Output(cursor, "".join(chunk.text for chunk in shown))] if shown else []
                if len(shown) < len(batch):
                    return

    def _source(self, terminal_id: str) -> "_Source":
        return _Source(terminal_id, self._wakeups, self._vault)


@dataclass(frozen=True)
class _Source:
    terminal_id: str
    wakeups: Wakeups
    vault: Vault

    async def head(self) -> int:
        last = TerminalChunk.filter(terminal_id=self.terminal_id).order_by("-position").limit(1)
        return max((position for (position,) in await last.values_list("position")), default=0)

    async def read(self, after: int) -> Sequence[Chunk]:
        later = TerminalChunk.filter(terminal_id=self.terminal_id, position__gt=after)
        rows = await later.order_by("position").limit(READ_AT_ONCE)
        if rows and rows[0].start > after:
            raise expired_cursor()
        return [Chunk(row.position, self.vault.decrypt(row.text)) for row in rows]

    async def follow(self, after: int) -> AsyncGenerator[Sequence[Chunk]]:
        with self.wakeups.listening(self.terminal_id, Signal()) as signal:
            while True:
                if chunks := await self.read(after):
                    after = chunks[-1].position
                    yield chunks
                if len(chunks) < READ_AT_ONCE:
                    await signal.wait(POLL_SECONDS)
