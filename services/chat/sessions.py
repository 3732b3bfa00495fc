"""Creates, changes, closes and deletes sessions."""

from collections.abc import AsyncGenerator, Sequence
from dataclasses import dataclass

from models import (
    OPEN_TURN_STATUSES,
    Agent,
    AgentStatus,
    ChildRun,
    ErrandKind,
    EventStream,
    FileCopy,
    Instance,
    Message,
    MessageKind,
    MessageRole,
    Session,
    SessionMember,
    SessionStatus,
    Turn,
    TurnStatus,
)
from models.agents import MAIN_AGENT
from models.sessions import DEFAULT_MAX_ROUNDS
from services.access.actor import Actor
from services.access.allowed_addresses import require_allowed_source
from services.access.guard import StreamGuard
from services.agents.briefing import require_role
from services.agents.lookup import agent_on
from services.chat import membership, overview
from services.chat.compaction import Compaction, compact_all
from services.chat.deleted_runs import queue_counting
from services.chat.locks import (
    lock_active_session,
    lock_session,
    refuse_if_closed,
    refuse_if_hidden,
    visible_session,
)
from services.chat.recording.activity import set_activity
from services.chat.recording.message_log import MessageLog
from services.chat.recording.turn_store import TurnStore
from services.common.changes import UNCHANGED, Change
from services.common.errors import BadInputError, ConflictError, found
from services.common.text import clean_label, trim
from services.events.log import EventLog, StoredEvent
from services.fleet.links import Links
from services.fleet.outbox import InstanceOutbox
from services.fleet.records import refuse_if_deleting
from services.storage.database import transactional
from services.usage.meter import require_quota


@dataclass(frozen=True)
class NewSession:
    """The input for a new session, with one agent or with a group."""

    instance_id: str
    agent_id: str | None
    member_ids: Sequence[str] | None
    title: str | None
    role: str | None
    max_rounds: int | None


