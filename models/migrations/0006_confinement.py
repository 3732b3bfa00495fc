from tortoise import fields, migrations
from tortoise.fields.base import OnDelete
from tortoise.migrations import operations as ops

from models.fleet import EgressMode


class Migration(migrations.Migration):
    dependencies = [("roost", "0005_model_gateway")]

    initial = False

    operations = [
        ops.CreateModel(
            name="EgressHost",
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
                        db_constraint=True,
                        to_field="id",
                        related_name=False,
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
                ("host", fields.CharField(max_length=255)),
                ("port", fields.IntField()),
                ("connections", fields.BigIntField(default=0)),
                ("refusals", fields.BigIntField(default=0)),
                ("refusal", fields.TextField(null=True, unique=False)),
                ("needs_admin", fields.BooleanField(default=False)),
                ("last_at", fields.DatetimeField(auto_now=False, auto_now_add=False)),
            ],
            options={
                "table": "egress_hosts",
                "app": "roost",
                "unique_together": (("instance", "host", "port"),),
                "pk_attr": "id",
                "table_description": "A host and port that an instance has asked the proxy for.",
            },
            bases=["Entity"],
        ),
        ops.AddField(
            model_name="Instance",
            name="awaits_sandbox",
            field=fields.BooleanField(default=False, db_default=False),
        ),
        ops.AddField(
            model_name="Instance",
            name="egress_hosts",
            field=fields.TextField(default="", db_default="", unique=False),
        ),
        ops.AddField(
            model_name="Instance",
            name="egress_mode",
            field=fields.CharEnumField(
                default=EgressMode.OPEN,
                description="OPEN: open\nPUBLIC: public\nALLOW_LIST: allow_list",
                db_default="open",
                enum_type=EgressMode,
                max_length=32,
            ),
        ),
        ops.AddField(
            model_name="Instance",
            name="egress_private_hosts",
            field=fields.TextField(default="", db_default="", unique=False),
        ),
        ops.AddField(
            model_name="Instance",
            name="is_sandboxed",
            field=fields.BooleanField(default=False, db_default=False),
        ),
    ]
