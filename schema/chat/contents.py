"""Types for each kind of message content."""

from datetime import datetime
from functools import partial
from typing import Annotated, Any

import strawberry
from strawberry import ID
from strawberry.scalars import JSON

from models import MessageKind, MessageRole, MessageStatus, WorkStatus
from schema.common.describe import describe_enum, field
from services.chat import contents
from services.chat.contents import ActionStyle

describe_enum(
    WorkStatus,
    "How a tool call or a child run went.",
    RUNNING="It is under way.",
    COMPLETED="It worked.",
    FAILED="It failed, or was cut short.",
    CANCELLED="Someone stopped it. Only a child run has this.",
)
describe_enum(
    MessageRole,
    "Where a message came from.",
    USER="A user.",
    ASSISTANT="An agent.",
    TOOL="A tool that an agent called.",
    SYSTEM="Roost.",
)
describe_enum(
    MessageStatus,
    "How far a message has come.",
    PENDING="A prompt that waits for its agent, or something that is still under way.",
    DELIVERED="A prompt that the agent was given, or something that is whole.",
    INCOMPLETE="It was cut short by its turn's end or its model's limit, or was withdrawn.",
    FAILED="A prompt whose turn ended without being run.",
)
describe_enum(
    ActionStyle,
    "How to show an action's button.",
    PRIMARY="As the expected choice.",
    SECONDARY="Plainly.",
    DESTRUCTIVE="As one that cannot be undone.",
)


@strawberry.type(description="Words, from a user or an agent.")
class TextContent:
    text: str = field("The words.")


@strawberry.type(description="A notice from Roost.")
class SystemContent:
    text: str = field("The notice.")


@strawberry.type(description="An agent's call of a tool.")
class ToolStatusContent:
    call_id: str = field("Matches the call's events.")
    tool: str = field("The tool's name.")
    arguments: JSON = field("What the agent passed to it.")
    state: WorkStatus = field("How it went.")
    output: str = field("What it returned, once it has.")


@strawberry.type(description="One of the answers to an action card.")
class Action:
    id: str = field("Opaque, and different on each card. Pass it to `respondToAction`.")
    value: str = field("`allow`, `deny`, `release`, or the number of a question's option.")
    label: str = field("The text of its button.")
    style: ActionStyle = field("How to show its button.")


@strawberry.type(description="A question that an agent waits to have answered.")
class ActionCardContent:
    title: str = field("The question.")
    description: str = field("What it is about, such as the whole command. Untrusted text.")
    actions: list[Action] = field("The possible answers.")
    selected_action_id: str | None = field("The `id` of the action that was chosen.")
    selected_action_value: str | None = field("The `value` of the action that was chosen.")
    is_open: bool = field("Whether it can still be answered.")
    expires_at: datetime | None = field("When the agent stops waiting.")
    credential_request_id: ID | None = field("The request behind it, which an owner must grant.")


@strawberry.type(description="A task that an agent handed to a sub-agent.")
class DelegationContent:
    child_run_id: ID = field("The sub-agent's run, which `node` can fetch.")
    task_preview: str = field("The start of the task.")
    state: WorkStatus = field("How it went.")


@strawberry.type(description="A new version of an artifact.")
class ArtifactContent:
    artifact_id: ID = field("The artifact, for `artifact`.")
    title: str = field("Its title at the time.")
    version: int = field("The version's number.")


MessageContent = Annotated[
    TextContent
    | SystemContent
    | ToolStatusContent
    | ActionCardContent
    | DelegationContent
    | ArtifactContent,
    strawberry.union("MessageContent", description="What a message holds. More may be added."),
]

# For each kind: its type, and the field that shows the message's text.
_CONTENTS: dict[MessageKind, tuple[type, str]] = {
    MessageKind.TOOL_STATUS: (ToolStatusContent, "output"),
    MessageKind.ACTION_CARD: (ActionCardContent, "description"),
    MessageKind.DELEGATION: (DelegationContent, "task_preview"),
    MessageKind.ARTIFACT: (ArtifactContent, "title"),
    MessageKind.SYSTEM: (SystemContent, "text"),
}


def content_of(message_id: str, kind: MessageKind, text: str, details: str) -> MessageContent:
    if kind is MessageKind.TEXT:
        return TextContent(text=text)
    content_type, text_field = _CONTENTS[kind]
    stored = contents.DETAILS[kind].model_validate_json(details)
    values = vars(stored) | {text_field: text}
    if isinstance(stored, contents.CardDetails):
        values |= _actions_of(message_id, stored)
    return content_type(**values)  # type: ignore[no-any-return]


def _actions_of(message_id: str, card: contents.CardDetails) -> dict[str, Any]:
    id_of, chosen = partial(contents.public_action_id, message_id), card.selected_action_id
    return {
        "actions": [
            Action(id=id_of(each.id), value=each.id, label=each.label, style=each.style)
            for each in card.actions
        ],
        "selected_action_id": chosen and id_of(chosen),
        "selected_action_value": chosen,
    }
