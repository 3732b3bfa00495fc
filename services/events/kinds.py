"""What can happen. A class's name and fields are its stored form, so never change them."""

from typing import Any

from pydantic import BaseModel, ConfigDict

from models import InstanceStatus, SshConnectionState, TurnStatus


class Payload(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


# In a session's stream, about a turn.


class TurnStarted(Payload):
    pass


class TextDelta(Payload):
    text: str


class ReasoningDelta(Payload):
    text: str


class ToolCalled(Payload):
    call_id: str
    tool: str
    arguments: Any


class ToolReturned(Payload):
    call_id: str
    output: str
    success: bool


class TurnEnded(Payload):
    turn_status: TurnStatus
    error: str | None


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


class InstanceDeleted(Payload):
    pass


# In the access stream, about a user, token or instance.


class AccessChanged(Payload):
    pass


KINDS = {kind.__name__: kind for kind in Payload.__subclasses__()}
