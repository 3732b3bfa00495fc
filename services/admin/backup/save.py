"""Writes a consistent snapshot of the database to a file, without blocking a server."""

from collections.abc import AsyncIterable, AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

from tortoise import connections
from tortoise.models import Model

from models import Lease, LoginAttempts, Replica
from services.adapters.archive_stores.interface import StoreError
from services.admin.backup.archive import Header, Table, writing
from services.admin.backup.sql import listed, quoted
from services.common.errors import SetupError
from services.storage.database import database_errors, uses_postgres
from services.storage.migrator import NO_IDLE_LIMIT
from services.storage.tables import all_models

LEFT_OUT = (Lease, Replica, LoginAttempts)  # transient state of the running servers
FETCHED_ROWS = 50  # few, since a row may hold a chunk of a file

Select = Callable[[str], AsyncIterator[Any]]


async def save_backup(
    path: Path, *, overwrite: bool, archives: Mapping[str, AsyncIterable[bytes]]
) -> int:
    """Write a backup, with instances' archives by their names, and return the number of rows."""
    count = 0
    try:
        with writing(path, overwrite=overwrite) as file:
            async with _snapshot() as select:
                file.header(await _header(select), has_archives=bool(archives))
                for model in all_models():
                    if model in LEFT_OUT:
                        continue
                    table = _table_of(model)
                    file.table(table)
                    source = f"{quoted(table.name)} ORDER BY {quoted(model._meta.db_pk_column)}"
                    async for row in select(f"SELECT {listed(table.columns)} FROM {source}"):
                        file.row(table, row)
                        count += 1
            for name, parts in archives.items():
                async for part in parts:
                    file.archive_part(name, part)
    except StoreError as error:
        raise SetupError(f"No backup was made. {error}") from error
    except database_errors() as error:
        raise SetupError(f"The database cannot be read: {error}") from error
    return count


async def _header(select: Select) -> Header:
    migrations = [name async for (name,) in select("SELECT name FROM tortoise_migrations")]
    rows = select("SELECT key_check, old_key_checks FROM installation")
    checks = [check async for row in rows for column in row for check in column.split()]
    if not checks:
        raise SetupError("This database has no data to back up.")
    return Header(sorted(migrations), checks)


def _table_of(model: type[Model]) -> Table:
    meta = model._meta
    columns = {
        column: meta.fields_map[name].field_type.__name__
        for name, column in meta.fields_db_projection.items()
    }
    return Table(meta.db_table, columns, meta.db_pk_column if meta.pk.generated else None)


@asynccontextmanager
async def _snapshot() -> AsyncIterator[Select]:
    async with connections.get("default").acquire_connection() as connection:
        if uses_postgres():
            async with connection.transaction(isolation="repeatable_read", readonly=True):
                await connection.execute(NO_IDLE_LIMIT)
                yield lambda query: connection.cursor(query, prefetch=FETCHED_ROWS)
            return

        async def select(query: str) -> AsyncIterator[Any]:
            cursor = await connection.execute(query)
            while rows := await cursor.fetchmany(FETCHED_ROWS):
                for row in rows:
                    yield row

        await connection.execute("BEGIN DEFERRED")
        try:
            yield select
        finally:
            await connection.rollback()
