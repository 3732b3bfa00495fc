from tortoise import fields, migrations
from tortoise.fields.base import OnDelete
from tortoise.migrations import operations as ops

from models.audit import AuditEventType
from models.base import EncryptedField
from models.fleet import InstanceStatus, Maintenance
from models.lifecycle import (
    InstanceOperationKind,
    InstanceOperationStatus,
    InstanceOperationStep,
    SnapshotOrigin,
    SnapshotStatus,
)


class Migration(migrations.Migration):
    dependencies = [("roost", "0006_confinement")]

    initial = False

    operations = [
        ops.CreateModel(
            name="InstanceOperation",
            fields=[
                (
                    "id",
                    fields.CharField(primary_key=True, unique=True, db_index=True, max_length=40),
                ),
                ("created_at", fields.DatetimeField(auto_now=False, auto_now_add=True)),
                ("workspace_id", fields.CharField(max_length=40)),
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
                (
                    "kind",
                    fields.CharEnumField(
                        description="SNAPSHOT: snapshot\nRESTORE: restore\nCLONE: clone\nIMPORT: import\nUPGRADE: upgrade",
                        enum_type=InstanceOperationKind,
                        max_length=32,
                    ),
                ),
                (
                    "status",
                    fields.CharEnumField(
                        default=InstanceOperationStatus.PENDING,
                        db_index=True,
                        description="PENDING: pending\nRUNNING: running\nSUCCEEDED: succeeded\nFAILED: failed\nCANCELLED: cancelled",
                        enum_type=InstanceOperationStatus,
                        max_length=32,
                    ),
                ),
                (
                    "step",
                    fields.CharEnumField(
                        description="INSTALLING: installing\nSNAPSHOTTING: snapshotting\nRESTORING: restoring\nCHECKING: checking\nROLLING_BACK: rolling_back",
                        enum_type=InstanceOperationStep,
                        max_length=32,
                    ),
                ),
                ("stops_agent", fields.BooleanField(default=False)),
                ("error", fields.TextField(null=True, unique=False)),
                ("warnings", fields.TextField(default="[]", unique=False)),
                ("ended_at", fields.DatetimeField(null=True, auto_now=False, auto_now_add=False)),
                ("taken_snapshot_id", fields.CharField(null=True, max_length=40)),
                ("source_snapshot_id", fields.CharField(null=True, max_length=40)),
                ("release", fields.TextField(null=True, unique=False)),
                ("rollout_id", fields.CharField(null=True, db_index=True, max_length=40)),
                ("at_once", fields.IntField(default=1)),
                ("is_automatic", fields.BooleanField(default=False)),
            ],
            options={
                "table": "instance_operations",
                "app": "roost",
                "pk_attr": "id",
                "table_description": "Work on an instance's files, which its owner does step by step.",
            },
            bases=["Entity"],
        ),
        ops.CreateModel(
            name="McpServer",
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
                ("name", fields.CharField(max_length=30)),
                ("url", EncryptedField(unique=False)),
                ("headers", EncryptedField(unique=False)),
                ("is_by_admin", fields.BooleanField(default=False)),
                ("revision", fields.IntField(default=1)),
                ("tools", fields.TextField(default="[]", unique=False)),
                ("error", fields.TextField(null=True, unique=False)),
                ("tested_at", fields.DatetimeField(null=True, auto_now=False, auto_now_add=False)),
            ],
            options={
                "table": "mcp_servers",
                "app": "roost",
                "unique_together": (("workspace", "name"),),
                "pk_attr": "id",
            },
            bases=["Entity"],
        ),
        ops.CreateModel(
            name="InstanceMcpServer",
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
                (
                    "server",
                    fields.ForeignKeyField(
                        "roost.McpServer",
                        source_field="server_id",
                        db_index=True,
                        db_constraint=True,
                        to_field="id",
                        related_name=False,
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
            ],
            options={
                "table": "instance_mcp_servers",
                "app": "roost",
                "unique_together": (("instance", "server"),),
                "pk_attr": "id",
            },
            bases=["Entity"],
        ),
        ops.CreateModel(
            name="Skill",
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
                ("latest_version", fields.IntField(default=0)),
            ],
            options={
                "table": "skills",
                "app": "roost",
                "unique_together": (("workspace", "name"),),
                "pk_attr": "id",
            },
            bases=["Entity"],
        ),
        ops.CreateModel(
            name="InstanceSkill",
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
                (
                    "skill",
                    fields.ForeignKeyField(
                        "roost.Skill",
                        source_field="skill_id",
                        db_index=True,
                        db_constraint=True,
                        to_field="id",
                        related_name=False,
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
                ("pinned_version", fields.IntField(null=True)),
            ],
            options={
                "table": "instance_skills",
                "app": "roost",
                "unique_together": (("instance", "skill"),),
                "pk_attr": "id",
            },
            bases=["Entity"],
        ),
        ops.CreateModel(
            name="SkillVersion",
            fields=[
                (
                    "id",
                    fields.CharField(primary_key=True, unique=True, db_index=True, max_length=40),
                ),
                ("created_at", fields.DatetimeField(auto_now=False, auto_now_add=True)),
                (
                    "skill",
                    fields.ForeignKeyField(
                        "roost.Skill",
                        source_field="skill_id",
                        db_constraint=True,
                        to_field="id",
                        related_name=False,
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
                ("number", fields.IntField()),
                ("description", fields.TextField(unique=False)),
                ("requirements", fields.TextField(unique=False)),
                ("paths", fields.TextField(unique=False)),
                ("size", fields.IntField()),
                ("digest", fields.CharField(max_length=64)),
            ],
            options={
                "table": "skill_versions",
                "app": "roost",
                "unique_together": (("skill", "number"),),
                "pk_attr": "id",
            },
            bases=["Entity"],
        ),
        ops.CreateModel(
            name="SkillArchive",
            fields=[
                (
                    "id",
                    fields.CharField(primary_key=True, unique=True, db_index=True, max_length=40),
                ),
                ("created_at", fields.DatetimeField(auto_now=False, auto_now_add=True)),
                (
                    "version",
                    fields.OneToOneField(
                        "roost.SkillVersion",
                        source_field="version_id",
                        db_constraint=True,
                        to_field="id",
                        related_name=False,
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
                ("content", fields.BinaryField()),
            ],
            options={
                "table": "skill_archives",
                "app": "roost",
                "pk_attr": "id",
                "table_description": "A version's files, as a zip. It is a table of its own, so that lists do not load it.",
            },
            bases=["Entity"],
        ),
        ops.CreateModel(
            name="Snapshot",
            fields=[
                (
                    "id",
                    fields.CharField(primary_key=True, unique=True, db_index=True, max_length=40),
                ),
                ("created_at", fields.DatetimeField(auto_now=False, auto_now_add=True)),
                ("workspace_id", fields.CharField(db_index=True, max_length=40)),
                ("instance_id", fields.CharField(null=True, db_index=True, max_length=40)),
                (
                    "origin",
                    fields.CharEnumField(
                        description="MANUAL: manual\nSCHEDULE: schedule\nRESTORE: restore\nUPGRADE: upgrade\nCLONE: clone\nBACKUP: backup\nUPLOAD: upload",
                        enum_type=SnapshotOrigin,
                        max_length=32,
                    ),
                ),
                ("label", fields.TextField(null=True, unique=False)),
                (
                    "status",
                    fields.CharEnumField(
                        default=SnapshotStatus.PENDING,
                        description="PENDING: pending\nREADY: ready\nFAILED: failed",
                        enum_type=SnapshotStatus,
                        max_length=32,
                    ),
                ),
                ("error", fields.TextField(null=True, unique=False)),
                ("warnings", fields.TextField(default="[]", unique=False)),
                ("taken_at", fields.DatetimeField(null=True, auto_now=False, auto_now_add=False)),
                ("size", fields.BigIntField(null=True)),
                ("release", fields.TextField(null=True, unique=False)),
                ("definition", EncryptedField(null=True, unique=False)),
                ("was_isolated", fields.BooleanField(default=False)),
                ("location", fields.TextField(null=True, unique=False)),
                ("archive_name", fields.TextField(null=True, unique=False)),
                ("key", EncryptedField(null=True, unique=False)),
                ("is_deleted", fields.BooleanField(default=False)),
                ("awaits_restore", fields.BooleanField(default=False)),
            ],
            options={
                "table": "snapshots",
                "app": "roost",
                "pk_attr": "id",
                "table_description": "It has no foreign keys, since its row must last until its archive has been removed.",
            },
            bases=["Entity"],
        ),
        ops.CreateModel(
            name="SnapshotSchedule",
            fields=[
                (
                    "id",
                    fields.CharField(primary_key=True, unique=True, db_index=True, max_length=40),
                ),
                ("created_at", fields.DatetimeField(auto_now=False, auto_now_add=True)),
                (
                    "instance",
                    fields.OneToOneField(
                        "roost.Instance",
                        source_field="instance_id",
                        db_constraint=True,
                        to_field="id",
                        related_name=False,
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
                ("cron", fields.TextField(unique=False)),
                ("timezone", fields.TextField(unique=False)),
                ("keep", fields.IntField()),
                (
                    "next_run_at",
                    fields.DatetimeField(
                        null=True, db_index=True, auto_now=False, auto_now_add=False
                    ),
                ),
            ],
            options={"table": "snapshot_schedules", "app": "roost", "pk_attr": "id"},
            bases=["Entity"],
        ),
        ops.AlterField(
            model_name="AuditEntry",
            name="event_type",
            field=fields.CharEnumField(
                description="CONNECTION: connection\nCONNECTION_FAILED: connection_failed\nDISCONNECTION: disconnection\nRECONNECTION: reconnection\nKEY_ROTATION: key_rotation\nFINGERPRINT_MISMATCH: fingerprint_mismatch\nIP_RESTRICTED: ip_restricted\nHEALTH_CHECK: health_check\nTUNNEL_STATUS: tunnel_status\nALLOWED_IPS_CHANGE: allowed_ips_change\nCONFIG_CHANGE: config_change\nCOMMAND_APPROVAL: command_approval\nAUDIT_PURGE: audit_purge\nACCOUNT_CHANGE: account_change\nWORKSPACE_DELETION: workspace_deletion\nCREDENTIAL_REQUEST: credential_request\nCREDENTIAL_DECISION: credential_decision\nINTEGRATION_CHANGE: integration_change\nINTEGRATION_CALL: integration_call\nCHANNEL_CHANGE: channel_change\nTERMINAL_SESSION: terminal_session\nFILE_OPERATION: file_operation\nDESKTOP_SESSION: desktop_session\nSNAPSHOT: snapshot\nUPGRADE: upgrade\nEXTENSION_CHANGE: extension_change",
                enum_type=AuditEventType,
                max_length=32,
            ),
        ),
        ops.AddField(
            model_name="ConfigRevision",
            name="warnings",
            field=fields.TextField(default="[]", db_default="[]", unique=False),
        ),
        ops.AlterField(
            model_name="Instance",
            name="status",
            field=fields.CharEnumField(
                default=InstanceStatus.CREATING,
                description="CREATING: creating\nSTARTING: starting\nRUNNING: running\nSTOPPING: stopping\nSTOPPED: stopped\nFAILED: failed\nDELETING: deleting\nASLEEP: asleep",
                enum_type=InstanceStatus,
                max_length=32,
            ),
        ),
        ops.AddField(
            model_name="Instance",
            name="active_until",
            field=fields.DatetimeField(null=True, auto_now=False, auto_now_add=False),
        ),
        ops.AddField(
            model_name="Instance",
            name="default_image",
            field=fields.TextField(null=True, unique=False),
        ),
        ops.AddField(
            model_name="Instance",
            name="has_skill_files",
            field=fields.BooleanField(default=False, db_default=False),
        ),
        ops.AddField(
            model_name="Instance",
            name="is_asleep",
            field=fields.BooleanField(default=False, db_default=False),
        ),
        ops.AddField(
            model_name="Instance",
            name="is_version_pinned",
            field=fields.BooleanField(default=False, db_default=False),
        ),
        ops.AddField(
            model_name="Instance",
            name="maintenance",
            field=fields.CharEnumField(
                null=True,
                description="NO_AGENT: no_agent\nTRIAL: trial",
                enum_type=Maintenance,
                max_length=32,
            ),
        ),
        ops.AddField(
            model_name="Instance",
            name="maintenance_note",
            field=fields.TextField(null=True, unique=False),
        ),
        ops.AddField(
            model_name="Instance",
            name="openclaw_version",
            field=fields.TextField(db_default="2026.9.6", unique=False),
        ),
        ops.AddField(
            model_name="Instance",
            name="sleep_after_seconds",
            field=fields.IntField(null=True),
        ),
        ops.AddField(
            model_name="Instance",
            name="wake_requested_at",
            field=fields.DatetimeField(null=True, auto_now=False, auto_now_add=False),
        ),
        ops.AddField(
            model_name="Instance",
            name="woken_at",
            field=fields.DatetimeField(null=True, auto_now=False, auto_now_add=False),
        ),
    ]
