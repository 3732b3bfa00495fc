"""Sessions, and reading what they hold."""

from collections.abc import AsyncGenerator, Sequence

from models import Message, Session
from services.access.actor import Actor
from services.access.guard import StreamGuard
from services.cursors import encode_cursor
from services.database import transactional
from services.errors import found
from services.events.log import EventLog, StoredEvent
from services.fleet.records import lock_instance, refuse_if_deleting
from services.paging import Page, PageRequest, paginate
from services.text import clean_label, trim


async def visible_session(actor: Actor, session_id: str, field: str = "sessionId") -> Session:
    return found(await actor.sessions().get_or_none(id=session_id), "session", field)


class Sessions:
    def __init__(self, events: EventLog, guard: StreamGuard) -> None:
        self._events = events
        self._guard = guard

    @transactional
    async def create(self, actor: Actor, instance_id: str, title: str | None) -> Session:
        instance = await actor.instance(instance_id, "instanceId")
        refuse_if_deleting(await lock_instance(instance.id))
        session = await Session.create(
            workspace_id=instance.workspace_id,
            instance_id=instance.id,
            user=actor.user,
            title=clean_label(title, "title") if title and trim(title) else None,
        )
        await self._events.create_stream(session.id)
        return session

    async def by_id(self, actor: Actor, ids: Sequence[str]) -> list[Session]:
        return await actor.sessions().filter(id__in=ids)

    async def page(self, actor: Actor, instance_id: str | None, page: PageRequest) -> Page[Session]:
        sessions = actor.sessions()
        if instance_id is not None:
            instance = await actor.find_instance(instance_id, "instanceId")
            sessions = sessions.filter(instance_id=instance.id if instance else instance_id)
        return await paginate(sessions, page, descending=True)

    async def messages(self, actor: Actor, session_id: str, page: PageRequest) -> Page[Message]:
        return await paginate(actor.messages().filter(session_id=session_id), page, key="position")

    async def messages_by_id(self, actor: Actor, ids: Sequence[str]) -> list[Message]:
        return await actor.messages().filter(id__in=ids)

    async def event_cursors(self, sessions: Sequence[Session]) -> list[str]:
        heads = await self._events.heads(session.id for session in sessions)
        return [encode_cursor(session.id, heads.get(session.id, 0)) for session in sessions]

    async def follow_events(
        self, actor: Actor, session_id: str, cursor: str | None
    ) -> AsyncGenerator[StoredEvent]:
        session = await visible_session(actor, session_id)
        after = await self._events.position_of(session.id, cursor)
        return self._guard.guard(
            actor,
            about=session.instance_id,
            authorize=lambda actor: visible_session(actor, session.id),
            open_batches=lambda bell: self._events.follow(session.id, after, bell),
        )
