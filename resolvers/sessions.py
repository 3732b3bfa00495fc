from typing import Annotated

import strawberry
from strawberry import ID

import models
from resolvers.arguments import SessionId
from schema.context import Info
from schema.describe import arg, resolver
from schema.relay import After, Before, First, Last
from schema.sessions import CreateSessionInput, Session, SessionConnection
from services.paging import Page, PageRequest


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
        instance_id: Annotated[ID | None, arg("Only those on this instance.")] = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Session]:
        """The sessions that the viewer may see, newest first."""
        page = PageRequest(first, after, last, before)
        return await info.context.services.sessions.page(info.context.actor, instance_id, page)


@strawberry.type
class SessionMutation:
    @resolver(Session)
    async def create_session(
        self, info: Info, input: Annotated[CreateSessionInput, arg("The session.")]
    ) -> models.Session:
        """Begin a conversation with an instance's agent."""
        sessions = info.context.services.sessions
        return await sessions.create(info.context.actor, input.instance_id, input.title)