@dataclass(frozen=True)
class Sessions:
    """Manages sessions. A user has at most one active session for each scope (set of agents)."""

    events: EventLog
    guard: StreamGuard
    turn_store: TurnStore
    messages: MessageLog
    outbox: InstanceOutbox
    links: Links

    # Reading.

    async def by_id(self, actor: Actor, ids: Sequence[str]) -> list[Session]:
        return await actor.sessions().filter(id__in=ids)

    async def counts(self, actor: Actor, wanted: overview.SessionFilter) -> overview.Counts:
        return await overview.count_by_status(await wanted.select(actor))

    async def event_heads(self, session_ids: Sequence[str]) -> list[int]:
        heads = await self.events.heads(session_ids)
        return [heads.get(id_, 0) for id_ in session_ids]

    async def follow_events(
        self, actor: Actor, session_id: str, cursor: str | None
    ) -> AsyncGenerator[StoredEvent]:
        session = await visible_session(actor, session_id)
        after = await self.events.position_of(session.id, cursor)
        return self.guard.guard(
            actor,
            about=session.instance_id,
            authorize=lambda actor: visible_session(actor, session.id),
            open_batches=lambda signal: self.events.follow(session.id, after, signal),
        )

    # Creating.

    async def create(self, actor: Actor, new: NewSession, *, close_active: bool) -> Session:
        instance = await actor.instance(new.instance_id, "instanceId")
        if close_active:
            await require_allowed_source(actor, instance.id)
        return await self._create(actor, instance.id, new, close_active)

    @transactional
    async def _create(
        self, actor: Actor, instance_id: str, new: NewSession, close_active: bool
    ) -> Session:
        session, agents = await _draft(actor, instance_id, new)
        replaced = await self._free_scope(session, close_active)
        await self.begin(session, agents, new.role)
        await self._announce(*replaced, session)
        return session

    @transactional
    async def resolve(self, actor: Actor, new: NewSession) -> Session:
        instance = await actor.instance(new.instance_id, "instanceId")
        session, agents = await _draft(actor, instance.id, new)
        candidates = Session.filter(
            user=actor.user,
            scope=session.scope,
            agent_id=session.agent_id,
            status=SessionStatus.ACTIVE,
            is_hidden=False,
            channel_id=None,
        )
        if latest := await candidates.order_by("-updated_at", "-id").first():
            return latest
        await self.begin(session, agents, new.role)
        await self._announce(session)
        return session

    async def begin(self, session: Session, agents: Sequence[Agent], role: str | None) -> None:
        session.role = await require_role(session.workspace_id, role, agents)
        await session.save()
        await membership.add_first_members(session, agents)
        await self.events.create_stream(session.id)

    async def _free_scope(self, session: Session, close_active: bool) -> list[Session]:
        """Archive and return the active session with the same scope, if `close_active` allows."""
        if (other := await _other_in_scope(session)) is None:
            return []
        if not close_active:
            raise ConflictError(
                f"There is an active session with this {'agent' if other.agent_id else 'group'}. "
                "Go on in it, or set `closeActive` to close and archive it.",
                reason="SESSION_ACTIVE",
                activeSessionId=other.id,
            )
        await self.retire(other, SessionStatus.ARCHIVED)
        return [other]

    # Changing.

    @transactional
    async def update(
        self,
        actor: Actor,
        session_id: str,
        *,
        title: Change[str],
        role: Change[str],
        max_rounds: Change[int],
    ) -> Session:
        session = await visible_session(actor, session_id, "id")
        session = await lock_active_session(session.id, "id")
        if title is not UNCHANGED:
            session.title = None if title is None else clean_label(title, "title")
        if role is not UNCHANGED:
            (ids,) = await membership.member_ids([session])
            session.role = await require_role(
                session.workspace_id, role, await Agent.filter(id__in=ids)
            )
        if max_rounds is None:
            session.max_rounds = DEFAULT_MAX_ROUNDS
        elif max_rounds is not UNCHANGED:
            session.max_rounds = membership.checked_rounds(max_rounds, is_group=session.is_group)
        await session.save()
        await self._announce(session)
        return session

    async def set_members(
        self, actor: Actor, session_id: str, member_ids: Sequence[str], *, close_active: bool
    ) -> Session:
        session = await _reachable_session(actor, session_id, "sessionId")
        return await self._set_members(session, member_ids, close_active)

    @transactional
    async def _set_members(
        self, session: Session, member_ids: Sequence[str], close_active: bool
    ) -> Session:
        await _lock_instance_row(session.instance_id)
        session = await lock_active_session(session.id)
        if not session.is_group:
            raise BadInputError(
                "This session is with one agent. Begin a group with `createSession`.",
                reason="NOT_A_GROUP",
                field="sessionId",
            )
        agents = await membership.group_on(session.instance_id, member_ids)
        await require_role(session.workspace_id, session.role, agents)
        await _refuse_if_busy(session)
        session.scope = membership.scope_of((agent.id for agent in agents), is_group=True)
        replaced = await self._free_scope(session, close_active)
        await session.save()
        left = await membership.replace_members(session, agents)
        await self._delete_on_gateway(session, [member.gateway_key for member in left])
        for member in left:
            await self.turn_store.cancel_children(
                session.instance_id, session_id=session.id, agent_id=member.agent_id
            )
        await self._announce(*replaced, session)
        return session

    async def compact(self, actor: Actor, session_id: str) -> tuple[Session, list[Compaction]]:
        session = await visible_session(actor, session_id, "id")
        refuse_if_closed(session)
        await _refuse_if_busy(session)
        await require_quota(session)
        members = await SessionMember.filter(session=session).order_by("position")
        async with self.links.borrow(actor, await actor.instance(session.instance_id)) as gateway:
            outcomes = await compact_all(gateway, members)
        compacted = [outcome.agent_id for outcome in outcomes if outcome.compacted]
        return await self._note_compaction(session.id, compacted), outcomes

    @transactional
    async def _note_compaction(self, session_id: str, agent_ids: Sequence[str]) -> Session:
        if agent_ids:
            agents = await Agent.filter(id__in=agent_ids).order_by("name")
            names = ", ".join(agent.display_name for agent in agents)
            text = f"The earlier conversation was compacted into a summary for {names}."
            await self.notify(session_id, text)
        return found(await Session.get_or_none(id=session_id), "session")

    @transactional
    async def notify(self, session_id: str, text: str) -> None:
        """Add a notice, unless the session is closed. This takes the workspace stream's lock."""
        session = await lock_session(session_id)
        if session and session.status is SessionStatus.ACTIVE:
            await self.messages.add(
                Message(
                    session=session, role=MessageRole.SYSTEM, kind=MessageKind.SYSTEM, text=text
                )
            )
            await session.save()
            await self._announce(session)

    # Ending.

    async def close(self, actor: Actor, session_id: str, *, archive: bool) -> Session:
        session = await _reachable_session(actor, session_id)
        return await self._close(session.id, archive)

    @transactional
    async def _close(self, session_id: str, archive: bool) -> Session:
        session = found(await lock_session(session_id), "session")
        status = SessionStatus.ARCHIVED if archive else SessionStatus.CLOSED
        if session.status not in (status, SessionStatus.ARCHIVED):
            await self.retire(session, status)
            await self._announce(session)
        return session

    async def delete(self, actor: Actor, session_id: str) -> str:
        session = await _reachable_session(actor, session_id)
        await self.erase(session)
        return session.id

    @transactional
    async def erase(self, session: Session) -> None:
        await _lock_instance_row(session.instance_id)
        session = found(await lock_session(session.id), "session")
        members = await SessionMember.filter(session=session).values_list("gateway_key")
        children = await ChildRun.filter(session_id=session.id).values_list("run_key")
        await queue_counting(self.outbox, session)
        await self._delete_on_gateway(
            session, list(dict.fromkeys(key for (key,) in (*members, *children)))
        )
        for (path,) in await FileCopy.filter(file__session=session).values_list("path"):
            await self.outbox.add(session.instance_id, ErrandKind.REMOVE_FILES, path)
        await EventStream.filter(id=session.id).delete()
        for turn in await Turn.filter(session=session, status=TurnStatus.RUNNING):
            await set_activity(self.events, session.workspace_id, turn, AgentStatus.IDLE)
        await session.delete()
        await self.messages.announce_session(session, deleted=True)
        await self.guard.access_changed(session.instance_id)

    @transactional
    async def close_all_with(self, agent: Agent) -> None:
        """Close an agent's sessions, and remove it from its groups.

        Call it within the transaction that deletes the agent.
        """
        await _lock_instance_row(agent.instance_id)
        memberships = await SessionMember.filter(agent_id=agent.id).values_list("session_id")
        active = Session.filter(id__in=[id_ for (id_,) in memberships], status=SessionStatus.ACTIVE)
        sessions = await active.select_for_update(no_key=True).order_by("id")
        for session in sessions:
            if session.is_group:
                await self._remove_from_group(session, agent)
            else:
                await self.retire(session, SessionStatus.CLOSED)
        await self._announce(*sessions)

    async def _remove_from_group(self, group: Session, agent: Agent) -> None:
        """Remove an agent from a group.

        Close the group if it is now empty, or duplicates another of its user's.
        """
        member = await SessionMember.get(session=group, agent_id=agent.id)
        await member.delete()
        await self._delete_on_gateway(group, [member.gateway_key])
        await self.turn_store.cancel_children(
            group.instance_id, session_id=group.id, agent_id=agent.id
        )
        (remaining,) = await membership.member_ids([group])
        group.scope = membership.scope_of(remaining, is_group=True)
        if remaining and not await _other_in_scope(group):
            await group.save()
            await self.cancel_turns(group)
        else:
            await self.retire(group, SessionStatus.CLOSED)

    async def retire(self, session: Session, status: SessionStatus) -> None:
        session.status, session.scope = status, None
        await session.save()
        await self.stop_work(session)

    async def stop_work(self, session: Session) -> None:
        """Cancel the session's turns and child runs, including those whose turn has ended."""
        await self.cancel_turns(session)
        await self.turn_store.cancel_children(session.instance_id, session_id=session.id)

    async def cancel_turns(self, session: Session) -> None:
        turns = Turn.filter(session=session, status__in=OPEN_TURN_STATUSES)
        for turn in await turns.order_by("number"):
            await self.turn_store.cancel(turn)

    async def _delete_on_gateway(self, session: Session, gateway_keys: Sequence[str]) -> None:
        """Queue the abort and deletion of these sessions on the gateway."""
        for key in gateway_keys:
            await self.outbox.add(session.instance_id, ErrandKind.ABORT_SESSION, key)
            await self.outbox.add(session.instance_id, ErrandKind.DELETE_SESSION, key)

    async def _announce(self, *sessions: Session) -> None:
        for session in sessions:
            await self.messages.announce_session(session)


