"""Stores a file's bytes in rows that are small enough for no query to block the others."""

import asyncio
import os
from collections.abc import AsyncIterator, Iterable
from itertools import accumulate, pairwise
from typing import IO

from models import File, FileChunk
from services.chat.locks import lock_active_session
from services.common.errors import NotFoundError
from services.storage.database import transactional

CHUNK_BYTES = 512 << 10


async def store(file: File, source: IO[bytes], sizes: Iterable[int], *, is_rendition: bool) -> None:
    """Store the parts that have these sizes. Each begins a row, so that it can be read alone."""
    for start, end in pairwise(accumulate(sizes, initial=0)):
        for at in range(start, end, CHUNK_BYTES):
            data = await asyncio.to_thread(
                os.pread, source.fileno(), min(CHUNK_BYTES, end - at), at
            )
            await _add(file, is_rendition, at, data)


@transactional
async def _add(file: File, is_rendition: bool, start: int, data: bytes) -> None:
    await lock_active_session(file.session_id, "id")
    await FileChunk.create(file=file, is_rendition=is_rendition, start=start, data=data)


def read_original(file: File) -> AsyncIterator[bytes]:
    return _read(file, 0, file.size, is_rendition=False)


def read_rendition(file: File, start: int, size: int) -> AsyncIterator[bytes]:
    return _read(file, start, start + size, is_rendition=True)


async def _read(file: File, start: int, end: int, *, is_rendition: bool) -> AsyncIterator[bytes]:
    while start < end:
        chunk = await FileChunk.get_or_none(file_id=file.id, is_rendition=is_rendition, start=start)
        if chunk is None:
            raise NotFoundError(f"{file.name} was deleted while it was being read.")
        yield chunk.data
        start += len(chunk.data)
