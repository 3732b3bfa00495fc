"""Loading a backup into the tables as they were when it was made, and migrating on from there."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from typing import Any

from tortoise import Tortoise, connections
from tortoise.backends.base.client import BaseDBAsyncClient
from tortoise.migrations.executor import MigrationExecutor, MigrationTarget
from tortoise.transactions import in_transaction

from models.config import tortoise_config
from services.backup.archive import Table, contents, verify
from services.backup.sql import NO_IDLE_LIMIT, applied_migrations, listed, quoted
from services.database import (
    START_LOCK,
    database_errors,
    is_sqlite,
    known_migrations,
    open_database,
    sqlite_file_lock,
    uses_postgres,
)
from services.errors import SetupError
from services.secret_key import require_keys
from services.vault import Vault

BATCH_ROWS = 50
NOT_EMPTY = "This database is not empty. Restore into a new database, or a new --data-dir."


async def load_backup(path: Path, database: dict[str, Any], vault: Vault) -> int:
    """Return the number of rows."""
    header = verify(path)
    if unknown := set(header.migrations) - known_migrations():
        raise SetupError(
            f"{path} is from a newer Roost: it has the migration {max(unknown)}. "
            "Upgrade Roost to restore it."
        )
    require_keys(vault, header.key_checks, "backup")
    try:
        async with _alone_in(database):
            await _require_empty()
            await _migrate_to(header.migrations, database)
            async with in_transaction() as transaction:
                count = await _load(path, transaction)
    except database_errors() as error:
        raise SetupError(f"Nothing was restored: {str(error) or 'no answer'}") from error
    async with open_database(database):  # which applies the later migrations
        return count


@asynccontextmanager
async def _alone_in(database: dict[str, Any]) -> AsyncIterator[None]:
    """Connect, and keep servers from starting."""
    async with AsyncExitStack() as held:
        held.push_async_callback(Tortoise.close_connections)
        await Tortoise.init(tortoise_config(database))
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


async def _require_empty() -> None:
    # All data hangs on the installation's row, which is written with the first of it.
    if await applied_migrations():
        rows = await connections.get("default").execute_query_dict("SELECT id FROM installation")
        if rows:
            raise SetupError(NOT_EMPTY)


async def _migrate_to(migrations: list[str], database: dict[str, Any]) -> None:
    applied = set(await applied_migrations())
    if applied - set(migrations):
        raise SetupError(NOT_EMPTY)
    if targets := [MigrationTarget("roost", name) for name in migrations if name not in applied]:
        apps = tortoise_config(database)["apps"]
        await MigrationExecutor(connections.get("default"), apps).migrate(targets)


async def _load(path: Path, transaction: BaseDBAsyncClient) -> int:
    if uses_postgres():
        await transaction.execute_query(NO_IDLE_LIMIT)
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
    return count


async def _insert(transaction: BaseDBAsyncClient, table: Table, rows: list[list[Any]]) -> None:
    mark = "$" if uses_postgres() else "?"
    values = ", ".join(f"{mark}{place + 1}" for place in range(len(table.columns)))
    statement = f"INSERT INTO {quoted(table.name)} ({listed(table.columns)}) VALUES ({values})"
    await transaction.execute_many(statement, rows)
