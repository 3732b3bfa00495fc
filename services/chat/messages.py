"""Reading a session's messages."""

from collections.abc import Sequence
from dataclasses import dataclass

from models import Message
from services.access.actor import Actor
from services.chat.message_log import MessageLog
from services.paging import Page, PageRequest, paginate


@dataclass(frozen=True)
class Messages:
    log: MessageLog

    async def page(self, actor: Actor, session_id: str, page: PageRequest) -> Page[Message]:
        return await paginate(actor.messages().filter(session_id=session_id), page, key="position")

    async def by_id(self, actor: Actor, ids: Sequence[str]) -> list[Message]:
        return await actor.messages().filter(id__in=ids)
