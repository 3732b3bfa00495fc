"""Runs `pack.py` and `unpack.py` where an instance's files are, and streams to and from them."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterable, Callable, Sequence
from contextlib import AbstractAsyncContextManager, suppress
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cache
from pathlib import Path
from typing import Protocol

from services.common.errors import UnavailableError
from services.common.loose_json import Json
from services.common.text import shorten

CHUNK_BYTES = 1 << 18
SILENCE_SECONDS = 600  # a large database is copied before any of it is sent
MAX_REPORT_BYTES = 1 << 17
MAX_WARNINGS = 100

_GZIP_START = b"\x1f"


class VolumeError(UnavailableError):
    """The program has said why it failed, so another try would fail too."""


class ProgramLostError(UnavailableError):
    """The program ended or fell silent without a report."""


class UnpackMode(StrEnum):
    RESTORE = "restore"
    CLONE = "clone"
    SKILLS = "skills"  # replaces only the skills that Roost has given


class Reader(Protocol):
    async def read(self, n: int, /) -> bytes: ...


class Writer(Protocol):
    def write(self, data: bytes, /) -> None: ...
    def write_eof(self) -> None: ...
    async def drain(self) -> None: ...


# Runs Python source with the state folder, the workspace and further arguments. It yields the
# standard input, output and error, and ends the process afterwards.
RunPython = Callable[
    [str, Sequence[str]], AbstractAsyncContextManager[tuple[Writer, Reader, Reader]]
]


@dataclass
class Volumes:
    """One instance's state and workspace."""

    run_python: RunPython
    max_bytes: int
    is_remote: bool = False
    warnings: list[str] = field(default_factory=list)  # of the last run

    async def pack(self) -> AsyncGenerator[bytes]:
        """Yield the archive. If it is not whole, this raises after its last part."""
        async with self.run_python(_source("pack"), [str(self.max_bytes)]) as (_, output, errors):
            size = 0
            while chunk := await _read(output):
                if not (size or chunk.startswith(_GZIP_START)):
                    raise VolumeError("The instance's shell prints at login. Check ~/.bashrc.")
                if (size := size + len(chunk)) > self.max_bytes * 1.1:
                    raise VolumeError(f"The instance sent over {self.max_bytes:,} bytes.")
                yield chunk
            await self._read_report(errors)

    async def unpack(self, archive: AsyncIterable[bytes], mode: UnpackMode) -> None:
        arguments = [str(self.max_bytes), mode.value]
        async with self.run_python(_source("unpack"), arguments) as (given, _, errors):
            async for chunk in archive:
                if not await _write(given, chunk):
                    break  # it has ended, and its report says why
            with suppress(OSError, RuntimeError):
                given.write_eof()
            await self._read_report(errors)

    async def _read_report(self, errors: Reader) -> None:
        text = b""
        while len(text) < MAX_REPORT_BYTES and (chunk := await _read(errors)):
            text += chunk
        last_line = text.strip().rpartition(b"\n")[2]
        report = Json.parse(last_line)
        if error := report["error"].text():
            raise VolumeError(shorten(error, 500))
        if "warnings" not in report.names():
            cause = Json(last_line.decode(errors="replace")).text() or "it was cut off"
            raise ProgramLostError(f"The transfer of the files failed: {shorten(cause, 300)}.")
        self.warnings = [shorten(each.text(), 300) for each in report["warnings"]][:MAX_WARNINGS]


async def _read(reader: Reader) -> bytes:
    try:
        async with asyncio.timeout(SILENCE_SECONDS):
            return await reader.read(CHUNK_BYTES)
    except TimeoutError:
        raise ProgramLostError(f"The instance was silent for {SILENCE_SECONDS} seconds.") from None


async def _write(writer: Writer, chunk: bytes) -> bool:
    try:
        async with asyncio.timeout(SILENCE_SECONDS):
            writer.write(chunk)
            await writer.drain()
    except TimeoutError:
        raise ProgramLostError(f"The instance read nothing for {SILENCE_SECONDS} s.") from None
    except (OSError, RuntimeError):  # uvloop raises the latter for a closed pipe
        return False
    return True


@cache
def _source(name: str) -> str:
    """A program is sent with each run, so that it does not depend on the instance's image."""
    return Path(__file__).with_name(f"{name}.py").read_text(encoding="utf-8")
