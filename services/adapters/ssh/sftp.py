"""SFTP access to an instance's workspace, guarded against symlinks that lead out of it.

Paths are relative to the workspace's root, and contain no `.` or `..`. The root is the empty path.
"""

import asyncio
import secrets
from collections.abc import AsyncIterable, AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from enum import StrEnum
from posixpath import dirname, join
from typing import Self, cast

import asyncssh
from asyncssh import constants

from services.adapters.ssh.errors import SshError
from services.common.errors import (
    ConflictError,
    ForbiddenError,
    NotFoundError,
    TooLargeError,
)
from services.common.text import shorten, storable

STEP_SECONDS = 60
CHUNK_BYTES = 256 << 10
MAX_ENTRIES = 100_000
DRAFT_PREFIX = ".roost-draft-"


class InstanceFileKind(StrEnum):
    """The type of an entry in the workspace."""

    FILE = "file"
    FOLDER = "folder"
    LINK = "link"
    OTHER = "other"


_KINDS = {
    constants.FILEXFER_TYPE_REGULAR: InstanceFileKind.FILE,
    constants.FILEXFER_TYPE_DIRECTORY: InstanceFileKind.FOLDER,
    constants.FILEXFER_TYPE_SYMLINK: InstanceFileKind.LINK,
}


@dataclass(frozen=True, slots=True)
class Entry:
    """The metadata of a file, folder or link in the workspace."""

    path: str
    kind: InstanceFileKind
    size: int
    modified_at: datetime

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @classmethod
    def of(cls, path: str, attrs: asyncssh.SFTPAttrs) -> Self:
        kind = _KINDS.get(attrs.type, InstanceFileKind.OTHER)
        modified_at = datetime.fromtimestamp(min(attrs.mtime or 0, 2**32), UTC)
        return cls(storable(path), kind, min(attrs.size or 0, 2**53 - 1), modified_at)