async def _draft(actor: Actor, instance_id: str, new: NewSession) -> tuple[Session, list[Agent]]:
    """Build an unsaved session, and return it with its agents."""
    instance = found(await _lock_instance_row(instance_id), "instance", "instanceId")
    refuse_if_deleting(instance)
    session = Session(workspace_id=instance.workspace_id, instance_id=instance.id, user=actor.user)
    if new.member_ids is None:
        agents = [await agent_on(instance.id, MAIN_AGENT if new.agent_id is None else new.agent_id)]
        session.agent_id = agents[0].id
    elif new.agent_id is None:
        agents = await membership.group_on(instance.id, new.member_ids)
    else:
        raise BadInputError("Pass `agentId` or `memberIds`, not both.", field="memberIds")
    if session.is_group or new.agent_id is not None:
        ids = [agent.id for agent in agents]
        session.scope = membership.scope_of(ids, is_group=session.is_group)
    if new.max_rounds is not None:
        session.max_rounds = membership.checked_rounds(new.max_rounds, is_group=session.is_group)
    if new.title and trim(new.title):
        session.title = clean_label(new.title, "title")
    return session, agents


async def _lock_instance_row(instance_id: str) -> Instance | None:
    """Lock the instance's row, which serializes changes to scopes.

    The lock is `FOR NO KEY UPDATE`, so a running turn can still insert an outbox row.
    """
    return await Instance.select_for_update(no_key=True).get_or_none(id=instance_id)


async def _other_in_scope(session: Session) -> Session | None:
    """Lock and return the user's other session with the same scope, if there is one."""
    if session.scope is None:
        return None
    others = Session.filter(user_id=session.user_id, scope=session.scope).exclude(id=session.id)
    return await others.select_for_update(no_key=True).first()


async def _reachable_session(actor: Actor, session_id: str, field: str = "id") -> Session:
    """Find a session for a change that reaches the agent, and check the caller's address.

    Call it outside any transaction, or a refusal would roll back its audit entry.
    """
    session = await visible_session(actor, session_id, field)
    await require_allowed_source(actor, session.instance_id)
    refuse_if_hidden(session)
    return session


async def _refuse_if_busy(session: Session) -> None:
    if await Turn.exists(session=session, status__in=OPEN_TURN_STATUSES):
        raise ConflictError(
            "A turn is under way in this session. Wait for it, or cancel it.", reason="AGENT_BUSY"
        )
