"""Writing into a workspace, where the agent may have put links that lead out of it."""

from collections.abc import AsyncIterable
from pathlib import PurePosixPath

import asyncssh
from asyncssh.constants import FILEXFER_TYPE_DIRECTORY

from services.errors import ConflictError
from services.text import shorten, storable


async def write_file(client: asyncssh.SFTPClient, path: str, chunks: AsyncIterable[bytes]) -> None:
    try:
        for folder in reversed(PurePosixPath(path).parents[:-1]):
            await _ensure_folder(client, str(folder))
        if await client.lexists(path):
            await client.remove(path)
        async with client.open(path, "xb") as file:  # an exclusive open follows no link
            async for chunk in chunks:
                await file.write(chunk)
    except (asyncssh.SFTPConnectionLost, asyncssh.SFTPNoConnection):
        raise
    except asyncssh.SFTPError as error:
        raise ConflictError(
            f"{path} cannot be written in the workspace: {shorten(storable(error.reason), 300)}. "
            "Check its free space and permissions."
        ) from error


async def _ensure_folder(client: asyncssh.SFTPClient, folder: str) -> None:
    try:
        await client.mkdir(folder)
    except asyncssh.SFTPError:
        if not await client.lexists(folder):
            raise
    if (await client.lstat(folder)).type != FILEXFER_TYPE_DIRECTORY:
        raise ConflictError(
            f"{folder} in the workspace is a link or a file, where a folder is needed. Remove it."
        )
