"""What can happen. A class's name and fields are its stored form, so never change them."""

from typing import Any

from pydantic import BaseModel, ConfigDict

from models import (
    AgentStatus,
    InstanceStatus,
    MessageKind,
    MessageRole,
    MessageStatus,
    SshConnectionState,
    TurnStatus,
    WorkStatus,
)


class Payload(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


# In a session's stream, about a turn.


class InTurn(Payload):
    agent_id: str | None = None


class TurnStarted(InTurn):
    pass


class Delta(InTurn):
    text: str


class TextDelta(Delta):
    message_id: str = ""


class ReasoningDelta(Delta):
    pass


class ToolCalled(InTurn):
    call_id: str
    tool: str
    arguments: Any


class ToolReturned(InTurn):
    call_id: str
    output: str
    success: bool


class ActionRequested(InTurn):
    message_id: str
    title: str
    description: str


class ActionResolved(InTurn):
    message_id: str
    action_id: str | None


class DelegationStarted(InTurn):
    child_run_id: str
    task: str


class RoundStarted(InTurn):
    round: int
    responder_ids: list[str]


class ActorStarted(InTurn):
    round: int


class ActorEnded(InTurn):
    round: int
    handed_off_to_ids: list[str]
    error: str | None


class TurnEnded(InTurn):
    turn_status: TurnStatus
    error: str | None


# In a session's stream, about a message or a child run. They can come after their turn has ended.


class BesideTurn(InTurn):
    turn_id: str | None


class MessageSnapshot(BesideTurn):
    role: MessageRole
    kind: MessageKind
    status: MessageStatus
    text: str
    details: str


class MessageCreated(MessageSnapshot):
    pass


class MessageUpdated(MessageSnapshot):
    pass


class MessageDeleted(BesideTurn):
    pass


class DelegationEnded(BesideTurn):
    delegation_status: WorkStatus
    result: str


# In a workspace's stream, about an instance.


class InstanceStatusChanged(Payload):
    instance_status: InstanceStatus
    status_reason: str | None


class SshStateChanged(Payload):
    ssh_state: SshConnectionState


class InstanceUpdated(Payload):
    pass


class InstanceConfigChanged(Payload):
    revision: int


class InstanceConfigRolledBack(Payload):
    revision: int
    failed_revision: int
    reason: str


class AgentStatusChanged(Payload):
    agent_id: str
    agent_status: AgentStatus


class AgentChanged(Payload):
    agent_id: str


class AgentDeleted(Payload):
    agent_id: str


class AboutSession(Payload):
    session_id: str
    user_id: str


class SessionChanged(AboutSession):
    pass


class SessionDeleted(AboutSession):
    pass


class InstanceDeleted(Payload):
    pass


# In the access stream, about a user, token or instance.


class AccessChanged(Payload):
    pass


KINDS: dict[str, type[Payload]] = {
    name: kind
    for name, kind in list(globals().items())
    if isinstance(kind, type) and issubclass(kind, Payload)
}
