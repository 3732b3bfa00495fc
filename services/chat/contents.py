"""What a message holds besides its text, by its kind. These are stored, so only add to them."""

from datetime import datetime
from enum import StrEnum
from typing import Any

from pydantic import BaseModel

from models import MessageKind, WorkStatus


class Details(BaseModel):
    pass


class Mention(BaseModel):
    agent_id: str
    agent_name: str
    offset: int
    length: int


class TextDetails(Details):
    mentions: list[Mention] = []


class ToolDetails(Details):
    call_id: str
    tool: str
    arguments: Any
    state: WorkStatus


class ActionStyle(StrEnum):
    PRIMARY = "primary"
    SECONDARY = "secondary"
    DESTRUCTIVE = "destructive"


class Action(BaseModel):
    id: str
    label: str
    style: ActionStyle


class CardDetails(Details):
    title: str
    actions: list[Action]
    selected_action_id: str | None = None
    is_open: bool = True
    expires_at: datetime | None = None
    credential_request_id: str | None = None


class DelegationDetails(Details):
    child_run_id: str
    state: WorkStatus


class ArtifactDetails(Details):
    artifact_id: str
    version: int


DETAILS: dict[MessageKind, type[Details]] = {
    MessageKind.TEXT: TextDetails,
    MessageKind.TOOL_STATUS: ToolDetails,
    MessageKind.ACTION_CARD: CardDetails,
    MessageKind.DELEGATION: DelegationDetails,
    MessageKind.ARTIFACT: ArtifactDetails,
    MessageKind.SYSTEM: Details,
}
