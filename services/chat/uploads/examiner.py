"""Parses untrusted files in another process, which is bounded in time and memory."""

import asyncio
import json
import os
import sys
from typing import IO

from services.adapters.file_formats.findings import FileType, Findings, RenderedImage
from services.common.errors import BadInputError

MAX_AT_ONCE = 2
TIMEOUT_SECONDS = 60
_INHERITED = ("PYTHONPATH", "PYTHONHOME", "LD_LIBRARY_PATH")  # none of the server's secrets
_ONE_THREAD = {"RAYON_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "1"}  # each reserves memory


class FileExaminer:
    """Finds a file's type and writes its rendition (the text or image that a model gets)."""

    def __init__(self) -> None:
        self._slots = asyncio.Semaphore(MAX_AT_ONCE)

    async def examine(self, source: IO[bytes], rendition: IO[bytes], charset: str) -> Findings:
        source.flush()
        os.lseek(source.fileno(), 0, os.SEEK_SET)
        async with self._slots:
            output = await _run(source, rendition, charset)
        if output is None:
            raise _unreadable("It cannot be read within the time and memory allowed. Split it up.")
        report = json.loads(output)
        if "refusal" in report:
            raise _unreadable(report["refusal"])
        images = [RenderedImage(**image) for image in report["images"]]
        return Findings(FileType(**report["type"]), report["text_size"], images, report["warnings"])


async def _run(source: IO[bytes], rendition: IO[bytes], charset: str) -> bytes | None:
    process = await asyncio.create_subprocess_exec(
        *(
            sys.executable,
            "-P",
            "-m",
            "services.adapters.file_formats",
            str(rendition.fileno()),
            charset,
        ),
        env={name: os.environ[name] for name in _INHERITED if name in os.environ} | _ONE_THREAD,
        stdin=source,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.DEVNULL,
        pass_fds=[rendition.fileno()],
    )
    try:
        async with asyncio.timeout(TIMEOUT_SECONDS):
            output, _ = await process.communicate()
    except TimeoutError:
        return None
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
    return output if process.returncode == 0 else None


def _unreadable(message: str) -> BadInputError:
    return BadInputError(message, reason="UNREADABLE_FILE")
