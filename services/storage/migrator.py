"""Applying migrations in one transaction, so that a failure or a kill leaves the data as it was."""

from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from functools import cached_property
from typing import Any

from tortoise import connections
from tortoise.backends.base.client import BaseDBAsyncClient
from tortoise.migrations.executor import MigrationExecutor, MigrationTarget
from tortoise.migrations.recorder import MigrationRecorder
from tortoise.migrations.schema_editor import BaseSchemaEditor
from tortoise.migrations.schema_generator.state import State
from tortoise.migrations.schema_generator.state_apps import StateApps
from tortoise.transactions import in_transaction

from models.config import FOR_MIGRATIONS
from services.storage.schema_editors import PostgresEditor, SqliteEditor

APP = "roost"
# Lifts the idle timeout: a slow disk may stall a long transaction, and no lease waits for it.
NO_IDLE_LIMIT = "SET LOCAL idle_in_transaction_session_timeout = 0"


class _Recorder(MigrationRecorder):
    async def ensure_schema(self, schema_editor: BaseSchemaEditor) -> None:
        """Do nothing. The table is made beforehand, since making it commits on SQLite."""


class _Snapshot(State):
    """A copy of a state, whose model classes are built when they are first asked for."""

    def __init__(self, state: State) -> None:
        self.models = {key: model.clone() for key, model in state.models.items()}
        self._clone_apps = state.apps.clone

    @cached_property
    def apps(self) -> StateApps:  # type: ignore[override]
        return self._clone_apps(model_states=self.models)


class _LazilyClonedState(State):
    def clone(self) -> State:
        """Copy cheaply. Tortoise copies the state before each operation, and few read the copy."""
        return _Snapshot(self)


class Migrator(MigrationExecutor):
    """Tortoise's migration executor, with Roost's schema editors, for use in one transaction."""

    def __init__(self, connection: BaseDBAsyncClient) -> None:
        super().__init__(connection, FOR_MIGRATIONS["apps"])
        self.recorder = _Recorder(connection)

    async def applied(self) -> set[str]:
        return {migration.name for migration in await self.recorder.applied_migrations()}

    async def apply(self, names: Iterable[str]) -> None:
        """Apply those of these migrations that are pending."""
        if pending := set(names) - await self.applied():
            await self.migrate([MigrationTarget(APP, name) for name in sorted(pending)])

    async def tables(self) -> list[str]:
        """The tables of the models, as the applied migrations have left them."""
        await self.loader.build_graph()
        state = await self._project_state(set(await self.recorder.applied_migrations()))
        return [state.apps.get_model(*key)._meta.db_table for key in state.models]

    async def _project_state(self, *args: Any, **options: Any) -> State:
        state = await super()._project_state(*args, **options)
        return _LazilyClonedState(state.models, state.apps)

    def _schema_editor(self, atomic: bool = True, collect_sql: bool = False) -> BaseSchemaEditor:
        is_sqlite = self.connection.capabilities.dialect == "sqlite"
        # Always atomic: otherwise it runs scripts, each of which commits on SQLite.
        editor = SqliteEditor if is_sqlite else PostgresEditor
        return editor(self.connection, atomic=True, collect_sql=collect_sql)


@asynccontextmanager
async def migration_transaction() -> AsyncIterator[Migrator]:
    """Open the transaction. The database must be connected as `for_migrating` says."""
    connection = connections.get("default")
    await MigrationRecorder(connection).ensure_schema(Migrator(connection)._schema_editor())
    async with in_transaction() as transaction:
        if transaction.capabilities.dialect == "postgres":
            await transaction.execute_query(NO_IDLE_LIMIT)
        yield Migrator(transaction)
