"""Instances, their config revisions and credentials, and the requests queued for them."""

from enum import StrEnum

from tortoise import fields

from models.access import Workspace
from models.base import ID_LENGTH, EncryptedField, Entity, optional_enum


class DesiredState(StrEnum):
    RUNNING = "running"
    STOPPED = "stopped"
    DELETED = "deleted"
    DELETED_KEEPING_DATA = "deleted_keeping_data"


class InstanceStatus(StrEnum):
    CREATING = "creating"
    STARTING = "starting"
    RUNNING = "running"
    STOPPING = "stopping"
    STOPPED = "stopped"
    FAILED = "failed"
    DELETING = "deleting"
    ASLEEP = "asleep"


class Maintenance(StrEnum):
    """What an operation needs of an instance. Either way, its turns wait."""

    NO_AGENT = "no_agent"  # its files can be reached, and no agent uses them
    TRIAL = "trial"  # its agent runs, even if the instance is stopped or asleep


class SshConnectionState(StrEnum):
    DISCONNECTED = "disconnected"
    CONNECTING = "connecting"
    CONNECTED = "connected"
    RECONNECTING = "reconnecting"
    FAILED = "failed"


class ModelAccess(StrEnum):
    GATEWAY = "gateway"
    DIRECT = "direct"


class Isolation(StrEnum):
    NONE = "none"
    SANDBOX = "sandbox"
    POD = "pod"


class EgressMode(StrEnum):
    OPEN = "open"
    PUBLIC = "public"
    ALLOW_LIST = "allow_list"


class Instance(Entity):
    id_prefix = "inst"

    workspace: fields.ForeignKeyRelation[Workspace] = fields.ForeignKeyField(
        "roost.Workspace", related_name=False, on_delete=fields.RESTRICT
    )
    workspace_id: str
    name = fields.CharField(max_length=63)
    display_name = fields.TextField()
    updated_at = fields.DatetimeField()
    task_concurrency = fields.IntField(default=1)

    # The desired state. Every change increments `generation`.
    desired = fields.CharEnumField(DesiredState, max_length=32, default=DesiredState.RUNNING)
    generation = fields.IntField(default=1)
    restarts_requested = fields.IntField(default=0)
    jammed_boot_id = fields.TextField(default="")  # of the last gateway restarted for being stuck
    reconnects_requested = fields.IntField(default=0)
    config_revision = fields.IntField(default=1)
    allowed_source_ips = fields.TextField(default="")  # ranges, separated by spaces
    image: str | None = fields.TextField(null=True)
    # The server's default as the instance last took it up. A new one comes by an upgrade.
    default_image: str | None = fields.TextField(null=True)
    openclaw_version = fields.TextField(db_default="2026.9.6")  # of a local instance
    is_version_pinned = fields.BooleanField(default=False, db_default=False)
    maintenance = optional_enum(Maintenance)
    # Says what is being done to it, or why an operation has left it stopped.
    maintenance_note: str | None = fields.TextField(null=True)
    sleep_after_seconds = fields.IntField(null=True)
    is_asleep = fields.BooleanField(default=False, db_default=False)
    wake_requested_at = fields.DatetimeField(null=True)  # set while it waits for its turn to wake
    woken_at = fields.DatetimeField(null=True)
    active_until = fields.DatetimeField(null=True)  # it has been idle since then
    model_access = fields.CharEnumField(
        ModelAccess, max_length=32, default=ModelAccess.DIRECT, db_default="direct"
    )
    is_sandboxed = fields.BooleanField(default=False, db_default=False)
    egress_mode = fields.CharEnumField(
        EgressMode, max_length=32, default=EgressMode.OPEN, db_default="open"
    )
    egress_hosts = fields.TextField(default="", db_default="")  # patterns, separated by spaces
    egress_private_hosts = fields.TextField(default="", db_default="")
    cpu_request = fields.TextField()
    cpu_limit = fields.TextField()
    memory_request = fields.TextField()
    memory_limit = fields.TextField()
    state_storage = fields.TextField()
    workspace_storage = fields.TextField()
    homebrew_storage = fields.TextField()
    browser_storage = fields.TextField()

    gateway_token = EncryptedField()
    # The keys for the model gateway are derived from this. It never enters the instance.
    model_secret: str | None = EncryptedField(null=True)
    ssh_client_key = EncryptedField()
    ssh_host_key = EncryptedField()
    # Set during a key rotation: first the new key to authorize, then the old key to revoke.
    ssh_next_key: str | None = EncryptedField(null=True)
    ssh_retired_key: str | None = EncryptedField(null=True)

    ssh_fingerprint = fields.TextField()  # of the client key, as it was made
    ssh_key_created_at = fields.DatetimeField()

    # The observed state.
    status = fields.CharEnumField(InstanceStatus, max_length=32, default=InstanceStatus.CREATING)
    status_reason: str | None = fields.TextField(null=True)
    ssh_state = fields.CharEnumField(
        SshConnectionState, max_length=32, default=SshConnectionState.DISCONNECTED
    )
    ssh_transitions = fields.TextField(default="[]")  # JSON: the latest changes of state
    ssh_connected_at = fields.DatetimeField(null=True)
    has_desktop = fields.BooleanField(default=False)
    has_skill_files = fields.BooleanField(default=False, db_default=False)  # or may have
    # It was switched to the sandbox, and a process from before may still run outside it.
    awaits_sandbox = fields.BooleanField(default=False, db_default=False)
    # The generation that the running agent serves. Turns start only while it is the latest.
    serving_generation = fields.IntField(default=0)

    class Meta:
        table = "instances"
        unique_together = (("workspace", "name"),)


