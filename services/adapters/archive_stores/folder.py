"""Keeps archives as private files in a folder."""

import asyncio
import os
from collections.abc import AsyncGenerator, AsyncIterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from services.adapters.archive_stores.interface import ArchiveMissingError, StoreError

READ_BYTES = 1 << 20
KEPT_FREE_BYTES = 256 << 20  # for the database, which may be on the same disk


class FolderStore:
    def __init__(self, folder: Path) -> None:
        self.location = f"the folder {folder}"
        self._folder = folder

    async def write(self, name: str, chunks: AsyncIterable[bytes]) -> None:
        with self._errors("written"):
            file = await asyncio.to_thread(self._create, name)
        with file:
            async for chunk in chunks:
                with self._errors("written"):
                    await asyncio.to_thread(_append, file, chunk)
            with self._errors("written"):
                await asyncio.to_thread(self._sync, file)

    async def read(self, name: str) -> AsyncGenerator[bytes]:
        with self._errors("read"):
            try:
                file = await asyncio.to_thread((self._folder / name).open, "rb")
            except FileNotFoundError:
                raise ArchiveMissingError(name, self.location) from None
            with file:
                while chunk := await asyncio.to_thread(file.read, READ_BYTES):
                    yield chunk

    async def delete(self, name: str) -> None:
        with self._errors("written"):
            await asyncio.to_thread((self._folder / name).unlink, missing_ok=True)

    def _create(self, name: str) -> BinaryIO:
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        (self._folder / name).touch(mode=0o600)
        return (self._folder / name).open("wb", buffering=0)

    def _sync(self, file: BinaryIO) -> None:
        os.fsync(file.fileno())
        folder = os.open(self._folder, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

    @contextmanager
    def _errors(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StoreError(f"The folder of snapshots cannot be {verb}: {error}.") from error


def _append(file: BinaryIO, data: bytes) -> None:
    disk = os.fstatvfs(file.fileno())
    if disk.f_bavail * disk.f_frsize < KEPT_FREE_BYTES:
        raise OSError(f"its disk has under {KEPT_FREE_BYTES >> 20} MiB free")
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]
