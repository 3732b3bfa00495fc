from tortoise import fields, migrations
from tortoise.migrations import operations as ops


class Migration(migrations.Migration):
    dependencies = [("roost", "0008_files_search_webhooks")]

    initial = False

    operations = [
        ops.AddField(
            model_name="Task",
            name="parent_span",
            field=fields.TextField(default="", db_default="", unique=False),
        ),
        ops.AddField(
            model_name="Turn",
            name="span",
            field=fields.TextField(default="", db_default="", unique=False),
        ),
    ]
