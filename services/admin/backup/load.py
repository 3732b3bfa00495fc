"""Restores a backup into the tables of its own version, then applies the later migrations."""

from collections.abc import AsyncIterator, Iterable
from contextlib import AsyncExitStack, asynccontextmanager
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

from tortoise import Tortoise, connections
from tortoise.backends.base.client import BaseDBAsyncClient
from tortoise.exceptions import IntegrityError

from models.config import tortoise_config
from services.adapters.archive_stores.interface import ArchiveStore, StoreError
from services.admin.backup.archive import Table, archive_parts, contents, verify
from services.admin.backup.sql import listed, quoted
from services.admin.secret_key import require_keys
from services.common.errors import SetupError
from services.storage.database import (
    START_LOCK,
    database_errors,
    for_migrating,
    is_sqlite,
    known_migrations,
    refuse_shared_sessions,
    sqlite_file_lock,
    uses_postgres,
)
from services.storage.migrator import Migrator, migration_transaction
from services.storage.vault import Vault

BATCH_ROWS = 50
NOT_EMPTY = "This database is not empty. Restore into a new database, or a new --data-dir."


async def load_backup(
    path: Path, database: dict[str, Any], vault: Vault, store: ArchiveStore
) -> int:
    """Restore a backup into an empty database, in one transaction. Return the number of rows."""
    header = verify(path)
    if unknown := set(header.migrations) - known_migrations():
        raise SetupError(
            f"{path} is from a newer Roost: it has the migration {max(unknown)}. "
            "Upgrade Roost to restore it."
        )
    require_keys(vault, header.key_checks, "backup")
    try:
        async with _alone_in(database), migration_transaction() as migrator:
            await _require_empty(migrator)
            if await migrator.applied() - set(header.migrations):
                await _drop_empty_tables(migrator)
            await migrator.apply(header.migrations)
            count = await _load(path, migrator.connection)
            await migrator.apply(known_migrations())
            await _load_archives(path, migrator.connection, store)
    except StoreError as error:
        raise SetupError(f"Nothing was restored: {error}") from error
    except database_errors() as error:
        raise SetupError(f"Nothing was restored: {str(error) or 'no answer'}") from error
    return count


@asynccontextmanager
async def _alone_in(database: dict[str, Any]) -> AsyncIterator[None]:
    """Connect, and hold the lock that keeps servers from starting."""
    async with AsyncExitStack() as held:
        held.push_async_callback(Tortoise.close_connections)
        await refuse_shared_sessions(database)
        await Tortoise.init(tortoise_config(for_migrating(database)))
        if is_sqlite(database):
            lock = sqlite_file_lock(Path(database["credentials"]["file_path"]))
            is_alone = held.enter_context(lock).try_acquire()
        else:
            pool = connections.get("default")
            session = await held.enter_async_context(pool.acquire_connection())
            is_alone = await session.fetchval("SELECT pg_try_advisory_lock($1)", START_LOCK)
        if not is_alone:
            raise SetupError("Another Roost is using this database. Restore into a new one.")
        yield


async def _require_empty(migrator: Migrator) -> None:
    # The installation's row is written with the first data, so without it the database is empty.
    applied = await migrator.applied()
    if applied - known_migrations() or (applied and await _has_rows(migrator, "installation")):
        raise SetupError(NOT_EMPTY)


async def _has_rows(migrator: Migrator, table: str) -> bool:
    query = f"SELECT 1 FROM {quoted(table)} LIMIT 1"
    return bool(await migrator.connection.execute_query_dict(query))


async def _drop_empty_tables(migrator: Migrator) -> None:
    """Drop the tables of a first start that only migrated, so that older ones can be created."""
    run = migrator.connection.execute_query
    for table in await migrator.tables():
        if await _has_rows(migrator, table):
            raise SetupError(NOT_EMPTY)
        await run(f"DROP TABLE {quoted(table)}{' CASCADE' if uses_postgres() else ''}")
    if not uses_postgres():
        await run("DROP TABLE IF EXISTS message_index")  # the search index, which has no model
    await run("DELETE FROM tortoise_migrations")


async def _load(path: Path, transaction: BaseDBAsyncClient) -> int:
    count = 0
    tables: list[Table] = []
    batch: list[list[Any]] = []
    for item in contents(path):
        if batch and (isinstance(item, Table) or len(batch) == BATCH_ROWS):
            await _insert(transaction, tables[-1], batch)
            batch = []
        if isinstance(item, Table):
            tables.append(item)
        else:
            batch.append(item)
            count += 1
    if batch:
        await _insert(transaction, tables[-1], batch)
    for table in tables:
        if table.serial and uses_postgres():
            await transaction.execute_query(
                f"SELECT setval(pg_get_serial_sequence($1, $2), max({quoted(table.serial)})) "
                f"FROM {quoted(table.name)}",
                [quoted(table.name), table.serial],
            )
    if not uses_postgres():
        await _check_foreign_keys(transaction)
    return count


async def _load_archives(path: Path, transaction: BaseDBAsyncClient, store: ArchiveStore) -> None:
    """Put the instances' archives in the store, and mark them for the next server to restore."""

    async def data_of(parts: Iterable[tuple[str, bytes]]) -> AsyncIterator[bytes]:
        for _, data in parts:
            yield data

    mark = "$" if uses_postgres() else "?"
    for name, parts in groupby(archive_parts(path), key=itemgetter(0)):
        await store.write(name, data_of(parts))
        await transaction.execute_query(
            f"UPDATE snapshots SET awaits_restore = TRUE, location = {mark}1 "
            f"WHERE archive_name = {mark}2",
            [store.location, name],
        )


async def _check_foreign_keys(transaction: BaseDBAsyncClient) -> None:
    """Check the foreign keys, which SQLite does not enforce on a migration's connection."""
    if broken := await transaction.execute_query_dict("PRAGMA foreign_key_check"):
        table, parent = broken[0]["table"], broken[0]["parent"]
        raise IntegrityError(f"a row of {table} refers to a missing row of {parent}.")


async def _insert(transaction: BaseDBAsyncClient, table: Table, rows: list[list[Any]]) -> None:
    mark = "$" if uses_postgres() else "?"
    values = ", ".join(f"{mark}{place + 1}" for place in range(len(table.columns)))
    statement = f"INSERT INTO {quoted(table.name)} ({listed(table.columns)}) VALUES ({values})"
    await transaction.execute_many(statement, rows)