class WorkspaceFiles:
    """File operations that are confined to an instance's workspace."""

    def __init__(self, client: asyncssh.SFTPClient, root: str, follows_links: bool) -> None:
        self.is_hidden: Callable[[str], bool] = lambda _path: False
        self._client = client
        self.root = root.rstrip("/") + "/"
        self._follows_links = follows_links  # only links that stay in the workspace

    @classmethod
    async def of(cls, client: asyncssh.SFTPClient, *, follows_links: bool) -> Self:
        return cls(client, str(await client.realpath(".")), follows_links)

    async def resolve(self, path: str) -> str:
        """Resolve the symlinks in a path."""
        async with _step(path):
            return (await self._followed(path)).removeprefix(self.root)

    async def describe(self, path: str) -> Entry:
        """Get a path's metadata, following symlinks."""
        async with _step(path):
            return Entry.of(path, await self._client.lstat(await self._followed(path)))

    async def entries(self, path: str) -> list[Entry]:
        async with _step(path):
            real = await self._followed(path)
            await self._require(path, real, InstanceFileKind.FOLDER)
            return await self._entries(path, real)

    async def read(self, entry: Entry) -> AsyncIterator[bytes]:
        """Stream a file's first `entry.size` bytes. Raises if it has shrunk."""
        async with _step(entry.path):
            real = await self._followed(entry.path)
            await self._require(entry.path, real, InstanceFileKind.FILE)
            file = await self._client.open(real, "rb")
        left = entry.size
        while left:
            async with _step(entry.path):
                chunk = cast(bytes, await file.read(min(left, CHUNK_BYTES), entry.size - left))
            if not chunk:
                raise ConflictError(f"{entry.path} has shrunk while it was read. Try again.")
            left -= len(chunk)
            yield chunk

    async def write(self, path: str, chunks: AsyncIterable[bytes]) -> Entry:
        """Create or replace a file atomically, by renaming a temporary file."""
        async with _step(path):
            real = await self._with_folders(path)
            if self._follows_links and await self._client.islink(real):
                real = await self._followed(path)
            old = await self._client.lstat(real) if await self._client.lexists(real) else None
            if old and old.type == constants.FILEXFER_TYPE_DIRECTORY:
                raise ConflictError(f"{path or 'That'} is a folder.", field="path")
            draft = join(dirname(real), DRAFT_PREFIX + secrets.token_hex(8))
            file = await self._client.open(draft, "xb")  # an exclusive open follows no link
        try:
            async for chunk in chunks:
                async with _step(path):
                    await file.write(chunk)
            async with _step(path):
                if old and old.type == constants.FILEXFER_TYPE_REGULAR:
                    await file.chmod((old.permissions or 0o600) & 0o777)
                await file.close()
                await self._client.posix_rename(draft, real)
                return Entry.of(path, await self._client.lstat(real))
        except BaseException:
            with suppress(asyncssh.Error, OSError):
                async with asyncio.timeout(5):
                    await self._client.remove(draft)
            raise

    async def make_folder(self, path: str) -> Entry:
        async with _step(path):
            await self._with_folders(join(path, "child"))
        return await self.describe(path)

    async def move(self, path: str, new_path: str) -> Entry:
        async with _step(path):
            source = await self._unfollowed(path)
            await self._client.lstat(source)
        async with _step(new_path):
            target = await self._with_folders(new_path)
            if await self._client.lexists(target):
                raise ConflictError(f"{new_path} exists.", reason="NAME_TAKEN", field="newPath")
            await self._client.posix_rename(source, target)
            return Entry.of(new_path, await self._client.lstat(target))

    async def delete(self, path: str, *, recursive: bool) -> None:
        """Delete a file or folder. A symlink is deleted, not its target."""
        async with _step(path):
            real = await self._unfollowed(path)
            entry = Entry.of(path, await self._client.lstat(real))
        await self._delete(entry, real, recursive)

    async def _delete(self, entry: Entry, real: str, recursive: bool) -> None:
        is_folder = entry.kind is InstanceFileKind.FOLDER
        async with _step(entry.path):
            children = await self._entries(entry.path, real) if is_folder else []
        if children and not recursive:
            raise ConflictError(
                f"{entry.path} is not empty. Set `recursive`.", reason="FOLDER_NOT_EMPTY"
            )
        for child in children:
            await self._delete(child, join(real, child.name), recursive)
        async with _step(entry.path):
            await (self._client.rmdir(real) if is_folder else self._client.remove(real))

    async def _entries(self, path: str, real: str) -> list[Entry]:
        entries: list[Entry] = []
        async for item in self._client.scandir(real):
            name = str(item.filename)
            if len(entries) >= MAX_ENTRIES:
                raise TooLargeError(f"{path} has over {MAX_ENTRIES:,} entries.", field="path")
            if name not in ("", ".", "..") and "/" not in name and not self.is_hidden(name):
                entries.append(Entry.of(join(path, name), item.attrs))
        return entries

    async def _followed(self, path: str) -> str:
        real = str(await self._client.realpath(self.root + path))
        if not f"{real}/".startswith(self.root):
            raise ForbiddenError(
                f"{path} leads out of the workspace.", reason="OUTSIDE_WORKSPACE", field="path"
            )
        return self._unless_hidden(real)

    async def _unfollowed(self, path: str) -> str:
        folder, _, name = path.rpartition("/")
        return self._unless_hidden(join(await self._followed(folder), name))

    async def _with_folders(self, path: str) -> str:
        """Create a path's parent folders, and return its real path as `_unfollowed` does."""
        *folders, name = self._unless_hidden(path).split("/")
        real = self.root
        for depth, folder in enumerate(folders, 1):
            so_far, real = "/".join(folders[:depth]), join(real, folder)
            try:
                await self._client.mkdir(real)
            except asyncssh.SFTPError:
                if not await self._client.lexists(real):
                    raise
            real = await self._followed(so_far) if self._follows_links else real
            await self._require(so_far, real, InstanceFileKind.FOLDER)
        return join(real, name)

    async def _require(self, path: str, real: str, kind: InstanceFileKind) -> None:
        if Entry.of(path, await self._client.lstat(real)).kind is not kind:
            other = "a link or a file" if kind is InstanceFileKind.FOLDER else "no plain file"
            raise ConflictError(
                f"{path} in the workspace is {other}, where a {kind} is needed.", field="path"
            )

    def _unless_hidden(self, path: str) -> str:
        if self.is_hidden(path.removeprefix(self.root)):
            raise asyncssh.SFTPNoSuchFile("")
        return path


@asynccontextmanager
async def _step(path: str) -> AsyncIterator[None]:
    try:
        async with asyncio.timeout(STEP_SECONDS):
            yield
    except (asyncssh.SFTPNoSuchFile, asyncssh.SFTPNoSuchPath):
        raise NotFoundError(f"The workspace has no {path}.", field="path") from None
    except (asyncssh.SFTPConnectionLost, asyncssh.SFTPNoConnection) as error:
        raise SshError("The connection was lost during a transfer.") from error
    except asyncssh.SFTPError as error:
        raise ConflictError(
            f"{path} cannot be used in the workspace: {shorten(storable(error.reason), 300)}. "
            "Check its permissions, and the free space."
        ) from error
    except (asyncssh.Error, OSError) as error:
        raise SshError("The instance has stopped answering about its files.") from error
