"""Types for messages and their mentions."""

from datetime import datetime
from typing import Annotated

import strawberry
from strawberry import ID, Parent

import models
from models import MessageRole, MessageStatus
from schema.agents.agents import Agent
from schema.chat.as_of import as_of
from schema.chat.contents import MessageContent, content_of
from schema.chat.turns import LazySession, Turn
from schema.chat.uploads import MessageAttachments
from schema.common.context import Info
from schema.common.describe import arg, field, resolver
from schema.common.relay import Node, connection_of
from services.chat import contents, snippets


@strawberry.type(description="Where a text names an agent with `@`.")
class Mention:
    agent_id: ID = field("The agent.")
    agent_name: str = field("Its name.")
    offset: int = field("Where the `@` is, in UTF-16 code units as JavaScript counts.")
    length: int = field("How long the mention is, in the same units.")


@strawberry.type(description="A part of a text.")
class TextRange:
    offset: int = field("Where it begins, in UTF-16 code units as JavaScript counts.")
    length: int = field("How long it is, in the same units.")


@strawberry.type(description="The passage of a message in which a search's matches are.")
class Snippet:
    text: str = field("Plain text, with `…` where the message was cut.")
    matches: list[TextRange] = field("Where in `text` the matches are, in order.")


@strawberry.type(description="Something that was said or done in a session.")
class Message(Node, MessageAttachments):
    row_type = models.Message

    role: MessageRole = field("Where it came from.")
    status: MessageStatus = field("How far it has come.")
    is_withdrawn: bool = field("Whether the agent took it back. Then it is no part of the answer.")
    created_at: datetime = field("When it was begun.")
    updated_at: datetime = field("When it last changed.")

    @resolver()
    @staticmethod
    async def text(message: Parent[models.Message], info: Info) -> str:
        """Its content as plain text, for previews and search. While it streams, the text so far."""
        return await _text_of(message, info)

    @resolver()
    @staticmethod
    async def content(message: Parent[models.Message], info: Info) -> MessageContent:
        """What it holds."""
        text = await _text_of(message, info)
        return content_of(message.id, message.kind, text, message.details)

    @resolver(Snippet)
    @staticmethod
    async def snippet(
        message: Parent[models.Message],
        info: Info,
        query: Annotated[str, arg("As for `searchMessages`. Without it, a preview.")] = "",
        length: Annotated[int, arg(f"In characters, from 20 to {snippets.MAX_LENGTH}.")] = 200,
    ) -> snippets.Snippet:
        """The passage that best matches a search, or else the start of its text."""
        text = await _text_of(message, info)
        return await snippets.snippet_of(text, query, length)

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


@strawberry.input(description="An answer to an action card.")
class RespondToActionInput:
    message_id: ID = field("The card.")
    action_id: str = field("The `id` of one of its actions, or its `value`, such as `allow`.")


async def _text_of(message: models.Message, info: Info) -> str:
    return await info.context.services.turns.text_of(message, await as_of(info, message.session_id))
