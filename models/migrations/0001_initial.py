from tortoise import fields, migrations
from tortoise.fields.base import OnDelete
from tortoise.indexes import Index
from tortoise.migrations import operations as ops

from models.access import TokenKind, WorkspaceRole
from models.agents import AccessLevel, AgentStatus, ResponseLength
from models.audit import AuditEventType
from models.base import EncryptedField
from models.chat import MessageKind, MessageRole, MessageStatus, TurnOrigin, TurnStatus, WorkStatus
from models.fleet import DesiredState, ErrandKind, InstanceStatus, SshConnectionState
from models.sessions import SessionStatus
from models.uploads import FileKind


class Migration(migrations.Migration):
    initial = True

    operations = [
        ops.CreateModel(
            name="AuditEntry",
            fields=[
                (
                    "id",
                    fields.CharField(primary_key=True, unique=True, db_index=True, max_length=40),
                ),
                ("created_at", fields.DatetimeField(auto_now=False, auto_now_add=True)),
                (
                    "event_type",
                    fields.CharEnumField(
                        description="CONNECTION: connection\nCONNECTION_FAILED: connection_failed\nDISCONNECTION: disconnection\nRECONNECTION: reconnection\nKEY_ROTATION: key_rotation\nFINGERPRINT_MISMATCH: fingerprint_mismatch\nIP_RESTRICTED: ip_restricted\nHEALTH_CHECK: health_check\nTUNNEL_STATUS: tunnel_status\nALLOWED_IPS_CHANGE: allowed_ips_change\nCONFIG_CHANGE: config_change\nCOMMAND_APPROVAL: command_approval\nAUDIT_PURGE: audit_purge",
                        enum_type=AuditEventType,
                        max_length=32,
                    ),
                ),
                ("workspace_id", fields.CharField(null=True, max_length=40)),
                ("instance_id", fields.CharField(null=True, max_length=40)),
                ("instance_name", fields.CharField(null=True, max_length=63)),
                ("username", fields.CharField(null=True, max_length=255)),
                ("source_ip", fields.CharField(null=True, max_length=64)),
                ("details", fields.TextField(unique=False)),
                ("duration_ms", fields.IntField(null=True)),
            ],
            options={
                "table": "audit_entries",
                "app": "roost",
                "indexes": [
                    Index(fields=["instance_id", "id"]),
                    Index(fields=["event_type", "created_at"]),
                    Index(fields=["created_at"]),
                ],
                "pk_attr": "id",
                "table_description": "Holds names and no foreign keys, so that it outlives what it speaks of.",
            },
            bases=["Entity"],
        ),
        ops.CreateModel(
            name="EventStream",
            fields=[
                (
                    "id",
                    fields.CharField(primary_key=True, unique=True, db_index=True, max_length=40),
                ),
                ("head", fields.BigIntField(default=0)),
            ],
            options={
                "table": "event_streams",
                "app": "roost",
                "pk_attr": "id",
                "table_description": "Numbers one stream's events. Its row lock makes them commit in that order.",
            },
            bases=["Model"],
        ),
        ops.CreateModel(
            name="Event",
            fields=[
                (
                    "id",
                    fields.BigIntField(
                        generated=True, primary_key=True, unique=True, db_index=True
                    ),
                ),
                (
                    "stream",
                    fields.ForeignKeyField(
                        "roost.EventStream",
                        source_field="stream_id",
                        db_constraint=True,
                        to_field="id",
                        related_name=False,
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
                ("position", fields.BigIntField()),
                ("at", fields.DatetimeField(db_index=True, auto_now=False, auto_now_add=False)),
                ("kind", fields.CharField(max_length=64)),
                ("subject_id", fields.CharField(max_length=40)),
                ("data", fields.TextField(unique=False)),
            ],
            options={
                "table": "events",
                "app": "roost",
                "unique_together": (("stream", "position"),),
                "pk_attr": "id",
            },
            bases=["Model"],
        ),
        ops.CreateModel(
            name="Installation",
            fields=[
                (
                    "id",
                    fields.IntField(generated=True, primary_key=True, unique=True, db_index=True),
                ),
                ("key_check", EncryptedField(unique=False)),
                ("old_key_checks", fields.TextField(default="", unique=False)),
                ("old_key_replicas", fields.TextField(default="", unique=False)),
                ("first_admin_id", fields.CharField(max_length=40)),
                ("settings", fields.TextField(default="{}", unique=False)),
            ],
            options={
                "table": "installation",
                "app": "roost",
                "pk_attr": "id",
                "table_description": "The one row that says this database has been set up.",
            },
            bases=["Model"],
        ),
        ops.CreateModel(
            name="Lease",
            fields=[
                (
                    "name",
                    fields.CharField(primary_key=True, unique=True, db_index=True, max_length=64),
                ),
                ("replica_id", fields.CharField(db_index=True, max_length=40)),
            ],
            options={"table": "leases", "app": "roost", "pk_attr": "name"},
            bases=["Model"],
        ),
        ops.CreateModel(
            name="LoginAttempts",
            fields=[
                (
                    "key",
                    fields.CharField(primary_key=True, unique=True, db_index=True, max_length=64),
                ),
                ("count", fields.IntField(default=0)),
                (
                    "resets_at",
                    fields.DatetimeField(db_index=True, auto_now=False, auto_now_add=False),
                ),
            ],
            options={
                "table": "login_attempts",
                "app": "roost",
                "pk_attr": "key",
                "table_description": "Recent sign-in attempts under one key, shared by all replicas.",
            },
            bases=["Model"],
        ),
        ops.CreateModel(
            name="Replica",
            fields=[
                (
                    "id",
                    fields.CharField(primary_key=True, unique=True, db_index=True, max_length=40),
                ),
                ("expires_at", fields.DatetimeField(auto_now=False, auto_now_add=False)),
                ("runtime", fields.TextField(unique=False)),
                ("link_figures", fields.TextField(default="{}", unique=False)),
            ],
            options={
                "table": "replicas",
                "app": "roost",
                "pk_attr": "id",
                "table_description": "A running server. Its leases are good until it expires.",
            },
            bases=["Model"],
        ),
        ops.CreateModel(
            name="User",
            fields=[
                (
                    "id",
                    fields.CharField(primary_key=True, unique=True, db_index=True, max_length=40),
                ),
                ("created_at", fields.DatetimeField(auto_now=False, auto_now_add=True)),
                ("username", fields.CharField(unique=True, max_length=255)),
                ("password_hash", fields.TextField(unique=False)),
                ("is_admin", fields.BooleanField(default=False)),
            ],
            options={"table": "users", "app": "roost", "pk_attr": "id"},
            bases=["Entity"],
        ),
        ops.CreateModel(
            name="Token",
            fields=[
                (
                    "id",
                    fields.CharField(primary_key=True, unique=True, db_index=True, max_length=40),
                ),
                ("created_at", fields.DatetimeField(auto_now=False, auto_now_add=True)),
                (
                    "user",
                    fields.ForeignKeyField(
                        "roost.User",
                        source_field="user_id",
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
                        description="SIGN_IN: sign_in\nAPI: api\nSETTING: setting",
                        enum_type=TokenKind,
                        max_length=32,
                    ),
                ),
                ("name", fields.TextField(default="", unique=False)),
                ("digest", fields.CharField(unique=True, max_length=64)),
                ("masked", fields.TextField(unique=False)),
                ("expires_at", fields.DatetimeField(null=True, auto_now=False, auto_now_add=False)),
            ],
            options={"table": "tokens", "app": "roost", "pk_attr": "id"},
            bases=["Entity"],
        ),
        ops.CreateModel(
            name="Workspace",
            fields=[
                (
                    "id",
                    fields.CharField(primary_key=True, unique=True, db_index=True, max_length=40),
                ),
                ("created_at", fields.DatetimeField(auto_now=False, auto_now_add=True)),
                ("name", fields.TextField(unique=False)),
            ],
            options={"table": "workspaces", "app": "roost", "pk_attr": "id"},
            bases=["Entity"],
        ),
        ops.CreateModel(
            name="Credential",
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
                        db_index=True,
                        db_constraint=True,
                        to_field="id",
                        related_name=False,
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
                ("scope_id", fields.CharField(max_length=40)),
                ("key", fields.CharField(max_length=128)),
                ("value", EncryptedField(unique=False)),
                ("masked", fields.TextField(unique=False)),
                ("updated_at", fields.DatetimeField(auto_now=True, auto_now_add=False)),
            ],
            options={
                "table": "credentials",
                "app": "roost",
                "unique_together": (("scope_id", "key"),),
                "pk_attr": "id",
            },
            bases=["Entity"],
        ),
        ops.CreateModel(
            name="Instance",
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
                        on_delete=OnDelete.RESTRICT,
                    ),
                ),
                ("name", fields.CharField(max_length=63)),
                ("display_name", fields.TextField(unique=False)),
                ("updated_at", fields.DatetimeField(auto_now=False, auto_now_add=False)),
                (
                    "desired",
                    fields.CharEnumField(
                        default=DesiredState.RUNNING,
                        description="RUNNING: running\nSTOPPED: stopped\nDELETED: deleted\nDELETED_KEEPING_DATA: deleted_keeping_data",
                        enum_type=DesiredState,
                        max_length=32,
                    ),
                ),
                ("generation", fields.IntField(default=1)),
                ("restarts_requested", fields.IntField(default=0)),
                ("reconnects_requested", fields.IntField(default=0)),
                ("config_revision", fields.IntField(default=1)),
                ("allowed_source_ips", fields.TextField(default="", unique=False)),
                ("image", fields.TextField(null=True, unique=False)),
                ("cpu_request", fields.TextField(unique=False)),
                ("cpu_limit", fields.TextField(unique=False)),
                ("memory_request", fields.TextField(unique=False)),
                ("memory_limit", fields.TextField(unique=False)),
                ("state_storage", fields.TextField(unique=False)),
                ("workspace_storage", fields.TextField(unique=False)),
                ("homebrew_storage", fields.TextField(unique=False)),
                ("browser_storage", fields.TextField(unique=False)),
                ("gateway_token", EncryptedField(unique=False)),
                ("ssh_client_key", EncryptedField(unique=False)),
                ("ssh_host_key", EncryptedField(unique=False)),
                ("ssh_next_key", EncryptedField(null=True, unique=False)),
                ("ssh_retired_key", EncryptedField(null=True, unique=False)),
                ("ssh_fingerprint", fields.TextField(unique=False)),
                ("ssh_key_created_at", fields.DatetimeField(auto_now=False, auto_now_add=False)),
                (
                    "status",
                    fields.CharEnumField(
                        default=InstanceStatus.CREATING,
                        description="CREATING: creating\nSTARTING: starting\nRUNNING: running\nSTOPPING: stopping\nSTOPPED: stopped\nFAILED: failed\nDELETING: deleting",
                        enum_type=InstanceStatus,
                        max_length=32,
                    ),
                ),
                ("status_reason", fields.TextField(null=True, unique=False)),
                (
                    "ssh_state",
                    fields.CharEnumField(
                        default=SshConnectionState.DISCONNECTED,
                        description="DISCONNECTED: disconnected\nCONNECTING: connecting\nCONNECTED: connected\nRECONNECTING: reconnecting\nFAILED: failed",
                        enum_type=SshConnectionState,
                        max_length=32,
                    ),
                ),
                ("ssh_transitions", fields.TextField(default="[]", unique=False)),
                (
                    "ssh_connected_at",
                    fields.DatetimeField(null=True, auto_now=False, auto_now_add=False),
                ),
                ("serving_generation", fields.IntField(default=0)),
            ],
            options={
                "table": "instances",
                "app": "roost",
                "unique_together": (("workspace", "name"),),
                "pk_attr": "id",
            },
            bases=["Entity"],
        ),
        ops.CreateModel(
            name="Agent",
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
                ("name", fields.CharField(max_length=63)),
                ("gateway_id", fields.CharField(max_length=63)),
                ("display_name", fields.TextField(unique=False)),
                (
                    "status",
                    fields.CharEnumField(
                        default=AgentStatus.IDLE,
                        description="OFFLINE: offline\nIDLE: idle\nREADING: reading\nTHINKING: thinking\nWRITING: writing\nUSING_TOOL: using_tool\nWAITING: waiting",
                        enum_type=AgentStatus,
                        max_length=32,
                    ),
                ),
                ("description", fields.TextField(null=True, unique=False)),
                ("avatar", fields.TextField(null=True, unique=False)),
                ("soul", fields.TextField(null=True, unique=False)),
                ("backstory", fields.TextField(null=True, unique=False)),
                ("model", fields.TextField(null=True, unique=False)),
                (
                    "response_length",
                    fields.CharEnumField(
                        default=ResponseLength.AUTO,
                        description="AUTO: auto\nSHORT: short\nMEDIUM: medium\nLONG: long",
                        enum_type=ResponseLength,
                        max_length=32,
                    ),
                ),
                ("updated_at", fields.DatetimeField(auto_now=True, auto_now_add=False)),
                ("allowed_roles", fields.TextField(null=True, unique=False)),
                ("allowed_skills", fields.TextField(null=True, unique=False)),
                ("disabled_tools", fields.TextField(default="", unique=False)),
            ],
            options={
                "table": "agents",
                "app": "roost",
                "unique_together": (("instance", "name"),),
                "pk_attr": "id",
            },
            bases=["Entity"],
        ),
        ops.CreateModel(
            name="AgentMemory",
            fields=[
                (
                    "id",
                    fields.CharField(primary_key=True, unique=True, db_index=True, max_length=40),
                ),
                ("created_at", fields.DatetimeField(auto_now=False, auto_now_add=True)),
                (
                    "agent",
                    fields.ForeignKeyField(
                        "roost.Agent",
                        source_field="agent_id",
                        db_constraint=True,
                        to_field="id",
                        related_name=False,
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
                ("key", fields.TextField(unique=False)),
                ("key_digest", fields.CharField(max_length=64)),
                ("category", fields.TextField(unique=False)),
                ("content", fields.TextField(unique=False)),
                ("updated_at", fields.DatetimeField(auto_now=True, auto_now_add=False)),
            ],
            options={
                "table": "agent_memories",
                "app": "roost",
                "unique_together": (("agent", "key_digest"),),
                "pk_attr": "id",
            },
            bases=["Entity"],
        ),
        ops.CreateModel(
            name="ConfigRevision",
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
                ("number", fields.IntField()),
                ("text", EncryptedField(unique=False)),
                ("author_id", fields.CharField(null=True, max_length=40)),
                ("restored_from", fields.IntField(null=True)),
                ("may_roll_back", fields.BooleanField(default=False)),
                ("served_at", fields.DatetimeField(null=True, auto_now=False, auto_now_add=False)),
                ("rollback_reason", fields.TextField(null=True, unique=False)),
            ],
            options={
                "table": "config_revisions",
                "app": "roost",
                "unique_together": (("instance", "number"),),
                "pk_attr": "id",
            },
            bases=["Entity"],
        ),
        ops.CreateModel(
            name="Errand",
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
                (
                    "kind",
                    fields.CharEnumField(
                        description="ABORT_SESSION: abort_session\nDELETE_SESSION: delete_session\nALLOW_COMMAND: allow_command\nDENY_COMMAND: deny_command\nREMOVE_FILES: remove_files",
                        enum_type=ErrandKind,
                        max_length=32,
                    ),
                ),
                ("subject", fields.TextField(unique=False)),
                ("failures", fields.IntField(default=0)),
            ],
            options={
                "table": "errands",
                "app": "roost",
                "pk_attr": "id",
                "table_description": "Something to tell an instance, whenever it can next be reached.",
            },
            bases=["Entity"],
        ),
        ops.CreateModel(
            name="Membership",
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
                        db_index=True,
                        db_constraint=True,
                        to_field="id",
                        related_name=False,
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
                (
                    "user",
                    fields.ForeignKeyField(
                        "roost.User",
                        source_field="user_id",
                        db_constraint=True,
                        to_field="id",
                        related_name=False,
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
                (
                    "role",
                    fields.CharEnumField(
                        description="OWNER: owner\nMEMBER: member",
                        enum_type=WorkspaceRole,
                        max_length=32,
                    ),
                ),
            ],
            options={
                "table": "memberships",
                "app": "roost",
                "unique_together": (("user", "workspace"),),
                "pk_attr": "id",
            },
            bases=["Entity"],
        ),
        ops.CreateModel(
            name="Grant",
            fields=[
                (
                    "id",
                    fields.BigIntField(
                        generated=True, primary_key=True, unique=True, db_index=True
                    ),
                ),
                (
                    "membership",
                    fields.ForeignKeyField(
                        "roost.Membership",
                        source_field="membership_id",
                        db_constraint=True,
                        to_field="id",
                        related_name="grants",
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
                ("instance_id", fields.CharField(db_index=True, max_length=40)),
            ],
            options={
                "table": "grants",
                "app": "roost",
                "unique_together": (("membership", "instance_id"),),
                "pk_attr": "id",
                "table_description": "Lets a member use an instance. It ends with the membership.",
            },
            bases=["Model"],
        ),
        ops.CreateModel(
            name="Role",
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
                ("name", fields.CharField(max_length=63)),
                ("display_name", fields.TextField(unique=False)),
                ("description", fields.TextField(null=True, unique=False)),
                ("instructions", fields.TextField(unique=False)),
                ("model", fields.TextField(null=True, unique=False)),
                (
                    "access",
                    fields.CharEnumField(
                        description="FULL: full\nGUARDED: guarded\nREAD_ONLY: read_only",
                        enum_type=AccessLevel,
                        max_length=32,
                    ),
                ),
            ],
            options={
                "table": "roles",
                "app": "roost",
                "unique_together": (("workspace", "name"),),
                "pk_attr": "id",
                "table_description": "A workspace's own role, or the model that it chose for a built-in one.",
            },
            bases=["Entity"],
        ),
        ops.CreateModel(
            name="Session",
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
                        db_index=True,
                        db_constraint=True,
                        to_field="id",
                        related_name=False,
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
                ("instance_id", fields.CharField(db_index=True, max_length=40)),
                ("agent_id", fields.CharField(null=True, max_length=40)),
                (
                    "user",
                    fields.ForeignKeyField(
                        "roost.User",
                        source_field="user_id",
                        db_index=True,
                        db_constraint=True,
                        to_field="id",
                        related_name=False,
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
                ("title", fields.TextField(null=True, unique=False)),
                ("role", fields.CharField(default="orchestrator", max_length=63)),
                ("max_rounds", fields.IntField(default=3)),
                (
                    "status",
                    fields.CharEnumField(
                        default=SessionStatus.ACTIVE,
                        description="ACTIVE: active\nCLOSED: closed\nARCHIVED: archived",
                        enum_type=SessionStatus,
                        max_length=32,
                    ),
                ),
                ("scope", fields.CharField(null=True, max_length=64)),
                ("turn_count", fields.IntField(default=0)),
                ("updated_at", fields.DatetimeField(auto_now=True, auto_now_add=False)),
            ],
            options={
                "table": "sessions",
                "app": "roost",
                "unique_together": (("user", "scope"),),
                "indexes": [Index(fields=["updated_at", "id"])],
                "pk_attr": "id",
            },
            bases=["Entity"],
        ),
        ops.CreateModel(
            name="File",
            fields=[
                (
                    "id",
                    fields.CharField(primary_key=True, unique=True, db_index=True, max_length=40),
                ),
                ("created_at", fields.DatetimeField(auto_now=False, auto_now_add=True)),
                (
                    "session",
                    fields.ForeignKeyField(
                        "roost.Session",
                        source_field="session_id",
                        db_index=True,
                        db_constraint=True,
                        to_field="id",
                        related_name=False,
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
                ("name", fields.TextField(unique=False)),
                (
                    "kind",
                    fields.CharEnumField(
                        description="IMAGE: image\nTEXT: text\nPDF: pdf",
                        enum_type=FileKind,
                        max_length=32,
                    ),
                ),
                ("mime_type", fields.CharField(max_length=127)),
                ("encoding", fields.CharField(null=True, max_length=63)),
                ("size", fields.IntField()),
                ("rendition_type", fields.CharField(max_length=127)),
                ("rendition_size", fields.IntField(null=True)),
                ("is_complete", fields.BooleanField(default=False, db_index=True)),
            ],
            options={"table": "files", "app": "roost", "pk_attr": "id"},
            bases=["Entity"],
        ),
        ops.CreateModel(
            name="FileChunk",
            fields=[
                (
                    "id",
                    fields.BigIntField(
                        generated=True, primary_key=True, unique=True, db_index=True
                    ),
                ),
                (
                    "file",
                    fields.ForeignKeyField(
                        "roost.File",
                        source_field="file_id",
                        db_constraint=True,
                        to_field="id",
                        related_name=False,
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
                ("is_rendition", fields.BooleanField()),
                ("start", fields.IntField()),
                ("data", fields.BinaryField()),
            ],
            options={
                "table": "file_chunks",
                "app": "roost",
                "unique_together": (("file", "is_rendition", "start"),),
                "pk_attr": "id",
            },
            bases=["Model"],
        ),
        ops.CreateModel(
            name="FileCopy",
            fields=[
                (
                    "id",
                    fields.BigIntField(
                        generated=True, primary_key=True, unique=True, db_index=True
                    ),
                ),
                (
                    "file",
                    fields.ForeignKeyField(
                        "roost.File",
                        source_field="file_id",
                        db_index=True,
                        db_constraint=True,
                        to_field="id",
                        related_name=False,
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
                ("path", fields.TextField(unique=False)),
            ],
            options={
                "table": "file_copies",
                "app": "roost",
                "pk_attr": "id",
                "table_description": "Where in the instance's workspace a file's text was put, so that it can be removed.",
            },
            bases=["Model"],
        ),
        ops.CreateModel(
            name="ReadMark",
            fields=[
                (
                    "id",
                    fields.BigIntField(
                        generated=True, primary_key=True, unique=True, db_index=True
                    ),
                ),
                (
                    "session",
                    fields.ForeignKeyField(
                        "roost.Session",
                        source_field="session_id",
                        db_constraint=True,
                        to_field="id",
                        related_name=False,
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
                (
                    "user",
                    fields.ForeignKeyField(
                        "roost.User",
                        source_field="user_id",
                        db_index=True,
                        db_constraint=True,
                        to_field="id",
                        related_name=False,
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
                ("position", fields.BigIntField()),
            ],
            options={
                "table": "read_marks",
                "app": "roost",
                "unique_together": (("session", "user"),),
                "pk_attr": "id",
                "table_description": "How far a user has read in a session.",
            },
            bases=["Model"],
        ),
        ops.CreateModel(
            name="SessionMember",
            fields=[
                (
                    "id",
                    fields.BigIntField(
                        generated=True, primary_key=True, unique=True, db_index=True
                    ),
                ),
                (
                    "session",
                    fields.ForeignKeyField(
                        "roost.Session",
                        source_field="session_id",
                        db_constraint=True,
                        to_field="id",
                        related_name="members",
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
                ("agent_id", fields.CharField(db_index=True, max_length=40)),
                ("gateway_key", fields.CharField(db_index=True, max_length=128)),
                ("position", fields.IntField()),
                ("heard_through", fields.BigIntField(default=0)),
            ],
            options={
                "table": "session_members",
                "app": "roost",
                "unique_together": (("session", "agent_id"),),
                "pk_attr": "id",
                "table_description": "An agent in a session. Every session has at least one.",
            },
            bases=["Model"],
        ),
        ops.CreateModel(
            name="Turn",
            fields=[
                (
                    "id",
                    fields.CharField(primary_key=True, unique=True, db_index=True, max_length=40),
                ),
                ("created_at", fields.DatetimeField(auto_now=False, auto_now_add=True)),
                ("model", fields.TextField(null=True, unique=False)),
                ("model_calls", fields.IntField(default=0)),
                ("input_tokens", fields.BigIntField(default=0)),
                ("output_tokens", fields.BigIntField(default=0)),
                ("cache_read_tokens", fields.BigIntField(default=0)),
                ("cache_write_tokens", fields.BigIntField(default=0)),
                ("cost_nano_usd", fields.BigIntField(default=0)),
                ("context_tokens", fields.BigIntField(default=0)),
                ("context_window", fields.BigIntField(default=0)),
                (
                    "session",
                    fields.ForeignKeyField(
                        "roost.Session",
                        source_field="session_id",
                        db_constraint=True,
                        to_field="id",
                        related_name="turns",
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
                ("instance_id", fields.CharField(max_length=40)),
                ("number", fields.IntField()),
                (
                    "origin",
                    fields.CharEnumField(
                        default=TurnOrigin.USER,
                        description="USER: user\nAGENT: agent",
                        enum_type=TurnOrigin,
                        max_length=32,
                    ),
                ),
                ("client_message_id", fields.CharField(null=True, max_length=255)),
                ("prompt", fields.TextField(unique=False)),
                ("role", fields.CharField(default="orchestrator", max_length=63)),
                (
                    "status",
                    fields.CharEnumField(
                        default=TurnStatus.QUEUED,
                        description="QUEUED: queued\nRUNNING: running\nCOMPLETED: completed\nFAILED: failed\nCANCELLED: cancelled",
                        enum_type=TurnStatus,
                        max_length=32,
                    ),
                ),
                ("content", fields.TextField(default="", unique=False)),
                ("error", fields.TextField(null=True, unique=False)),
                ("tools_used", fields.TextField(default="[]", unique=False)),
                ("files_edited", fields.TextField(default="[]", unique=False)),
                ("started_at", fields.DatetimeField(null=True, auto_now=False, auto_now_add=False)),
                ("ended_at", fields.DatetimeField(null=True, auto_now=False, auto_now_add=False)),
                ("cancel_requested", fields.BooleanField(default=False)),
                ("events_after", fields.BigIntField()),
                ("last_event", fields.BigIntField(null=True)),
                ("run_id", fields.CharField(default="", db_index=True, max_length=255)),
                ("run_key", fields.CharField(default="", max_length=128)),
                ("run_events_after", fields.BigIntField(default=0)),
                ("agent_id", fields.CharField(null=True, db_index=True, max_length=40)),
                (
                    "activity",
                    fields.CharEnumField(
                        default=AgentStatus.IDLE,
                        description="OFFLINE: offline\nIDLE: idle\nREADING: reading\nTHINKING: thinking\nWRITING: writing\nUSING_TOOL: using_tool\nWAITING: waiting",
                        enum_type=AgentStatus,
                        max_length=32,
                    ),
                ),
                ("route", fields.TextField(default="", unique=False)),
                ("gateway_boot_id", fields.TextField(default="", unique=False)),
            ],
            options={
                "table": "turns",
                "app": "roost",
                "unique_together": (("session", "number"), ("session", "client_message_id")),
                "indexes": [Index(fields=["status", "instance_id"])],
                "pk_attr": "id",
            },
            bases=["Metered"],
        ),
        ops.CreateModel(
            name="Attachment",
            fields=[
                (
                    "id",
                    fields.BigIntField(
                        generated=True, primary_key=True, unique=True, db_index=True
                    ),
                ),
                (
                    "turn",
                    fields.ForeignKeyField(
                        "roost.Turn",
                        source_field="turn_id",
                        db_constraint=True,
                        to_field="id",
                        related_name=False,
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
                (
                    "file",
                    fields.ForeignKeyField(
                        "roost.File",
                        source_field="file_id",
                        db_index=True,
                        db_constraint=True,
                        to_field="id",
                        related_name=False,
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
                ("position", fields.IntField()),
            ],
            options={
                "table": "attachments",
                "app": "roost",
                "unique_together": (("turn", "position"),),
                "pk_attr": "id",
                "table_description": "A file that was sent with a turn's prompt.",
            },
            bases=["Model"],
        ),
        ops.CreateModel(
            name="ChildRun",
            fields=[
                (
                    "id",
                    fields.CharField(primary_key=True, unique=True, db_index=True, max_length=40),
                ),
                ("created_at", fields.DatetimeField(auto_now=False, auto_now_add=True)),
                ("model", fields.TextField(null=True, unique=False)),
                ("model_calls", fields.IntField(default=0)),
                ("input_tokens", fields.BigIntField(default=0)),
                ("output_tokens", fields.BigIntField(default=0)),
                ("cache_read_tokens", fields.BigIntField(default=0)),
                ("cache_write_tokens", fields.BigIntField(default=0)),
                ("cost_nano_usd", fields.BigIntField(default=0)),
                ("context_tokens", fields.BigIntField(default=0)),
                ("context_window", fields.BigIntField(default=0)),
                (
                    "turn",
                    fields.ForeignKeyField(
                        "roost.Turn",
                        source_field="turn_id",
                        db_index=True,
                        db_constraint=True,
                        to_field="id",
                        related_name=False,
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
                ("session_id", fields.CharField(db_index=True, max_length=40)),
                ("instance_id", fields.CharField(max_length=40)),
                ("agent_id", fields.CharField(null=True, max_length=40)),
                ("message_id", fields.CharField(max_length=40)),
                ("run_id", fields.CharField(max_length=255)),
                ("run_key", fields.CharField(db_index=True, max_length=255)),
                ("gateway_boot_id", fields.TextField(unique=False)),
                ("label", fields.TextField(null=True, unique=False)),
                ("prompt", fields.TextField(unique=False)),
                (
                    "status",
                    fields.CharEnumField(
                        default=WorkStatus.RUNNING,
                        description="RUNNING: running\nCOMPLETED: completed\nFAILED: failed",
                        enum_type=WorkStatus,
                        max_length=32,
                    ),
                ),
                ("result", fields.TextField(default="", unique=False)),
                ("error", fields.TextField(null=True, unique=False)),
                ("ended_at", fields.DatetimeField(null=True, auto_now=False, auto_now_add=False)),
            ],
            options={
                "table": "child_runs",
                "app": "roost",
                "indexes": [Index(fields=["status", "instance_id"])],
                "pk_attr": "id",
                "table_description": "The run of a sub-agent, which may outlast the turn that started it.",
            },
            bases=["Metered"],
        ),
        ops.CreateModel(
            name="Message",
            fields=[
                (
                    "id",
                    fields.CharField(primary_key=True, unique=True, db_index=True, max_length=40),
                ),
                ("created_at", fields.DatetimeField(auto_now=False, auto_now_add=True)),
                (
                    "session",
                    fields.ForeignKeyField(
                        "roost.Session",
                        source_field="session_id",
                        db_constraint=True,
                        to_field="id",
                        related_name=False,
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
                (
                    "turn",
                    fields.ForeignKeyField(
                        "roost.Turn",
                        source_field="turn_id",
                        null=True,
                        db_index=True,
                        db_constraint=True,
                        to_field="id",
                        related_name="messages",
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
                ("agent_id", fields.CharField(null=True, db_index=True, max_length=40)),
                ("position", fields.BigIntField()),
                (
                    "role",
                    fields.CharEnumField(
                        description="USER: user\nASSISTANT: assistant\nTOOL: tool\nSYSTEM: system",
                        enum_type=MessageRole,
                        max_length=32,
                    ),
                ),
                (
                    "kind",
                    fields.CharEnumField(
                        default=MessageKind.TEXT,
                        description="TEXT: text\nTOOL_STATUS: tool_status\nACTION_CARD: action_card\nDELEGATION: delegation\nSYSTEM: system",
                        enum_type=MessageKind,
                        max_length=32,
                    ),
                ),
                (
                    "status",
                    fields.CharEnumField(
                        default=MessageStatus.DELIVERED,
                        description="PENDING: pending\nDELIVERED: delivered\nINCOMPLETE: incomplete\nFAILED: failed",
                        enum_type=MessageStatus,
                        max_length=32,
                    ),
                ),
                ("text", fields.TextField(default="", unique=False)),
                ("details", fields.TextField(default="{}", unique=False)),
                ("updated_at", fields.DatetimeField(auto_now=True, auto_now_add=False)),
            ],
            options={
                "table": "messages",
                "app": "roost",
                "unique_together": (("session", "position"),),
                "pk_attr": "id",
            },
            bases=["Entity"],
        ),
        ops.CreateModel(
            name="Approval",
            fields=[
                (
                    "id",
                    fields.CharField(primary_key=True, unique=True, db_index=True, max_length=40),
                ),
                ("created_at", fields.DatetimeField(auto_now=False, auto_now_add=True)),
                (
                    "message",
                    fields.OneToOneField(
                        "roost.Message",
                        source_field="message_id",
                        db_constraint=True,
                        to_field="id",
                        related_name="approval",
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
                ("instance_id", fields.CharField(db_index=True, max_length=40)),
                ("gateway_id", fields.CharField(max_length=255)),
                ("run_id", fields.CharField(max_length=255)),
            ],
            options={
                "table": "approvals",
                "app": "roost",
                "pk_attr": "id",
                "table_description": "A command that an agent waits to be allowed. The row goes when it stops waiting.",
            },
            bases=["Entity"],
        ),
        ops.CreateModel(
            name="MessageTerms",
            fields=[
                (
                    "id",
                    fields.BigIntField(
                        generated=True, primary_key=True, unique=True, db_index=True
                    ),
                ),
                (
                    "message",
                    fields.OneToOneField(
                        "roost.Message",
                        source_field="message_id",
                        db_constraint=True,
                        to_field="id",
                        related_name=False,
                        on_delete=OnDelete.CASCADE,
                    ),
                ),
                ("terms", fields.TextField(unique=False)),
                ("unspaced", fields.TextField(unique=False)),
            ],
            options={
                "table": "message_terms",
                "app": "roost",
                "pk_attr": "id",
                "table_description": "What a message can be found by.",
            },
            bases=["Model"],
        ),
    ]
