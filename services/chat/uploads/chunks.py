"""Stores a file's bytes in rows that are small enough for no query to block the others."""

import asyncio
import os
from collections.abc import AsyncIterator
from typing import IO

from models import File, FileChunk
from services.chat.locks import lock_active_session
from services.common.errors import NotFoundError
from services.storage.database import transactional

CHUNK_BYTES = 512 << 10


async def store(file: File, source: IO[bytes], *, is_rendition: bool) -> None:
    start = 0
    while data := await asyncio.to_thread(os.pread, source.fileno(), CHUNK_BYTES, start):
        await _add(file, is_rendition, start, data)
        start += len(data)


@transactional
async def _add(file: File, is_rendition: bool, start: int, data: bytes) -> None:
    await lock_active_session(file.session_id, "id")
    await FileChunk.create(file=file, is_rendition=is_rendition, start=start, data=data)


def read_original(file: File) -> AsyncIterator[bytes]:
    return _read(file, file.size, is_rendition=False)


def read_rendition(file: File) -> AsyncIterator[bytes]:
    return _read(file, rendition_size(file), is_rendition=file.rendition_size is not None)


def rendition_size(file: File) -> int:
    return file.size if file.rendition_size is None else file.rendition_size


async def _read(file: File, size: int, *, is_rendition: bool) -> AsyncIterator[bytes]:
    start = 0
    while start < size:
        chunk = await FileChunk.get_or_none(file_id=file.id, is_rendition=is_rendition, start=start)
        if chunk is None:
            raise NotFoundError(f"{file.name} was deleted while it was being read.")
        yield chunk.data
        start += len(chunk.data)
