"""Sessions, and reading what they hold."""

from collections.abc import AsyncGenerator, Sequence
from dataclasses import dataclass

from models import Agent, Session, SessionMember
from models.agents import MAIN_AGENT
from services.access.actor import Actor
from services.access.guard import StreamGuard
from services.agents.lookup import agent_on
from services.chat.errands import Errands
from services.chat.ledger import TurnLedger
from services.chat.locks import visible_session
from services.chat.message_log import MessageLog
from services.cursors import encode_cursor
from services.database import transactional
from services.events.log import EventLog, StoredEvent
from services.fleet.links import Links
from services.fleet.records import lock_instance, refuse_if_deleting
from services.gateway.runs import session_key
from services.paging import Page, PageRequest, paginate
from services.text import clean_label, trim


@dataclass(frozen=True)
class Sessions:
    events: EventLog
    guard: StreamGuard
    ledger: TurnLedger
    messages: MessageLog
    errands: Errands
    links: Links

    async def close_all_with(self, agent: Agent) -> None:
        """For an agent that is being deleted, within that transaction."""

    @transactional
    async def create(self, actor: Actor, instance_id: str, title: str | None) -> Session:
        instance = await actor.instance(instance_id, "instanceId")
        refuse_if_deleting(await lock_instance(instance.id))
        agent = await agent_on(instance.id, MAIN_AGENT)
        session = await Session.create(
            agent_id=agent.id,
            workspace_id=instance.workspace_id,
            instance_id=instance.id,
            user=actor.user,
            title=clean_label(title, "title") if title and trim(title) else None,
        )
        key = session_key(agent.gateway_id, session.id)
        await SessionMember.create(session=session, agent_id=agent.id, gateway_key=key, position=0)
        await self.events.create_stream(session.id)
        return session

    async def by_id(self, actor: Actor, ids: Sequence[str]) -> list[Session]:
        return await actor.sessions().filter(id__in=ids)

    async def page(self, actor: Actor, instance_id: str | None, page: PageRequest) -> Page[Session]:
        sessions = actor.sessions()
        if instance_id is not None:
            instance = await actor.find_instance(instance_id, "instanceId")
            sessions = sessions.filter(instance_id=instance.id if instance else instance_id)
        return await paginate(sessions, page, descending=True)

    async def event_cursors(self, sessions: Sequence[Session]) -> list[str]:
        heads = await self.events.heads(session.id for session in sessions)
        return [encode_cursor(session.id, heads.get(session.id, 0)) for session in sessions]

    async def follow_events(
        self, actor: Actor, session_id: str, cursor: str | None
    ) -> AsyncGenerator[StoredEvent]:
        session = await visible_session(actor, session_id)
        after = await self.events.position_of(session.id, cursor)
        return self.guard.guard(
            actor,
            about=session.instance_id,
            authorize=lambda actor: visible_session(actor, session.id),
            open_batches=lambda bell: self.events.follow(session.id, after, bell),
        )