class ConfigRevision(Entity):
    id_prefix = "rev"

    instance: fields.ForeignKeyRelation[Instance] = fields.ForeignKeyField(
        "roost.Instance", related_name=False
    )
    instance_id: str
    number = fields.IntField()
    text = EncryptedField()  # encrypted, since users write secrets into it
    author_id = fields.CharField(max_length=ID_LENGTH, null=True)  # none for a rollback
    is_by_admin = fields.BooleanField(default=False, db_default=False)
    restored_from = fields.IntField(null=True)
    # Whether a failure that follows this revision can be blamed on it.
    may_roll_back = fields.BooleanField(default=False)
    served_at = fields.DatetimeField(null=True)
    rollback_reason = fields.TextField(null=True)
    warnings = fields.TextField(default="[]", db_default="[]")  # JSON: those given as it was saved

    class Meta:
        table = "config_revisions"
        unique_together = (("instance", "number"),)


class EgressHost(Entity):
    """A host and port that an instance has asked the proxy for."""

    id_prefix = "host"

    instance: fields.ForeignKeyRelation[Instance] = fields.ForeignKeyField(
        "roost.Instance", related_name=False
    )
    instance_id: str
    host = fields.CharField(max_length=255)
    port = fields.IntField()
    connections = fields.BigIntField(default=0)
    refusals = fields.BigIntField(default=0)
    refusal: str | None = fields.TextField(null=True)  # of the latest attempt
    needs_admin = fields.BooleanField(default=False)
    last_at = fields.DatetimeField()

    class Meta:
        table = "egress_hosts"
        unique_together = (("instance", "host", "port"),)


class CredentialPolicy(StrEnum):
    ENVIRONMENT = "environment"
    ALLOW = "allow"
    ASK = "ask"
    DENY = "deny"


class Credential(Entity):
    id_prefix = "cred"

    workspace: fields.ForeignKeyRelation[Workspace] = fields.ForeignKeyField(
        "roost.Workspace", related_name=False, db_index=True
    )
    workspace_id: str
    # The workspace's id, or that of the one instance for which this is an override.
    scope_id = fields.CharField(max_length=ID_LENGTH)
    key = fields.CharField(max_length=128)
    value = EncryptedField()
    masked = fields.TextField()
    policy = fields.CharEnumField(
        CredentialPolicy, max_length=32, default=CredentialPolicy.ENVIRONMENT
    )
    description: str | None = fields.TextField(null=True)
    is_by_admin = fields.BooleanField(default=False, db_default=False)
    updated_at = fields.DatetimeField(auto_now=True)

    @property
    def is_guarded(self) -> bool:
        return self.policy is not CredentialPolicy.ENVIRONMENT

    @property
    def instance_id(self) -> str | None:
        return None if self.scope_id == self.workspace_id else self.scope_id

    class Meta:
        table = "credentials"
        unique_together = (("scope_id", "key"),)


class ModelApi(StrEnum):
    ANTHROPIC_MESSAGES = "anthropic_messages"
    OPENAI_RESPONSES = "openai_responses"
    OPENAI_CHAT_COMPLETIONS = "openai_chat_completions"
    GEMINI = "gemini"


class ModelProvider(Entity):
    """A provider of models that every instance of a workspace has."""

    id_prefix = "prov"

    workspace: fields.ForeignKeyRelation[Workspace] = fields.ForeignKeyField(
        "roost.Workspace", related_name=False
    )
    workspace_id: str
    name = fields.CharField(max_length=64)
    api = fields.CharEnumField(ModelApi, max_length=32)
    base_url = fields.TextField()
    api_key: str | None = EncryptedField(null=True)
    is_by_admin = fields.BooleanField(default=False)  # whether an administrator set the address
    models = fields.TextField(default="[]")  # JSON
    discovers_models = fields.BooleanField(default=True)  # whether a test replaces `models`
    listing_error: str | None = fields.TextField(null=True)

    class Meta:
        table = "model_providers"
        unique_together = (("workspace", "name"),)


class ErrandKind(StrEnum):
    ABORT_SESSION = "abort_session"
    COUNT_RUN = "count_run"
    DELETE_SESSION = "delete_session"
    ALLOW_COMMAND = "allow_command"
    DENY_COMMAND = "deny_command"
    REMOVE_FILES = "remove_files"


class Errand(Entity):
    """Something to tell an instance, whenever it can next be reached."""

    id_prefix = "errand"

    instance: fields.ForeignKeyRelation[Instance] = fields.ForeignKeyField(
        "roost.Instance", related_name=False, db_index=True
    )
    instance_id: str
    kind = fields.CharEnumField(ErrandKind, max_length=32)
    subject = fields.TextField()
    failures = fields.IntField(default=0)

    class Meta:
        table = "errands"
