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
from models.agents import AccessLevel, Agent, AgentStatus
from models.audit import AuditEntry, AuditEventType
from models.chat import (
    OPEN_TURN_STATUSES,
    Approval,
    ChildRun,
    Message,
    MessageKind,
    MessageRole,
    MessageStatus,
    Turn,
    TurnOrigin,
    TurnStatus,
    WorkStatus,
)
from models.events import Event, EventStream
from models.fleet import (
    ConfigRevision,
    Credential,
    DesiredState,
    Errand,
    ErrandKind,
    Instance,
    InstanceStatus,
    SshConnectionState,
)
from models.installation import Installation, Lease, Replica
from models.sessions import Session, SessionMember, SessionStatus

__all__ = [
    "OPEN_TURN_STATUSES",
    "AccessLevel",
    "Agent",
    "AgentStatus",
    "Approval",
    "AuditEntry",
    "AuditEventType",
    "ChildRun",
    "ConfigRevision",
    "Credential",
    "DesiredState",
    "Errand",
    "ErrandKind",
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
    "MessageKind",
    "MessageRole",
    "MessageStatus",
    "Replica",
    "Session",
    "SessionMember",
    "SessionStatus",
    "SshConnectionState",
    "Token",
    "TokenKind",
    "Turn",
    "TurnOrigin",
    "TurnStatus",
    "User",
    "WorkStatus",
    "Workspace",
    "WorkspaceRole",
]
