"""Opening the database, and transactions that survive cancellation."""

import functools
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import ExitStack, asynccontextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from tortoise import Tortoise
from tortoise.backends.base.config_generator import expand_db_url
from tortoise.exceptions import ConfigurationError
from tortoise.migrations.api import migrate
from tortoise.transactions import in_transaction

from models.config import tortoise_config
from services.errors import SetupError
from services.files import FileLock
from services.tasks import uninterrupted

P = ParamSpec("P")
T = TypeVar("T")

QUERY_TIMEOUT_SECONDS = 30

_commit_hooks: ContextVar[list[Callable[[], None]]] = ContextVar("commit_hooks")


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
            async with in_transaction():
                result = await work(*args, **kwargs)
            for hook in hooks:
                hook()
            return result

        return await uninterrupted(work.__qualname__, commit())

    return run


def after_commit(hook: Callable[[], None]) -> None:
    """Call `hook` once the open transaction has committed."""
    _commit_hooks.get().append(hook)


def sqlite_connection(path: Path) -> dict[str, Any]:
    return {"engine": "tortoise.backends.sqlite", "credentials": {"file_path": str(path)}}


def parse_database_url(url: str) -> dict[str, Any]:
    scheme, _, rest = url.partition("://")
    if scheme == "sqlite" and rest and rest != ":memory:":
        return sqlite_connection(Path(rest).expanduser())
    if scheme not in ("postgres", "postgresql"):
        raise SetupError("ROOST_DATABASE_URL must be sqlite://<file> or postgresql://<server>.")
    try:
        connection = expand_db_url(f"postgres://{rest}")
    except (ConfigurationError, ValueError) as error:
        raise SetupError(f"ROOST_DATABASE_URL cannot be read: {error}") from error
    defaults = {"maxsize": 10, "timeout": 10, "command_timeout": QUERY_TIMEOUT_SECONDS}
    return connection | {"credentials": defaults | connection["credentials"]}


def is_sqlite(connection: dict[str, Any]) -> bool:
    return "file_path" in connection["credentials"]


@asynccontextmanager
async def open_database(connection: dict[str, Any]) -> AsyncIterator[None]:
    """Connect, and bring the tables up to date."""
    with ExitStack() as held:
        if is_sqlite(connection):
            held.enter_context(_claim_sqlite_file(Path(connection["credentials"]["file_path"])))
        try:
            await _migrate(connection)
            await Tortoise.init(tortoise_config(connection), _enable_global_fallback=True)
            yield
        finally:
            await Tortoise.close_connections()


def _claim_sqlite_file(path: Path) -> FileLock:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    path.touch(mode=0o600)
    lock = FileLock(path.resolve().with_name(f"{path.name}.lock"))
    if not lock.try_acquire():
        raise SetupError(
            f"Another Roost is using {path}. Stop it, or choose another --data-dir. "
            "Several servers can share only a PostgreSQL database."
        )
    return lock


async def _migrate(connection: dict[str, Any]) -> None:
    if is_sqlite(connection):
        # SQLite alters a table by rebuilding it, which would cascade into its children's rows.
        credentials = connection["credentials"] | {"foreign_keys": "OFF"}
        connection = connection | {"credentials": credentials}
    try:
        await migrate(config=tortoise_config(connection))
    except OSError as error:
        raise SetupError(f"The database cannot be reached: {error}") from error
    finally:
        await Tortoise.close_connections()
