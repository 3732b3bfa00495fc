"""The details of each kind of message. They are stored as JSON, so only add to them."""

from datetime import datetime
from enum import StrEnum
from typing import Any

from pydantic import BaseModel

from models import MessageKind, WorkStatus


class Details(BaseModel):
    """Base class for what a message holds besides its text."""


class Mention(BaseModel):
    """An agent named in a text. `offset` and `length` are in UTF-16 code units."""

    agent_id: str
    agent_name: str
    offset: int
    length: int


class TextDetails(Details):
    """The mentions in a text message."""

    mentions: list[Mention] = []


class ToolDetails(Details):
    """A tool call and its state."""

    call_id: str
    tool: str
    arguments: Any
    state: WorkStatus


class ActionStyle(StrEnum):
    """How a client should draw an action's button."""

    PRIMARY = "primary"
    SECONDARY = "secondary"
    DESTRUCTIVE = "destructive"


class Action(BaseModel):
    """One of the choices on an action card."""

    id: str  # unique within its card only; the API calls it `value`
    label: str
    style: ActionStyle


def public_action_id(message_id: str, value: str) -> str:
    """Return an id for a card's action that no other card's action has."""
    return f"action_{message_id.partition('_')[2]}:{value}"


class CardDetails(Details):
    """An action card's choices, and which one was selected."""

    title: str
    actions: list[Action]
    selected_action_id: str | None = None
    is_open: bool = True
    expires_at: datetime | None = None
    credential_request_id: str | None = None


class DelegationDetails(Details):
    """The child run that a delegation message tracks."""

    child_run_id: str
    state: WorkStatus


class ArtifactDetails(Details):
    """The artifact version that a message refers to."""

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
