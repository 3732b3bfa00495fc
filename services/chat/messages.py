"""Reading, finding and deleting messages, and how far each user has read."""

from collections.abc import Sequence
from dataclasses import dataclass

from pypika_tortoise.functions import Coalesce
from tortoise.expressions import Subquery
from tortoise.functions import Count

from models import Message, MessageRole, MessageStatus, ReadMark, Session
from models.base import ID_LENGTH
from models.chat import SPOKEN_KINDS
from services.access.actor import Actor
from services.chat.locks import lock_active_session, lock_session, visible_session
from services.chat.message_pages import page_of_messages
from services.chat.overview import OUTER_SESSION
from services.chat.recording.message_log import MessageLog
from services.chat.search import search_messages
from services.common.errors import ConflictError, found
from services.storage.database import transactional
from services.storage.paging import Page, PageRequest


@dataclass(frozen=True)
class Messages:
    """Lists, searches and deletes messages, and tracks each user's read position."""

    log: MessageLog

    async def page(
        self, actor: Actor, session_id: str, page: PageRequest, as_of: int | None
    ) -> Page[Message]:
        return await page_of_messages(actor.messages().filter(session_id=session_id), page, as_of)

    async def by_id(self, actor: Actor, ids: Sequence[str]) -> list[Message]:
        return await actor.messages().filter(id__in=ids)

    async def search(
        self, actor: Actor, query: str, session_id: str | None, page: PageRequest
    ) -> Page[Message]:
        return await search_messages(actor, query, session_id, page)

    @transactional
    async def delete(self, actor: Actor, message_id: str) -> str:
        visible = actor.messages().filter(id=message_id[:ID_LENGTH])
        session = await lock_active_session(found(await visible.first(), "message").session_id)
        message = found(await visible.first(), "message")  # read again under the lock
        if message.status is MessageStatus.PENDING:
            raise ConflictError(
                "This message is still under way. Wait for it, or cancel its turn.",
                reason="MESSAGE_PENDING",
            )
        await self.log.delete(message)
        await self.log.announce_session(session)
        return message.id

    @transactional
    async def mark_read(self, actor: Actor, session_id: str, message_id: str | None) -> Session:
        """Move the user's read mark forward.

        It never moves back, so a slow device cannot undo what another has read.
        """
        session = await visible_session(actor, session_id, "id")
        session = found(await lock_session(session.id), "session")
        read = Message.filter(session=session)
        if message_id is not None:
            read = read.filter(id=message_id[:ID_LENGTH])
        last = await read.order_by("-position").only("id", "position").first()
        if message_id is not None:
            found(last, "message in this session", "messageId")
        mark = await ReadMark.get_or_none(session=session, user=actor.user)
        mark = mark or ReadMark(session=session, user=actor.user, position=0)
        if last and last.position > mark.position:
            mark.position = last.position
            await mark.save()
            await self.log.announce_session(session)
        return session

    async def last_ids(self, sessions: Sequence[Session]) -> list[str | None]:
        spoken = Message.filter(session_id=OUTER_SESSION, kind__in=SPOKEN_KINDS, is_withdrawn=False)
        last = Subquery(spoken.order_by("-position").limit(1).values("id"))
        rows = Session.filter(id__in=[session.id for session in sessions]).annotate(last=last)
        ids = dict(await rows.values_list("id", "last"))
        return [ids.get(session.id) for session in sessions]

    async def unread_counts(self, wanted: Sequence[tuple[Actor, Session]]) -> list[int]:
        """Count each session's unread messages.

        The batch comes from one operation, so it has one reader.
        """
        reader, _ = wanted[0]
        mark = ReadMark.filter(session_id=OUTER_SESSION, user_id=reader.user.id)
        unread = Message.filter(
            session_id=OUTER_SESSION,
            position__gt=Coalesce(Subquery(mark.values("position")), 0),
            kind__in=SPOKEN_KINDS,
            is_withdrawn=False,
            role__not=MessageRole.USER,
        )
        count = Subquery(unread.annotate(count=Count("id")).values("count"))
        rows = Session.filter(id__in=[session.id for _, session in wanted]).annotate(unread=count)
        counts = dict(await rows.values_list("id", "unread"))
        return [counts.get(session.id, 0) for _, session in wanted]
