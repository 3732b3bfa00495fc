"""Opening the database, and transactions that survive cancellation."""

import functools
import logging
import pkgutil
import sqlite3
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager
from contextvars import ContextVar
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

from tortoise import Tortoise, connections
from tortoise.exceptions import BaseORMException, OperationalError
from tortoise.transactions import in_transaction

import models.migrations
from models.config import tortoise_config
from services.common.concurrency import uninterrupted
from services.common.errors import SetupError, is_transient, write_failure
from services.common.private_files import FileLock
from services.storage.postgres_url import SCHEMES, PostgresUrl, parse_postgres_url

P = ParamSpec("P")
T = TypeVar("T")

QUERY_TIMEOUT_SECONDS = 30
# Ends a frozen replica's transaction, and so frees its locks, before its lease expires.
IDLE_TRANSACTION_SECONDS = 8
MIGRATION_SECONDS = 3600
START_LOCK = int.from_bytes(b"roost")

_commit_hooks: ContextVar[list[Callable[[], None]]] = ContextVar("commit_hooks")
_last_writes: ContextVar[list[Callable[[], Awaitable[object]]]] = ContextVar("last_writes")


def transactional(work: Callable[P, Coroutine[Any, Any, T]]) -> Callable[P, Coroutine[Any, Any, T]]:
    """Run a function in a transaction, or as part of the one that is open.

    Tortoise loses a connection for good when a task is cancelled as it begins a transaction, and
    any WebSocket client can cause that. So a transaction always runs to its end. On SQLite it
    holds up every other query: wait for nothing but the database inside one.
    """

    @functools.wraps(work)
    async def run(*args: P.args, **kwargs: P.kwargs) -> T:
        if _commit_hooks.get(None) is not None:
            return await work(*args, **kwargs)

        async def commit() -> T:
            hooks: list[Callable[[], None]] = []
            _commit_hooks.set(hooks)
            last_writes: list[Callable[[], Awaitable[object]]] = []
            _last_writes.set(last_writes)
            async with in_transaction():
                result = await work(*args, **kwargs)
                for write in last_writes:
                    await write()
            for hook in hooks:
                hook()
            return result

        return await uninterrupted(work.__qualname__, commit())

    return run


def before_commit(write: Callable[[], Awaitable[object]]) -> None:
    """Defer a write until just before the open transaction commits."""
    _last_writes.get().append(write)


def after_commit(hook: Callable[[], None]) -> None:
    """Call `hook` once the open transaction has committed."""
    _commit_hooks.get().append(hook)


def count_queries(count: Callable[[], None]) -> None:
    """Call `count` for every SQL query.

    Tortoise reports queries only in its debug log. Those records hold values, so they are dropped
    unless debug logging was already on.
    """
    logger = logging.getLogger("tortoise.db_client")
    was_asked_for = logger.isEnabledFor(logging.DEBUG)

    def note(record: logging.LogRecord) -> bool:
        if is_query := record.levelno == logging.DEBUG:
            count()
        return was_asked_for or not is_query

    logger.setLevel(logging.DEBUG)
    logger.addFilter(note)


def database_errors() -> tuple[type[Exception], ...]:
    import asyncpg  # imported late, since a server on SQLite does not need it

    return OSError, BaseORMException, sqlite3.Error, asyncpg.PostgresError, asyncpg.InterfaceError


def sqlite_connection(path: Path) -> dict[str, Any]:
    return {"engine": "services.storage.sqlite", "credentials": {"file_path": str(path)}}


def parse_database_url(url: str) -> dict[str, Any]:
    scheme, _, rest = url.partition("://")
    if scheme == "sqlite" and rest and rest != ":memory:":
        return sqlite_connection(Path(rest).expanduser())
    if scheme not in SCHEMES:
        raise SetupError("ROOST_DATABASE_URL must be sqlite://<file> or postgresql://<server>.")
    credentials = {
        "url": parse_postgres_url(url, "ROOST_DATABASE_URL"),
        "query_seconds": QUERY_TIMEOUT_SECONDS,
    }
    return {"engine": "services.storage.postgres", "credentials": credentials}


def postgres_url_of(connection: dict[str, Any]) -> PostgresUrl:
    return cast(PostgresUrl, connection["credentials"]["url"])


def _with_credentials(connection: dict[str, Any], **changes: object) -> dict[str, Any]:
    return connection | {"credentials": connection["credentials"] | changes}


def is_sqlite(connection: dict[str, Any]) -> bool:
    return "file_path" in connection["credentials"]


def uses_postgres() -> bool:
    return bool(connections.get("default").capabilities.dialect == "postgres")


