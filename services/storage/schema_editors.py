"""Tortoise's schema editors, corrected so that migrations neither lose nor leave out an index."""

from typing import Any

from tortoise.fields import Field
from tortoise.indexes import Index
from tortoise.migrations.constraints import UniqueConstraint
from tortoise.migrations.schema_editor import (
    AsyncpgSchemaEditor,
    BaseSchemaEditor,
    SqliteSchemaEditor,
)
from tortoise.models import Model

_INDEXES = """
    SELECT list.origin, master.sql, (
        SELECT group_concat(name)
        FROM (SELECT name FROM pragma_index_info(list.name) ORDER BY seqno)
    ) AS columns
    FROM pragma_index_list(?) AS list LEFT JOIN sqlite_master AS master ON master.name = list.name
"""
_TRIGGERS = "SELECT sql FROM sqlite_master WHERE type = 'trigger' AND tbl_name = ?"
_LAST_ID = "SELECT seq FROM sqlite_sequence WHERE name = ?"


class _IndexingEditor(BaseSchemaEditor):
    async def add_field(self, model: type[Model], field_name: str) -> None:
        """Also create the index of a field with `db_index`, which Tortoise leaves out."""
        await super().add_field(model, field_name)
        field = model._meta.fields_map[field_name]
        if field.index and not field.unique:
            await self.add_index(model, Index(fields=(field.source_field or field_name,)))

    def _get_index_sql(self, *args: Any, **options: Any) -> str:
        """Accept an index that exists, since a migration may add that of a new field itself."""
        statement = super()._get_index_sql(*args, **options)
        return statement.replace("CREATE INDEX", "CREATE INDEX IF NOT EXISTS", 1)


class PostgresEditor(_IndexingEditor, AsyncpgSchemaEditor):
    pass


class SqliteEditor(_IndexingEditor, SqliteSchemaEditor):
    async def _remake_table(self, model: type[Model], *args: Any, **changes: Any) -> None:
        """Alter a table by copying it, and restore what Tortoise's copy lacks.

        That is the indexes, the triggers, some unique constraints, and the last id given out.
        """
        table, read = model._meta.db_table, self.client.execute_query_dict
        indexes = await read(_INDEXES, [table])
        triggers = await read(_TRIGGERS, [table])
        last_ids = await read(_LAST_ID, [table])

        await super()._remake_table(model, *args, **changes)

        remaining = {
            row["name"] for row in await read("SELECT name FROM pragma_table_info(?)", [table])
        }
        copied = {index["columns"] for index in await read(_INDEXES, [table])}
        for index in indexes:
            columns = tuple(index["columns"].split(",")) if index["columns"] else ()
            if not remaining.issuperset(columns):
                continue  # dropped with its column, as on PostgreSQL
            if index["sql"]:
                await self.client.execute_query(index["sql"])
            elif index["origin"] == "u" and index["columns"] not in copied:
                await self.add_constraint(model, UniqueConstraint(fields=columns))
        for trigger in triggers:
            await self.client.execute_query(trigger["sql"])
        for last_id in last_ids:
            await self.client.execute_query("DELETE FROM sqlite_sequence WHERE name = ?", [table])
            await self.client.execute_query(
                "INSERT INTO sqlite_sequence VALUES (?, ?)", [table, last_id["seq"]]
            )

    async def _alter_field(
        self, model: type[Model], old_field: Field[Any], new_field: Field[Any]
    ) -> None:
        """Also add or drop the field's own index, since the rebuild keeps those that were there."""
        await super()._alter_field(model, old_field, new_field)
        column = new_field.source_field or new_field.model_field_name
        if old_field.index != new_field.index:
            change = self.add_index if new_field.index else self.remove_index
            await change(model, Index(fields=(column,)))
        if old_field.unique and not new_field.unique:
            for name in await self._get_unique_constraint_names_from_db(
                model._meta.db_table, [column]
            ):
                await self.remove_index(model, Index(fields=(column,), name=name))
