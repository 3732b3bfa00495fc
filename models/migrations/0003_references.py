from tortoise import fields, migrations
from tortoise.fields.base import OnDelete
from tortoise.indexes import Index
from tortoise.migrations import operations as ops

from models.base import EncryptedField

# A todo joins its sprint's project, or else its session's.
ASSIGN_TODOS = """UPDATE todos SET project_id = COALESCE(
    (SELECT project_id FROM sprints WHERE sprints.id = todos.sprint_id),
    (SELECT projects.id FROM sessions JOIN projects ON projects.id = sessions.project_id
        WHERE sessions.id = todos.session_id))"""


class Migration(migrations.Migration):
    dependencies = [("roost", "0002_search_index")]

    initial = False

    operations = [
        ops.CreateModel(
            name="ReleasedValue",
            fields=[
                (
                    "id",
                    fields.CharField(primary_key=True, unique=True, db_index=True, max_length=40),
                ),
                ("created_at", fields.DatetimeField(auto_now=False, auto_now_add=True)),
                (
                    "instance",
                    fields.ForeignKeyField(
                        "roost.Instance",
                        source_field="instance_id",
                        db_index=True,
                        db_constraint=True,
                        to_field="id",
                        related_name=False,
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
                ("value", EncryptedField(unique=False)),
            ],
            options={
                "table": "released_values",
                "app": "roost",
                "pk_attr": "id",
                "table_description": "A guarded credential's value that an instance's agents were given, and may have saved.",
            },
            bases=["Entity"],
        ),
        ops.AddIndex(
            model_name="Artifact",
            index=Index(fields=["project_id", "id"]),
        ),
        ops.AddField(
            model_name="Todo",
            name="project_id",
            field=fields.CharField(null=True, max_length=40),
        ),
        ops.AddIndex(
            model_name="Todo",
            index=Index(fields=["project_id", "id"]),
        ),
        ops.AddField(
            model_name="Webhook",
            name="disabled_reason",
            field=fields.TextField(null=True, unique=False),
        ),
        ops.RunSQL(ASSIGN_TODOS),
    ]