async def database_time() -> datetime:
    if not uses_postgres():
        return datetime.now(UTC)
    (row,) = await connections.get("default").execute_query_dict("SELECT clock_timestamp() AS now")
    return cast(datetime, row["now"])


@asynccontextmanager
async def open_database(
    connection: dict[str, Any], *, migrating: bool = True
) -> AsyncIterator[Callable[[], Awaitable[None]]]:
    """Connect, and apply pending migrations.

    Yields a function that releases the start-up lock. Other replicas wait for that lock, so the
    caller can do one-time setup before releasing it.
    """
    if migrating and not is_sqlite(connection):
        url = postgres_url_of(connection).without_standbys()
        connection = _with_credentials(connection, url=url)
    async with AsyncExitStack() as held, AsyncExitStack() as starting:
        held.push_async_callback(Tortoise.close_connections)
        try:
            await refuse_shared_sessions(connection)
            if migrating and is_sqlite(connection):
                held.enter_context(_claim_sqlite_file(Path(connection["credentials"]["file_path"])))
            elif migrating:
                await starting.enter_async_context(_start_lock(postgres_url_of(connection)))
            if migrating:
                await _migrate(connection)
            await Tortoise.init(tortoise_config(connection), _enable_global_fallback=True)
            if await _has_pending_migrations():
                raise SetupError("The database is not set up for this version. Run `roost serve`.")
        except database_errors() as error:
            cause = str(write_failure(error) or error) or "no answer"
            raise SetupError(f"The database cannot be opened: {cause}") from error
        yield starting.aclose


async def refuse_shared_sessions(connection: dict[str, Any]) -> None:
    """Raise if a pooler in transaction mode stands before the database."""
    if not is_sqlite(connection):
        from services.storage.postgres_sessions import PostgresSessions

        await PostgresSessions(**connection["credentials"]).refuse_shared_sessions()


@asynccontextmanager
async def _start_lock(url: PostgresUrl) -> AsyncIterator[None]:
    from services.storage.postgres_sessions import IS_READ_ONLY, PostgresSessions

    async with PostgresSessions(url, QUERY_TIMEOUT_SECONDS).open() as session:
        if await session.fetchval(f"SELECT {IS_READ_ONLY}"):
            raise SetupError("The database is read-only. Point ROOST_DATABASE_URL at the primary.")
        await session.execute("SELECT pg_advisory_lock($1)", START_LOCK, timeout=MIGRATION_SECONDS)
        yield


async def _has_pending_migrations() -> bool:
    """Whether any migration is unapplied. Raises if a later release has migrated the database."""
    database = connections.get("default")
    # Connect first: if that fails within a query, Tortoise keeps SQLite's connection locked.
    await database.create_connection(with_db=True)
    try:
        rows = await database.execute_query_dict("SELECT name FROM tortoise_migrations")
    except OperationalError as error:
        if is_transient(error):
            raise
        rows = []  # a new database has no such table
    applied = {row["name"] for row in rows}
    known = known_migrations()
    if unknown := applied - known:
        raise SetupError(
            f"This database is from a newer Roost: it has the migration {max(unknown)}. "
            "Upgrade Roost, or restore a backup that this version made."
        )
    return applied != known


def known_migrations() -> set[str]:
    return {module.name for module in pkgutil.iter_modules(models.migrations.__path__)}


def sqlite_file_lock(path: Path) -> FileLock:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    path.touch(mode=0o600)
    return FileLock(path.resolve().with_name(f"{path.name}.lock"))


def _claim_sqlite_file(path: Path) -> FileLock:
    lock = sqlite_file_lock(path)
    if not lock.try_acquire():
        raise SetupError(
            f"Another Roost is using {path}. Stop it, or choose another --data-dir. "
            "Several servers can share only a PostgreSQL database."
        )
    return lock


def for_migrating(connection: dict[str, Any]) -> dict[str, Any]:
    """The connection with the options that migrations need."""
    if is_sqlite(connection):
        # SQLite alters a table by rebuilding it, which would cascade into its children's rows.
        return _with_credentials(connection, foreign_keys="OFF")
    url = replace(postgres_url_of(connection), silence_seconds=MIGRATION_SECONDS)
    return _with_credentials(connection, url=url, query_seconds=MIGRATION_SECONDS)


async def _migrate(connection: dict[str, Any]) -> None:
    try:
        await Tortoise.init(tortoise_config(for_migrating(connection)))
        if await _has_pending_migrations():
            from services.storage.migrator import migration_transaction  # rarely needed

            async with migration_transaction() as migrator:
                await migrator.apply(known_migrations())
    finally:
        await Tortoise.close_connections()
