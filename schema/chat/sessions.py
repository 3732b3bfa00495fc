"""Types for sessions, their summaries and their compaction."""

import asyncio
from datetime import datetime
from decimal import Decimal

import strawberry
from strawberry import ID, UNSET, Parent

import models
from models import SessionStatus
from models.sessions import DEFAULT_MAX_ROUNDS
from schema.access.workspaces import User
from schema.agents.agents import Agent
from schema.chat.as_of import as_of, event_head
from schema.chat.messages import Message, MessageConnection
from schema.chat.turns import SessionWork, Turn, TurnConnection
from schema.chat.uploads import SessionFiles
from schema.common.context import Info
from schema.common.describe import describe_enum, field, resolver
from schema.common.relay import After, Before, First, Last, Node, connection_of
from schema.common.scalars import BigInt
from schema.fleet.instances import Instance
from schema.plans.todos import SessionPlans
from services.chat import compaction, membership, overview
from services.storage.cursors import encode_cursor
from services.storage.paging import Page, PageRequest

describe_enum(
    SessionStatus,
    "Whether a session can go on. It never becomes active again.",
    ACTIVE="It takes prompts and changes.",
    CLOSED="It can only be read.",
    ARCHIVED="It is closed, and listed only when that is asked for.",
)


@strawberry.type(description="What a session holds, in figures.")
class SessionSummary:
    message_count: int = field("How many messages it has, of all kinds.")
    turn_count: int = field("How many turns it has.")
    child_run_count: int = field("How many runs of sub-agents it has.")
    total_tokens: BigInt = field("The tokens of its turns and child runs.")
    cost_usd: Decimal = field("The cost of its turns and child runs, in US dollars.")

    @resolver(Turn | None)
    @staticmethod
    async def latest_turn(summary: Parent[overview.Summary], info: Info) -> models.Turn | None:
        """Its last turn, which may still be under way."""
        return await info.context.load(info.context.services.turns.by_id, summary.latest_turn_id)


@strawberry.type(description="How many sessions have each status.")
class SessionCounts:
    active: int = field("The active ones.")
    closed: int = field("Those that are closed, and not archived.")
    archived: int = field("The archived ones.")
    total: int = field("The sum of the three.")


@strawberry.type(description="A lasting conversation with an agent, or with a group of them.")
class Session(Node, SessionFiles, SessionWork, SessionPlans):
    row_type = models.Session

    title: str | None = field("What it is about.")
    status: SessionStatus = field("Whether it can go on.")
    role: str = field("The name of the role that its agents work in.")
    is_group: bool = field("Whether it is with a group of agents.")
    is_hidden: bool = field("Whether it is a task's, which lists of sessions leave out.")
    channel_id: ID | None = field("The channel that it is held through, if it is.")
    created_at: datetime = field("When it was created.")
    updated_at: datetime = field("When it last changed, or a turn in it was sent or ended.")

    @resolver()
    @staticmethod
    def max_rounds(session: Parent[models.Session]) -> int | None:
        """In a group, how many rounds of answers one prompt may lead to."""
        return session.max_rounds if session.is_group else None

    @resolver(Agent | None)
    @staticmethod
    async def agent(session: Parent[models.Session], info: Info) -> models.Agent | None:
        """The agent that it is with. Null for a group, or once the agent is deleted."""
        return await info.context.load(info.context.services.agents.by_id, session.agent_id)

    @resolver(list[Agent])
    @staticmethod
    async def members(session: Parent[models.Session], info: Info) -> list[models.Agent]:
        """Its one agent, or a group's agents in their order. Deleted ones are left out."""
        context = info.context
        ids = await context.batch(membership.member_ids, session)
        agents = await asyncio.gather(
            *(context.load(context.services.agents.by_id, i) for i in ids)
        )
        return [agent for agent in agents if agent]

    @resolver(Message | None)
    @staticmethod
    async def last_message(session: Parent[models.Session], info: Info) -> models.Message | None:
        """Its latest text, notice or action card."""
        messages = info.context.services.messages
        last_id = await info.context.batch(messages.last_ids, session)
        return await info.context.load(messages.by_id, last_id)

    @resolver()
    @staticmethod
    async def unread_count(session: Parent[models.Session], info: Info) -> int:
        """How many answers, notices and action cards follow the viewer's read mark."""
        context = info.context
        return await context.batch(
            context.services.messages.unread_counts, (context.actor, session)
        )

    @resolver(SessionSummary)
    @staticmethod
    async def summary(session: Parent[models.Session], info: Info) -> overview.Summary:
        """What it holds, in figures."""
        return await info.context.batch(overview.summarize, session)

    @resolver()
    @staticmethod
    async def event_cursor(session: Parent[models.Session], info: Info) -> str:
        """The cursor of its latest event, from which `sessionEvents` can go on.

        The `messages` of the same query hold exactly what happened up to it.
        """
        return encode_cursor(session.id, await event_head(info, session.id))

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
        position = await as_of(info, session.id)
        return await info.context.services.messages.page(
            info.context.actor, session.id, page, position
        )


