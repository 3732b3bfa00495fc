from tortoise import fields, migrations
from tortoise.migrations import operations as ops
from tortoise.migrations.schema_editor.base import BaseSchemaEditor
from tortoise.migrations.schema_generator.state_apps import StateApps

from models.automation import DeliveryStatus
from models.uploads import FileKind

# FTS5 finds prefixes by itself. For PostgreSQL, the first three letters of each term are indexed.
PREFIX_INDEX = r"CREATE INDEX message_prefixes ON message_terms USING gin (string_to_array(regexp_replace(terms, '([^ ][^ ][^ ])[^ ]+', '\1', 'g'), ' '))"


async def create_prefix_index(_: StateApps, editor: BaseSchemaEditor) -> None:
    if editor.client.capabilities.dialect == "postgres":
        await editor.client.execute_query(PREFIX_INDEX)


class DescribeField(ops.AlterField):
    """Records an enum's new value. The column is the same, so SQLite need not rebuild the table."""

    async def database_forward(self, *_args: object, **_options: object) -> None:
        pass

    async def database_backward(self, *_args: object, **_options: object) -> None:
        pass


class Migration(migrations.Migration):
    dependencies = [("roost", "0007_lifecycle")]

    initial = False

    operations = [
        ops.AddField(
            model_name="ChannelDelivery",
            name="parts_sent",
            field=fields.IntField(default=0, db_default=0),
        ),
        DescribeField(
            model_name="File",
            name="kind",
            field=fields.CharEnumField(
                description="IMAGE: image\nTEXT: text\nPDF: pdf\nDOCUMENT: document\nOTHER: other",
                enum_type=FileKind,
                max_length=32,
            ),
        ),
        ops.AddField(
            model_name="File",
            name="images",
            field=fields.TextField(default="[]", db_default="[]", unique=False),
        ),
        ops.AddField(
            model_name="File",
            name="warnings",
            field=fields.TextField(default="[]", db_default="[]", unique=False),
        ),
        ops.AlterModelOptions(
            name="FileCopy",
            options={
                "table": "file_copies",
                "app": "roost",
                "pk_attr": "id",
                "table_description": "Where in the instance's workspace a file or its text was put, so that it can be removed.",
            },
        ),
        DescribeField(
            model_name="WebhookDelivery",
            name="status",
            field=fields.CharEnumField(
                description="DELIVERED: delivered\nTEST_DELIVERED: test_delivered\nDUPLICATE: duplicate\nFILTERED: filtered\nHANDSHAKE: handshake\nREJECTED_DISABLED: rejected_disabled\nREJECTED_SIGNATURE: rejected_signature\nREJECTED_EMPTY: rejected_empty\nREJECTED_TOO_LARGE: rejected_too_large\nREJECTED_NO_TASK: rejected_no_task\nHELD: held\nDISCARDED: discarded",
                enum_type=DeliveryStatus,
                max_length=32,
            ),
        ),
        ops.AddField(
            model_name="WebhookDelivery",
            name="held_bytes",
            field=fields.IntField(default=0, db_default=0),
        ),
        ops.AddField(
            model_name="WebhookDelivery",
            name="held_payload",
            field=fields.TextField(null=True, unique=False),
        ),
        ops.RunPython(create_prefix_index),
    ]
