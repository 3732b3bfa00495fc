from tortoise import fields, migrations
from tortoise.fields.base import OnDelete
from tortoise.indexes import Index
from tortoise.migrations import operations as ops

from models.base import EncryptedField
from models.fleet import ErrandKind, ModelAccess, ModelApi
from models.usage import ModelCallOutcome

# An earlier config counts as an administrator's if its author is one now. A rollback has none.
MARK_CONFIGS = """UPDATE config_revisions SET is_by_admin = TRUE
    WHERE author_id IN (SELECT id FROM users WHERE is_admin)"""


class Migration(migrations.Migration):
    dependencies = [("roost", "0004_turn_outcomes")]

    initial = False

    operations = [
        ops.CreateModel(
            name="ModelCall",
            fields=[
                (
                    "id",
                    fields.CharField(primary_key=True, unique=True, db_index=True, max_length=40),
                ),
                ("created_at", fields.DatetimeField(auto_now=False, auto_now_add=True)),
                ("workspace_id", fields.CharField(max_length=40)),
                ("instance_id", fields.CharField(max_length=40)),
                ("user_id", fields.CharField(null=True, max_length=40)),
                ("agent_id", fields.CharField(null=True, max_length=40)),
                ("session_id", fields.CharField(null=True, max_length=40)),
                ("turn_id", fields.CharField(null=True, db_index=True, max_length=40)),
                ("child_run_id", fields.CharField(null=True, db_index=True, max_length=40)),
                ("provider", fields.CharField(max_length=64)),
                ("model", fields.CharField(max_length=500)),
                (
                    "api",
                    fields.CharEnumField(
                        description="ANTHROPIC_MESSAGES: anthropic_messages\nOPENAI_RESPONSES: openai_responses\nOPENAI_CHAT_COMPLETIONS: openai_chat_completions\nGEMINI: gemini",
                        enum_type=ModelApi,
                        max_length=32,
                    ),
                ),
                (
                    "outcome",
                    fields.CharEnumField(
                        default=ModelCallOutcome.RUNNING,
                        description="RUNNING: running\nCOMPLETED: completed\nFAILED: failed\nCANCELLED: cancelled\nINTERRUPTED: interrupted",
                        enum_type=ModelCallOutcome,
                        max_length=32,
                    ),
                ),
                ("http_status", fields.IntField(null=True)),
                ("error", fields.TextField(null=True, unique=False)),
                ("first_token_ms", fields.IntField(null=True)),
                ("duration_ms", fields.IntField(default=0)),
                ("input_tokens", fields.BigIntField(default=0)),
                ("output_tokens", fields.BigIntField(default=0)),
                ("cache_read_tokens", fields.BigIntField(default=0)),
                ("cache_write_tokens", fields.BigIntField(default=0)),
                ("reasoning_tokens", fields.BigIntField(default=0)),
                ("cost_nano_usd", fields.BigIntField(null=True)),
                ("is_estimate", fields.BooleanField(default=False)),
            ],
            options={
                "table": "model_calls",
                "app": "roost",
                "indexes": [
                    Index(fields=["workspace_id", "id"]),
                    Index(fields=["session_id", "id"]),
                    Index(fields=["outcome", "instance_id"]),
                ],
                "pk_attr": "id",
                "table_description": "One request through the model gateway. It has no foreign keys, and outlives its turn.",
            },
            bases=["Entity"],
        ),
        ops.CreateModel(
            name="ModelPrice",
            fields=[
                (
                    "id",
                    fields.CharField(primary_key=True, unique=True, db_index=True, max_length=40),
                ),
                ("created_at", fields.DatetimeField(auto_now=False, auto_now_add=True)),
                (
                    "workspace",
                    fields.ForeignKeyField(
                        "roost.Workspace",
                        source_field="workspace_id",
                        db_constraint=True,
                        to_field="id",
                        related_name=False,
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
                ("model", fields.CharField(max_length=500)),
                ("input", fields.BigIntField()),
                ("output", fields.BigIntField()),
                ("cache_read", fields.BigIntField()),
                ("cache_write", fields.BigIntField()),
            ],
            options={
                "table": "model_prices",
                "app": "roost",
                "unique_together": (("workspace", "model"),),
                "pk_attr": "id",
                "table_description": "A workspace's own price for a model, in billionths of a dollar for a million tokens.",
            },
            bases=["Entity"],
        ),
        ops.CreateModel(
            name="ModelProvider",
            fields=[
                (
                    "id",
                    fields.CharField(primary_key=True, unique=True, db_index=True, max_length=40),
                ),
                ("created_at", fields.DatetimeField(auto_now=False, auto_now_add=True)),
                (
                    "workspace",
                    fields.ForeignKeyField(
                        "roost.Workspace",
                        source_field="workspace_id",
                        db_constraint=True,
                        to_field="id",
                        related_name=False,
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
                ("name", fields.CharField(max_length=64)),
                (
                    "api",
                    fields.CharEnumField(
                        description="ANTHROPIC_MESSAGES: anthropic_messages\nOPENAI_RESPONSES: openai_responses\nOPENAI_CHAT_COMPLETIONS: openai_chat_completions\nGEMINI: gemini",
                        enum_type=ModelApi,
                        max_length=32,
                    ),
                ),
                ("base_url", fields.TextField(unique=False)),
                ("api_key", EncryptedField(null=True, unique=False)),
                ("is_by_admin", fields.BooleanField(default=False)),
                ("models", fields.TextField(default="[]", unique=False)),
                ("discovers_models", fields.BooleanField(default=True)),
                ("listing_error", fields.TextField(null=True, unique=False)),
            ],
            options={
                "table": "model_providers",
                "app": "roost",
                "unique_together": (("workspace", "name"),),
                "pk_attr": "id",
                "table_description": "A provider of models that every instance of a workspace has.",
            },
            bases=["Entity"],
        ),
        ops.AddField(
            model_name="ChildRun",
            name="estimated_calls",
            field=fields.IntField(default=0, db_default=0),
        ),
        ops.AddField(
            model_name="ChildRun",
            name="unpriced_calls",
            field=fields.IntField(default=0, db_default=0),
        ),
        ops.AddField(
            model_name="ConfigRevision",
            name="is_by_admin",
            field=fields.BooleanField(default=False, db_default=False),
        ),
        ops.AddField(
            model_name="Credential",
            name="is_by_admin",
            field=fields.BooleanField(default=False, db_default=False),
        ),
        ops.AddField(
            model_name="DailyUsage",
            name="estimated_calls",
            field=fields.BigIntField(default=0, db_default=0),
        ),
        ops.AddField(
            model_name="DailyUsage",
            name="unpriced_calls",
            field=fields.BigIntField(default=0, db_default=0),
        ),
        ops.AlterField(
            model_name="Errand",
            name="kind",
            field=fields.CharEnumField(
                description="ABORT_SESSION: abort_session\nCOUNT_RUN: count_run\nDELETE_SESSION: delete_session\nALLOW_COMMAND: allow_command\nDENY_COMMAND: deny_command\nREMOVE_FILES: remove_files",
                enum_type=ErrandKind,
                max_length=32,
            ),
        ),
        ops.AddField(
            model_name="Instance",
            name="model_access",
            field=fields.CharEnumField(
                default=ModelAccess.DIRECT,
                description="GATEWAY: gateway\nDIRECT: direct",
                db_default="direct",
                enum_type=ModelAccess,
                max_length=32,
            ),
        ),
        ops.AddField(
            model_name="Instance",
            name="model_secret",
            field=EncryptedField(null=True, unique=False),
        ),
        ops.AddField(
            model_name="Quota",
            name="turn_limits",
            field=fields.TextField(default="", db_default="", unique=False),
        ),
        ops.AddField(
            model_name="Schedule",
            name="limits",
            field=fields.TextField(default="", db_default="", unique=False),
        ),
        ops.AddField(
            model_name="Task",
            name="limits",
            field=fields.TextField(default="", db_default="", unique=False),
        ),
        ops.AddField(
            model_name="Turn",
            name="estimated_calls",
            field=fields.IntField(default=0, db_default=0),
        ),
        ops.AddField(
            model_name="Turn",
            name="limits",
            field=fields.TextField(default="", db_default="", unique=False),
        ),
        ops.AddField(
            model_name="Turn",
            name="unpriced_calls",
            field=fields.IntField(default=0, db_default=0),
        ),
        ops.AddField(
            model_name="Turn",
            name="uses_model_gateway",
            field=fields.BooleanField(default=False, db_default=False),
        ),
        ops.AddField(
            model_name="Webhook",
            name="limits",
            field=fields.TextField(default="", db_default="", unique=False),
        ),
        ops.RunSQL(MARK_CONFIGS),
    ]
