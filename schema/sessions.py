from datetime import datetime

import strawberry
from strawberry import ID, Parent

import models
from schema.access import User
from schema.chat import SessionWork, TurnConnection
from schema.context import Info
from schema.describe import field, resolver
from schema.files import SessionFiles
from schema.fleet import Instance
from schema.messages import MessageConnection
from schema.relay import After, Before, First, Last, Node, connection_of
from services.paging import Page, PageRequest


@strawberry.type(description="A lasting conversation with an agent.")
class Session(Node, SessionFiles, SessionWork):
    row_type = models.Session

    title: str | None = field("What it is about.")
    created_at: datetime = field("When it was created.")
    updated_at: datetime = field("When a turn in it was last sent or ended.")

    @resolver()
    @staticmethod
    async def event_cursor(session: Parent[models.Session], info: Info) -> str:
        """The cursor of its latest event, from which `sessionEvents` can go on."""
        return await info.context.batch(info.context.services.sessions.event_cursors, session)

    @resolver(Instance | None)
    @staticmethod
    async def instance(session: Parent[models.Session], info: Info) -> models.Instance | None:
        """Where its agent runs. Null once that instance has been deleted."""
        return await info.context.load(info.context.services.instances.by_id, session.instance_id)

    @resolver(User | None)
    @staticmethod
    async def user(session: Parent[models.Session], info: Info) -> models.User | None:
        """Who began it. Null if the viewer may not see that user."""
        return await info.context.load(info.context.services.accounts.users_by_id, session.user_id)

    @resolver(TurnConnection)
    @staticmethod
    async def turns(
        session: Parent[models.Session],
        info: Info,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Turn]:
        """Its turns, oldest first."""
        page = PageRequest(first, after, last, before)
        return await info.context.services.turns.page(info.context.actor, session.id, page)

    @resolver(MessageConnection)
    @staticmethod
    async def messages(
        session: Parent[models.Session],
        info: Info,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Message]:
        """What was said, oldest first."""
        page = PageRequest(first, after, last, before)
        return await info.context.services.messages.page(info.context.actor, session.id, page)


SessionConnection = connection_of(Session)


@strawberry.input(description="A new session.")
class CreateSessionInput:
    instance_id: ID = field("The instance whose agent to talk to.")
    title: str | None = field("What it is about.", default=None)
