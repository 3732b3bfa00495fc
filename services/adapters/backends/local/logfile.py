"""An instance's log on disk: timestamped lines, in segments named by their first byte's offset.

A line's position is the offset of its end, so a cursor holds across restarts and rotation.
"""

import asyncio
from collections.abc import AsyncGenerator, Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from services.adapters.backends.interface import MAX_LOG_LINE_BYTES, RawLogLine
from services.storage.cursors import expired_cursor, invalid_cursor

SEGMENT_BYTES = 8 << 20
SEGMENTS_KEPT = 8
READ_BYTES = MAX_LOG_LINE_BYTES + 1024  # always holds a whole line
POLL_SECONDS = 0.05


def _segment_path(folder: Path, offset: int) -> Path:
    return folder / f"{offset:020}.log"


def _segment_offsets(folder: Path) -> list[int]:
    return sorted(int(path.stem) for path in folder.glob("[0-9]*.log"))


class LogWriter:
    def __init__(self, folder: Path, segment_bytes: int = SEGMENT_BYTES) -> None:
        self._folder = folder
        self._segment_bytes = segment_bytes

    def write(self, lines: Iterable[bytes]) -> None:
        stamp = datetime.now(UTC).isoformat(timespec="microseconds").encode()
        data = b"".join(b"%s %s\n" % (stamp, line) for line in lines)
        # A full disk or a removed folder must not take the agent down with its log.
        with suppress(OSError):
            self._append(data)

    def note(self, text: str) -> None:
        self.write([f"[roost] {' '.join(text.split())}".encode()])

    def _append(self, data: bytes) -> None:
        offsets = _segment_offsets(self._folder) or [0]
        with _segment_path(self._folder, offsets[-1]).open("ab+") as segment:
            if segment.tell():
                segment.seek(-1, 2)
                if segment.read(1) != b"\n":  # the last writer stopped in mid-line
                    segment.write(b"\n")
            segment.write(data)
            size = segment.tell()
        if size >= self._segment_bytes:
            _segment_path(self._folder, offsets[-1] + size).touch()
            for offset in offsets[: -SEGMENTS_KEPT + 1]:
                _segment_path(self._folder, offset).unlink()


class LogReader:
    """The `LogSource` of a local instance."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    async def head(self) -> int:
        return await self.position_before_last(0)

    async def position_before_last(self, lines: int) -> int:
        return await asyncio.to_thread(self._position_before_last, lines)

    async def read(self, after: int) -> Sequence[RawLogLine]:
        return await asyncio.to_thread(self._read, after)

    async def follow(self, after: int) -> AsyncGenerator[Sequence[RawLogLine]]:
        while True:
            if lines := await self.read(after):
                after = lines[-1].position
                yield lines
            else:
                await asyncio.sleep(POLL_SECONDS)

    def _position_before_last(self, lines: int) -> int:
        position = 0
        for offset in reversed(_segment_offsets(self._folder)):
            try:
                data = _segment_path(self._folder, offset).read_bytes()
            except FileNotFoundError:
                break
            position, end = offset, len(data)
            while (end := data.rfind(b"\n", 0, end)) >= 0:
                if lines == 0:
                    return offset + end + 1
                lines -= 1
        return position

    def _read(self, after: int) -> list[RawLogLine]:
        offsets = _segment_offsets(self._folder)
        if not offsets:
            return []
        try:
            offset = max(offset for offset in offsets if offset <= after)
            with _segment_path(self._folder, offset).open("rb") as segment:
                if after - offset > segment.seek(0, 2):
                    raise invalid_cursor()
                segment.seek(after - offset)
                data = segment.read(READ_BYTES)
        except (ValueError, FileNotFoundError):
            raise expired_cursor() from None
        lines = []
        for raw in data.split(b"\n")[:-1]:
            after += len(raw) + 1
            lines.append(_parse(raw, after))
        return lines


def _parse(raw: bytes, position: int) -> RawLogLine:
    line = raw.decode(errors="replace")
    stamp, _, text = line.partition(" ")
    try:
        return RawLogLine(position, datetime.fromisoformat(stamp), text)
    except ValueError:
        return RawLogLine(position, None, line)
