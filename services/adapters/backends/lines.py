"""Splitting a byte stream into lines, in bounded memory."""

from services.adapters.backends.interface import MAX_LOG_LINE_BYTES


class LineSplitter:
    """Splits chunks into lines. A line over `max_bytes` is truncated, and says by how much."""

    def __init__(self, max_bytes: int = MAX_LOG_LINE_BYTES) -> None:
        self._max_bytes = max_bytes
        self._line = bytearray()
        self._cut_bytes = 0

    def feed(self, data: bytes) -> list[bytes]:
        *ends, rest = data.split(b"\n")
        lines = []
        for end in ends:
            if not self._line and len(end) <= self._max_bytes:
                lines.append(end.removesuffix(b"\r"))
                continue
            self._extend(end)
            lines.append(self._take())
        self._extend(rest)
        return lines

    def finish(self) -> list[bytes]:
        return [self._take()] if self._line else []

    def _extend(self, data: bytes) -> None:
        room = self._max_bytes - len(self._line)
        self._line += data[:room]
        self._cut_bytes += max(len(data) - room, 0)

    def _take(self) -> bytes:
        line = bytes(self._line)
        if self._cut_bytes:
            line += f" [{self._cut_bytes} more bytes were cut]".encode()
        self._line.clear()
        self._cut_bytes = 0
        return line.removesuffix(b"\r")
