"""What Roost stores."""

from models.access import (
    Grant,
    LoginAttempts,
    Membership,
    Token,
    TokenKind,
    User,
    Workspace,
    WorkspaceRole,
)
from models.audit import AuditEntry, AuditEventType
from models.chat import OPEN_TURN_STATUSES, Message, MessageRole, Session, Turn, TurnStatus
from models.events import Event, EventStream
from models.fleet import (
    ConfigRevision,
    Credential,
    DesiredState,
    Instance,
    InstanceStatus,
    SshConnectionState,
)
from models.installation import Installation, Lease, Replica

__all__ = [
    "OPEN_TURN_STATUSES",
    "AuditEntry",
    "AuditEventType",
    "ConfigRevision",
    "Credential",
    "DesiredState",
    "Event",
    "EventStream",
    "Grant",
    "Installation",
    "Instance",
    "InstanceStatus",
    "Lease",
    "LoginAttempts",
    "Membership",
    "Message",
    "MessageRole",
    "Replica",
    "Session",
    "SshConnectionState",
    "Token",
    "TokenKind",
    "Turn",
    "TurnStatus",
    "User",
    "Workspace",
    "WorkspaceRole",
]
