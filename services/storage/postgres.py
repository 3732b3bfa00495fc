"""Tortoise's asyncpg engine, with a pool that follows a failover and works through PgBouncer."""

from typing import Any

import asyncpg
from tortoise.backends.asyncpg.client import AsyncpgDBClient, TransactionWrapper
from tortoise.backends.base.client import (
    TransactionalDBClient,
    TransactionContext,
    TransactionContextPooled,
)
from tortoise.exceptions import TransactionManagementError

from services.storage.database import IDLE_TRANSACTION_SECONDS
from services.storage.postgres_sessions import IS_READ_ONLY, PostgresSessions
from services.storage.postgres_url import PostgresUrl

MAX_CONNECTIONS = 10


class _LeavesReadOnlyServers(AsyncpgDBClient):
    """Replaces the pool's connections when a write finds the server read-only.

    After a failover the former primary may still answer, while new connections reach the new one.
    """

    async def _translate_exceptions(self, func: Any, *args: Any, **kwargs: Any) -> Exception:
        try:
            return await super()._translate_exceptions(func, *args, **kwargs)
        except TransactionManagementError as error:
            if isinstance(error.__cause__, asyncpg.ReadOnlySQLTransactionError):
                await getattr(self, "_parent", self)._expire_connections()
            raise


class _Transaction(_LeavesReadOnlyServers, TransactionWrapper):
    pass


class _Context(TransactionContextPooled):
    async def __aenter__(self) -> TransactionalDBClient:
        try:
            return await super().__aenter__()
        except Exception as error:
            if self.client._connection:  # return it, which Tortoise does not when BEGIN fails
                await self.__aexit__(TransactionManagementError, error, None)
            raise


class _Client(_LeavesReadOnlyServers):
    def __init__(self, url: PostgresUrl, query_seconds: float, **options: Any) -> None:
        super().__init__(**options)
        self._sessions = PostgresSessions(url, query_seconds)
        self._server: list[object] | None = None  # where the newest connection went

    async def create_pool(self, **_: Any) -> asyncpg.Pool:
        return await asyncpg.create_pool(
            connect=lambda *_, **__: self._sessions.connect(),
            init=self._set_up,
            reset=_keep_settings,
            min_size=1,
            max_size=MAX_CONNECTIONS,
        )

    def _in_transaction(self) -> TransactionContext:
        return _Context(_Transaction(self), self._pool_init_lock)

    async def _set_up(self, connection: asyncpg.Connection) -> None:
        """Limit idle transactions, and replace the other connections if the server has changed."""
        # A statement sets the limit, since PgBouncer refuses it as a start-up parameter.
        _, *server = await connection.fetchrow(
            "SELECT set_config('idle_in_transaction_session_timeout', $1, false), "
            f"pg_postmaster_start_time(), {IS_READ_ONLY}",
            f"{IDLE_TRANSACTION_SECONDS}s",
        )
        if self._server not in (None, server):
            await self._expire_connections()
        self._server = server


async def _keep_settings(_: asyncpg.Connection) -> None:
    """Do nothing. After each use asyncpg would run RESET ALL, which lifts the idle limit."""


client_class = _Client  # the name that Tortoise looks for
