"""Checks that the database can take writes. They change nothing."""

import asyncio
import errno
import os
import resource
import shutil
from pathlib import Path

from tortoise import connections

from services.storage.database import uses_postgres

LEAST_ROOM_BYTES = 1 << 20


async def require_writable() -> None:
    """Raise if the database is away or read-only."""
    await connections.get("default").execute_query("UPDATE installation SET id = id WHERE 1 = 0")


async def require_room() -> None:
    """Raise if SQLite's files can hardly grow. PostgreSQL's disk cannot be seen from here."""
    if not uses_postgres():
        main, *_ = await connections.get("default").execute_query_dict("PRAGMA database_list")
        if await asyncio.to_thread(_room_for, Path(main["file"])) < LEAST_ROOM_BYTES:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def _room_for(database: Path) -> int:
    room = shutil.disk_usage(database.parent).free
    limit, _ = resource.getrlimit(resource.RLIMIT_FSIZE)
    if limit == resource.RLIM_INFINITY:
        return room
    files = (database, database.with_name(f"{database.name}-wal"))
    return min(room, *(limit - file.stat().st_size for file in files if file.exists()))
