"""Tortoise's SQLite engine, with transactions that can wait for another process, and `fold`.

A plain BEGIN takes the write lock at the first write. If the transaction has read by then, SQLite
fails it at once rather than wait, whenever `roost reset-password` or the like is writing too.
Tortoise's migrations know the dialect by this module's name.
"""

import sqlite3

from tortoise.backends.base.client import TransactionalDBClient, TransactionContext
from tortoise.backends.sqlite.client import (
    SqliteClient,
    SqliteTransactionContext,
    SqliteTransactionWrapper,
)
from tortoise.exceptions import TransactionManagementError

from services.common.folding import fold

FOLD_FUNCTION = "roost_fold"


class _Transaction(SqliteTransactionWrapper):
    async def begin(self) -> None:
        try:
            if self._connection.in_transaction:  # after a commit that failed
                await self._connection.rollback()
            await self._connection.execute("BEGIN IMMEDIATE")
        except sqlite3.OperationalError as error:
            raise TransactionManagementError(error) from error


class _Context(SqliteTransactionContext):
    async def __aenter__(self) -> TransactionalDBClient:
        try:
            return await super().__aenter__()
        except TransactionManagementError as error:
            # Release the lock, or Tortoise would keep its only connection locked forever.
            await self.__aexit__(type(error), error, None)
            raise


class _Client(SqliteClient):
    async def _post_connect(self) -> None:
        await super()._post_connect()
        if self._connection:
            await self._connection.create_function(FOLD_FUNCTION, 1, fold, deterministic=True)

    def _in_transaction(self) -> TransactionContext:
        return _Context(_Transaction(self), self._lock)


client_class = _Client  # the name that Tortoise looks for
