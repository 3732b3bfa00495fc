"""Root fields for sessions and their messages."""

from typing import Annotated

import strawberry
from strawberry import ID

import models
from resolvers.common.arguments import InWorkspace, OnInstance, SessionId, change
from schema.chat.instance_sessions import InTitle, OfUser, WithAgent, WithStatus
from schema.chat.messages import MessageConnection
from schema.chat.sessions import (
    CreateSessionInput,
    ResolveSessionInput,
    Session,
    SessionCompaction,
    SessionConnection,
    SessionCounts,
    SetSessionMembersInput,
    UpdateSessionInput,
)
from schema.common.context import Info
from schema.common.describe import arg, resolver
from schema.common.lists import order_of
from schema.common.orders import SessionOrder
from schema.common.relay import After, Before, First, Last
from services.chat.overview import Counts, SessionFilter
from services.chat.search_query import MAX_QUERY_BYTES
from services.chat.session_lists import SessionList
from services.chat.sessions import NewSession
from services.storage.paging import Page, PageRequest


@strawberry.type
class SessionQuery:
    @resolver(Session | None)
    async def session(self, info: Info, id: SessionId) -> models.Session | None:
        """A session, by its id."""
        return await info.context.load(info.context.services.sessions.by_id, id)

    @resolver(SessionConnection)
    async def sessions(
        self,
        info: Info,
        workspace_id: InWorkspace = None,
        instance_id: OnInstance = None,
        agent_id: WithAgent = None,
        user_id: OfUser = None,
        status: WithStatus = None,
        search: InTitle = None,
        order_by: SessionOrder = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Session]:
        """The sessions that the viewer may see, the most recently updated first."""
        wanted = SessionList(
            SessionFilter(workspace_id, instance_id, agent_id, user_id),
            frozenset(status or ()),
            search,
            PageRequest(first, after, last, before, order_of(order_by)),
        )
        return await wanted.page(info.context.actor)

    @resolver(SessionCounts)
    async def session_counts(
        self,
        info: Info,
        workspace_id: InWorkspace = None,
        instance_id: OnInstance = None,
        agent_id: WithAgent = None,
        user_id: OfUser = None,
    ) -> Counts:
        """How many of the sessions that the viewer may see have each status."""
        wanted = SessionFilter(workspace_id, instance_id, agent_id, user_id)
        return await info.context.services.sessions.counts(info.context.actor, wanted)

    @resolver(MessageConnection)
    async def search_messages(
        self,
        info: Info,
        query: Annotated[
            str,
            arg(
                f'Words, `prefix*`, `"a phrase"` and `-excluded`, in up to {MAX_QUERY_BYTES} '
                "bytes. Case and accents are ignored."
            ),
        ],
        session_id: Annotated[ID | None, arg("Only in this session.")] = None,
        first: First = None,
        after: After = None,
    ) -> Page[models.Message]:
        """The texts and notices that match the query, newest first. See `Message.snippet`."""
        messages = info.context.services.messages
        return await messages.search(
            info.context.actor, query, session_id, PageRequest(first, after)
        )


@strawberry.type
class SessionMutation:
    @resolver(Session)
    async def create_session(
        self, info: Info, input: Annotated[CreateSessionInput, arg("The session.")]
    ) -> models.Session:
        """Begin a conversation with an agent or a group."""
        return await info.context.services.sessions.create(
            info.context.actor, _new_session(input), close_active=input.close_active
        )

    @resolver(Session)
    async def resolve_session(
        self, info: Info, input: Annotated[ResolveSessionInput, arg("Whom to talk to.")]
    ) -> models.Session:
        """The viewer's latest active session with an agent or a group, or else a new one."""
        return await info.context.services.sessions.resolve(info.context.actor, _new_session(input))

    @resolver(Session)
    async def update_session(
        self, info: Info, input: Annotated[UpdateSessionInput, arg("The changes.")]
    ) -> models.Session:
        """Rename an active session, or change its role or its limit of rounds."""
        return await info.context.services.sessions.update(
            info.context.actor,
            input.id,
            title=change(input.title),
            role=change(input.role),
            max_rounds=change(input.max_rounds),
        )

    @resolver(Session)
    async def set_session_members(
        self, info: Info, input: Annotated[SetSessionMembersInput, arg("The members.")]
    ) -> models.Session:
        """Replace a group's agents, between turns. One that leaves loses its transcript."""
        return await info.context.services.sessions.set_members(
            info.context.actor, input.session_id, input.member_ids, close_active=input.close_active
        )

    @resolver(Session)
    async def close_session(self, info: Info, id: SessionId) -> models.Session:
        """Cancel a session's turns, and make it read-only for good."""
        return await info.context.services.sessions.close(info.context.actor, id, archive=False)

    @resolver(Session)
    async def archive_session(self, info: Info, id: SessionId) -> models.Session:
        """Close a session, and leave it out of lists that do not ask for it."""
        return await info.context.services.sessions.close(info.context.actor, id, archive=True)

    @resolver()
    async def delete_session(self, info: Info, id: SessionId) -> ID:
        """Delete a session with all that it holds, in its agents too."""
        return ID(await info.context.services.sessions.delete(info.context.actor, id))

    @resolver()
    async def compact_session(self, info: Info, id: SessionId) -> SessionCompaction:
        """Have the agents go on from a summary of the earlier conversation. Messages are kept."""
        session, outcomes = await info.context.services.sessions.compact(info.context.actor, id)
        return SessionCompaction(session=session, outcomes=outcomes)

    @resolver(Session)
    async def mark_session_read(
        self,
        info: Info,
        id: SessionId,
        message_id: Annotated[
            ID | None, arg("The last message that was read. By default, the latest.")
        ] = None,
    ) -> models.Session:
        """Move the viewer's read mark forward, in a closed session too."""
        return await info.context.services.messages.mark_read(info.context.actor, id, message_id)

    @resolver()
    async def delete_message(self, info: Info, id: Annotated[ID, arg("The message's id.")]) -> ID:
        """Take a message out of its session's list and of search. The agent still knows it."""
        return ID(await info.context.services.messages.delete(info.context.actor, id))


def _new_session(given: ResolveSessionInput) -> NewSession:
    return NewSession(
        given.instance_id,
        given.agent_id,
        given.member_ids,
        given.title,
        given.role,
        given.max_rounds,
    )
