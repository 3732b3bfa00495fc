"""Reads what a model is given of a stored file: its text and its images."""

import json
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from dataclasses import dataclass
from functools import partial

from models import File, FileKind
from services.adapters.file_formats.plain_text import TextDecoder
from services.chat.uploads.chunks import read_original, read_rendition


@dataclass(frozen=True)
class StoredImage:
    """An image of a file's. The label names the page or part, if the file has several."""

    label: str
    mime_type: str
    read: Callable[[], AsyncIterator[bytes]]


def warnings_of(file: File) -> list[str]:
    return list(json.loads(file.warnings))


def images_of(file: File) -> list[StoredImage]:
    images, start = [], file.rendition_size or 0
    if file.kind is FileKind.IMAGE and file.rendition_size is None:
        return [StoredImage("", file.mime_type, partial(read_original, file))]
    if file.kind is FileKind.IMAGE and start:  # as format 1 stores a converted image
        return [StoredImage("", file.rendition_type, partial(read_rendition, file, 0, start))]
    for label, size in json.loads(file.images):
        images.append(StoredImage(label, "image/jpeg", partial(read_rendition, file, start, size)))
        start += size
    return images


async def read_text(file: File) -> AsyncGenerator[bytes]:
    """Read a file's text as UTF-8. A text file is stored only as it came, and converted here."""
    if file.kind is FileKind.TEXT:
        decoder = TextDecoder(file.encoding or "utf-8")
        async for chunk in read_original(file):
            yield decoder.decode(chunk).encode()
        yield decoder.decode(b"", is_last=True).encode()
    elif file.kind is not FileKind.IMAGE:
        async for chunk in read_rendition(file, 0, file.rendition_size or 0):
            yield chunk
