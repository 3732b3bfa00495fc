"""The audit log."""

from enum import StrEnum

from tortoise import fields

from models.base import ID_LENGTH, Entity


class AuditEventType(StrEnum):
    CONNECTION = "connection"
    CONNECTION_FAILED = "connection_failed"
    DISCONNECTION = "disconnection"
    RECONNECTION = "reconnection"
    KEY_ROTATION = "key_rotation"
    FINGERPRINT_MISMATCH = "fingerprint_mismatch"
    IP_RESTRICTED = "ip_restricted"
    HEALTH_CHECK = "health_check"
    TUNNEL_STATUS = "tunnel_status"
    ALLOWED_IPS_CHANGE = "allowed_ips_change"
    CONFIG_CHANGE = "config_change"
    COMMAND_APPROVAL = "command_approval"
    AUDIT_PURGE = "audit_purge"
    ACCOUNT_CHANGE = "account_change"
    WORKSPACE_DELETION = "workspace_deletion"
    CREDENTIAL_REQUEST = "credential_request"
    CREDENTIAL_DECISION = "credential_decision"
    INTEGRATION_CHANGE = "integration_change"
    INTEGRATION_CALL = "integration_call"
    CHANNEL_CHANGE = "channel_change"
    TERMINAL_SESSION = "terminal_session"
    FILE_OPERATION = "file_operation"
    DESKTOP_SESSION = "desktop_session"
    SNAPSHOT = "snapshot"
    UPGRADE = "upgrade"
    EXTENSION_CHANGE = "extension_change"


class AuditEntry(Entity):
    """Holds names and no foreign keys, so that it outlives what it speaks of."""

    id_prefix = "audit"

    event_type = fields.CharEnumField(AuditEventType, max_length=32)
    workspace_id = fields.CharField(max_length=ID_LENGTH, null=True)
    instance_id = fields.CharField(max_length=ID_LENGTH, null=True)
    instance_name = fields.CharField(max_length=63, null=True)
    username = fields.CharField(max_length=255, null=True)
    source_ip = fields.CharField(max_length=64, null=True)
    details = fields.TextField()
    duration_ms = fields.IntField(null=True)

    class Meta:
        table = "audit_entries"
        indexes = (("instance_id", "id"), ("event_type", "created_at"), ("created_at",))
