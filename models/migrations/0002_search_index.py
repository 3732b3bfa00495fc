"""The database's own index over the terms of messages, which no model can declare."""

from tortoise import migrations
from tortoise.migrations import operations as ops
from tortoise.migrations.schema_editor.base import BaseSchemaEditor
from tortoise.migrations.schema_generator.state_apps import StateApps

_ADD = "INSERT INTO message_index (rowid, terms) VALUES (new.id, new.terms);"
_REMOVE = (
    "INSERT INTO message_index (message_index, rowid, terms) VALUES ('delete', old.id, old.terms);"
)

STATEMENTS = {
    # The ascii tokenizer splits Roost's terms at the spaces, and leaves them as they are.
    "sqlite": [
        "CREATE VIRTUAL TABLE message_index USING fts5(terms, content=message_terms, content_rowid=id, tokenize=ascii, detail=none, columnsize=0)",
        f"CREATE TRIGGER message_terms_added AFTER INSERT ON message_terms BEGIN {_ADD} END",
        f"CREATE TRIGGER message_terms_removed AFTER DELETE ON message_terms BEGIN {_REMOVE} END",
        f"CREATE TRIGGER message_terms_changed AFTER UPDATE ON message_terms BEGIN {_REMOVE} {_ADD} END",
    ],
    # An array, because a tsvector holds at most 1 MB.
    "postgres": [
        "CREATE INDEX message_index ON message_terms USING gin (string_to_array(terms, ' '))",
    ],
}


async def create_index(_: StateApps, editor: BaseSchemaEditor) -> None:
    for statement in STATEMENTS[editor.client.capabilities.dialect]:
        await editor.client.execute_query(statement)


class Migration(migrations.Migration):
    dependencies = [("roost", "0001_initial")]

    operations = [ops.RunPython(create_index)]