SessionConnection = connection_of(Session)


@strawberry.type(description="How compaction went for one agent.")
class Compaction:
    compacted: bool = field("Whether a summary now stands for the earlier conversation.")
    reason: str | None = field("Why not, in OpenClaw's words.")
    tokens_before: BigInt | None = field("The size of its context before, if OpenClaw says.")
    tokens_after: BigInt | None = field("The size of its context now, if OpenClaw says.")

    @resolver(Agent | None)
    @staticmethod
    async def agent(outcome: Parent[compaction.Compaction], info: Info) -> models.Agent | None:
        """The agent."""
        return await info.context.load(info.context.services.agents.by_id, outcome.agent_id)


@strawberry.type(description="What came of compacting a session.")
class SessionCompaction:
    session: models.Session = field("The session.", Session)
    outcomes: list[compaction.Compaction] = field("One for each agent.", list[Compaction])


_MEMBERS = f"The ids or names of a group's agents: 2 to {membership.MAX_MEMBERS}, in their order."
_ROUNDS = (
    "In a group, how many rounds of answers one prompt may lead to: "
    f"1 to {membership.MAX_ROUNDS}, and {DEFAULT_MAX_ROUNDS} by default."
)
_CLOSE_ACTIVE = (
    "Close and archive the user's active session with the same agent or group. "
    "Without this, such a session is a conflict with the reason `SESSION_ACTIVE`."
)


@strawberry.input(description="Whom to talk to. The title, role and rounds are for a new session.")
class ResolveSessionInput:
    instance_id: ID = field("The id or name of the instance that the agents are on.")
    agent_id: ID | None = field(
        "An agent's id or name. A user has one active session with it. Without this and "
        "`memberIds` the session is with `main`, and a user may have any number of those.",
        default=None,
    )
    member_ids: list[ID] | None = field(_MEMBERS, default=None)
    title: str | None = field("What it is about. By default, its first turn says.", default=None)
    role: str | None = field("The name of the role for its agents to work in.", default=None)
    max_rounds: int | None = field(_ROUNDS, default=None)


@strawberry.input(description="A new session.")
class CreateSessionInput(ResolveSessionInput):
    close_active: bool = field(_CLOSE_ACTIVE, default=False)


@strawberry.input(description="Changes to a session. An omitted field is left alone.")
class UpdateSessionInput:
    id: ID = field("The session.")
    title: str | None = field("What it is about. Null clears it.", default=UNSET)
    role: str | None = field("The role for later turns. Null is the default one.", default=UNSET)
    max_rounds: int | None = field(_ROUNDS, default=UNSET)


@strawberry.input(description="Who is to be in a group.")
class SetSessionMembersInput:
    session_id: ID = field("The group's session.")
    member_ids: list[ID] = field(_MEMBERS)
    close_active: bool = field(_CLOSE_ACTIVE, default=False)
