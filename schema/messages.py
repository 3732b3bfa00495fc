from datetime import datetime
from typing import Annotated

import strawberry
from strawberry import ID, Parent
from strawberry.scalars import JSON

import models
from models import MessageKind, MessageRole, MessageStatus, WorkStatus
from schema.agents import Agent
from schema.chat import LazySession, Turn
from schema.context import Info
from schema.describe import describe_enum, field, resolver
from schema.files import MessageAttachments
from schema.relay import Node, connection_of
from services.chat import contents
from services.chat.contents import ActionStyle

describe_enum(
    MessageRole,
    "Where a message came from.",
    USER="A prompt.",
    ASSISTANT="An agent.",
    TOOL="A tool that an agent called.",
    SYSTEM="Roost.",
)
describe_enum(
    MessageStatus,
    "How far a message has come.",
    PENDING="A prompt that waits for its agent, or something that is still under way.",
    DELIVERED="A prompt that the agent was given, or something that is whole.",
    INCOMPLETE="It was cut short when its turn ended.",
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
    id: str = field("Pass it to `respondToAction`.")
    label: str = field("The text of its button.")
    style: ActionStyle = field("How to show its button.")


@strawberry.type(description="A question that an agent waits to have answered.")
class ActionCardContent:
    title: str = field("The question.")
    description: str = field("What it is about, such as the whole command. Untrusted text.")
    actions: list[Action] = field("The possible answers.")
    selected_action_id: str | None = field("The answer that was given.")
    is_open: bool = field("Whether it can still be answered.")
    expires_at: datetime | None = field("When the agent stops waiting.")


@strawberry.type(description="A task that an agent handed to a sub-agent.")
class DelegationContent:
    child_run_id: ID = field("The sub-agent's run, which `node` can fetch.")
    task_preview: str = field("The start of the task.")
    state: WorkStatus = field("How it went.")


MessageContent = Annotated[
    TextContent | SystemContent | ToolStatusContent | ActionCardContent | DelegationContent,
    strawberry.union("MessageContent", description="What a message holds. More may be added."),
]

# For each kind: its type, and the field that shows the message's text.
_CONTENTS: dict[MessageKind, tuple[type, str]] = {
    MessageKind.TOOL_STATUS: (ToolStatusContent, "output"),
    MessageKind.ACTION_CARD: (ActionCardContent, "description"),
    MessageKind.DELEGATION: (DelegationContent, "task_preview"),
    MessageKind.SYSTEM: (SystemContent, "text"),
}


def content_of(kind: MessageKind, text: str, details: str) -> MessageContent:
    if kind is MessageKind.TEXT:
        return TextContent(text=text)
    content_type, text_field = _CONTENTS[kind]
    values = vars(contents.DETAILS[kind].model_validate_json(details)) | {text_field: text}
    return content_type(**values)  # type: ignore[no-any-return]


@strawberry.type(description="Where a text names an agent with `@`.")
class Mention:
    agent_id: ID = field("The agent.")
    agent_name: str = field("Its name.")
    offset: int = field("Where the `@` is, in UTF-16 code units as JavaScript counts.")
    length: int = field("How long the mention is, in the same units.")


@strawberry.type(description="Something that was said or done in a session.")
class Message(Node, MessageAttachments):
    row_type = models.Message

    role: MessageRole = field("Where it came from.")
    status: MessageStatus = field("How far it has come.")
    created_at: datetime = field("When it was begun.")
    updated_at: datetime = field("When it last changed.")

    @resolver()
    @staticmethod
    async def text(message: Parent[models.Message], info: Info) -> str:
        """Its content as plain text, for previews and search. While it streams, the text so far."""
        return await info.context.services.turns.text_of(message)

    @resolver()
    @staticmethod
    async def content(message: Parent[models.Message], info: Info) -> MessageContent:
        """What it holds."""
        text = await info.context.services.turns.text_of(message)
        return content_of(message.kind, text, message.details)

    @resolver(list[Mention])
    @staticmethod
    def mentions(message: Parent[models.Message]) -> list[contents.Mention]:
        """The session's agents that its text names."""
        return contents.TextDetails.model_validate_json(message.details).mentions

    @resolver(Agent | None)
    @staticmethod
    async def agent(message: Parent[models.Message], info: Info) -> models.Agent | None:
        """The agent that said or did it. Null for others' messages, or once it is deleted."""
        return await info.context.load(info.context.services.agents.by_id, message.agent_id)

    @resolver(Turn | None)
    @staticmethod
    async def turn(message: Parent[models.Message], info: Info) -> models.Turn | None:
        """The turn that it is part of."""
        return await info.context.load(info.context.services.turns.by_id, message.turn_id)

    @resolver(LazySession)
    @staticmethod
    async def session(message: Parent[models.Message], info: Info) -> models.Session | None:
        """The session that it is in."""
        return await info.context.load(info.context.services.sessions.by_id, message.session_id)


MessageConnection = connection_of(Message)
