"""Every write to a message, each with the event that reports it."""

from typing import Any

from models import Message, Session
from services.chat.search import index_message
from services.events.kinds import (
    MessageCreated,
    MessageDeleted,
    MessageUpdated,
    SessionChanged,
    SessionDeleted,
)
from services.events.log import EventLog
from services.storage.database import transactional


class MessageLog:
    """Creates, updates and deletes messages, keeping the search index and the event log in step."""

    def __init__(self, events: EventLog) -> None:
        self._events = events

    @transactional
    async def add(self, message: Message) -> Message:
        event = MessageCreated(**_snapshot(message))
        message.position = await self._events.append(message.session_id, message.id, event)
        await message.save()
        await index_message(message, is_new=True)
        return message

    @transactional
    async def update(self, message: Message) -> Message:
        await message.save()
        await index_message(message, is_new=False)
        await self._events.append(
            message.session_id, message.id, MessageUpdated(**_snapshot(message))
        )
        return message

    @transactional
    async def delete(self, message: Message) -> None:
        await message.delete()
        event = MessageDeleted(turn_id=message.turn_id, agent_id=message.agent_id)
        await self._events.append(message.session_id, message.id, event)

    @transactional
    async def announce_session(self, session: Session, *, deleted: bool = False) -> None:
        """Publish a session's change or deletion to its workspace's stream.

        This takes that stream's lock, so call it last in a transaction.
        """
        if session.is_hidden:
            return
        event = (SessionDeleted if deleted else SessionChanged)(
            session_id=session.id, agent_id=session.agent_id, user_id=session.user_id
        )
        await self._events.append(session.workspace_id, session.instance_id, event)


def _snapshot(message: Message) -> dict[str, Any]:
    fields = ("turn_id", "agent_id", "role", "kind", "status", "text", "details", "is_withdrawn")
    return {name: getattr(message, name) for name in fields}
