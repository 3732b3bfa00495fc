"""Byte streams over SSH channels, with less overhead per read than asyncssh's own."""

import asyncio
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from services.common.concurrency import Signal

READ_BYTES = 1 << 16
MAX_UNREAD_BYTES = 4 * READ_BYTES
MAX_UNSENT_BYTES = 128 << 20
EXIT_SECONDS = 15


@dataclass
class Traffic:
    """Counters of the bytes that pass through a tunnel."""

    bytes_sent: int = 0
    bytes_received: int = 0


class Tunnel:
    """A byte stream to or from a port on the instance's loopback.

    Only one task may read at a time, and only one may drain.
    """

    def __init__(
        self, traffic: Traffic | None = None, on_open: Callable[["Tunnel"], object] | None = None
    ) -> None:
        self.unread_bytes = 0
        self._traffic = traffic or Traffic()
        self._on_open = on_open
        self._unread: deque[bytes] = deque()
        self.is_full = False
        self.is_disconnected = False  # whether it ended because the SSH connection was lost
        self.has_ended = False
        self._readable, self._writable = Signal(), Signal()

    async def read(self, within: float | None = None) -> bytes:
        """Read the next bytes, or b"" at the end. Raises TimeoutError after `within` seconds."""
        while not (self._unread or self.has_ended):
            if not await self._readable.wait(within):
                raise TimeoutError
        data = b""
        while self._unread and len(data) < READ_BYTES:
            data += self._unread.popleft()
        was_paused = self.unread_bytes > MAX_UNREAD_BYTES
        self.unread_bytes -= len(data)
        self._traffic.bytes_received += len(data)
        if was_paused and self.unread_bytes <= MAX_UNREAD_BYTES:
            self._channel.resume_reading()
        return data

    def write(self, data: bytes) -> None:
        # Writing to a closed tunnel does not raise: the reader sees the end and handles it.
        if self._channel.get_write_buffer_size() > MAX_UNSENT_BYTES:
            self._channel.abort()  # the peer has stopped reading
        elif not self._channel.is_closing():
            self._channel.write(data)
            self._traffic.bytes_sent += len(data)

    async def drain(self) -> None:
        while self.is_full:
            await self._writable.wait()

    def close(self) -> None:
        self._channel.close()

    def abort(self) -> None:
        """Close without waiting for unsent bytes, or for the peer."""
        self._channel.abort()
        self.connection_lost(None)

    # The remaining methods are asyncssh's session callbacks.

    def connection_made(self, channel: Any) -> None:
        self._channel = channel

    def session_started(self) -> None:
        if self._on_open:
            self._on_open(self)

    def data_received(self, data: bytes, _kind: int | None) -> None:
        self._unread.append(data)
        self.unread_bytes += len(data)
        if self.unread_bytes > MAX_UNREAD_BYTES:
            self._channel.pause_reading()
        self._readable.notify()

    def eof_received(self) -> bool:
        self.has_ended = True
        self._readable.notify()
        return True  # the other direction stays open

    def connection_lost(self, error: Exception | None) -> None:
        self.is_disconnected = error is not None
        self.eof_received()
        self.resume_writing()

    def pause_writing(self) -> None:
        self.is_full = True

    def resume_writing(self) -> None:
        self.is_full = False
        self._writable.notify()


class Shell(Tunnel):
    """A login shell on a terminal."""

    @property
    def is_backed_up(self) -> bool:
        return bool(self._channel.get_write_buffer_size())

    def resize(self, columns: int, rows: int) -> None:
        with suppress(OSError):
            self._channel.change_terminal_size(columns, rows)

    async def exit_code(self) -> int | None:
        """Wait for the exit code, after the output has ended. None if the connection was lost."""
        with suppress(TimeoutError):
            async with asyncio.timeout(EXIT_SECONDS):
                await self._channel.wait_closed()
        code: int | None = self._channel.get_returncode()
        return None if code is None else min(code if code >= 0 else 128 - code, 255)
