from datetime import datetime
from decimal import Decimal
from typing import Annotated

import orjson
import strawberry
from strawberry import ID, Parent
from strawberry.scalars import JSON

import models
from models import MessageRole, TurnStatus
from schema.access import User
from schema.context import Info
from schema.describe import describe_enum, field, resolver
from schema.fleet import Instance
from schema.relay import After, Before, First, Last, Node, connection_of
from schema.scalars import BigInt
from services.chat.turns import WhenBusy
from services.paging import Page, PageRequest

describe_enum(
    TurnStatus,
    "How far a turn has come. The last three are final.",
    QUEUED="It is stored, and waits for its agent.",
    RUNNING="The agent is working on it.",
    COMPLETED="The agent has answered.",
    FAILED="It ended without a whole answer. See `error`.",
    CANCELLED="Someone stopped it.",
)
describe_enum(
    WhenBusy,
    "What to do with a prompt for a session that has a turn under way.",
    REJECT="Refuse it, with the reason `AGENT_BUSY`.",
    QUEUE="Run it after the turns before it.",
    INTERRUPT="Cancel the running turn and any queued ones, then run it.",
)
describe_enum(
    MessageRole,
    "Where a message came from.",
    USER="A prompt.",
    ASSISTANT="The agent's own words.",
    TOOL="A tool that the agent called.",
)


@strawberry.type(description="What a turn used, over all its calls of the model.")
class Usage:
    input_tokens: BigInt = field("Tokens sent to the model, other than those in its cache.")
    output_tokens: BigInt = field("Tokens that the model wrote.")
    cache_read_tokens: BigInt = field("Tokens read from the provider's cache.")
    cache_write_tokens: BigInt = field("Tokens written to the provider's cache.")

    @resolver(BigInt)
    @staticmethod
    def total_tokens(turn: Parent[models.Turn]) -> int:
        """The sum of the four counts."""
        cached = turn.cache_read_tokens + turn.cache_write_tokens
        return int(turn.input_tokens + turn.output_tokens + cached)

    @resolver()
    @staticmethod
    def cost_usd(turn: Parent[models.Turn]) -> Decimal:
        """The cost in US dollars, by the prices that OpenClaw has for the model."""
        return Decimal(turn.cost_nano_usd).scaleb(-9)


@strawberry.type(description="One prompt and its answer.")
class Turn(Node):
    row_type = models.Turn

    number: int = field("Its place in the session, counted from 1.")
    status: TurnStatus = field("How far it has come.")
    prompt: str = field("What the user wrote.")
    error: str | None = field("Why it failed.")
    client_message_id: str | None = field("The id that the client sent it with.")
    model: str | None = field("The model that answered, as `provider/model`, once it has ended.")
    created_at: datetime = field("When the prompt was stored.")
    started_at: datetime | None = field("When it was handed to the agent.")
    ended_at: datetime | None = field("When it ended.")

    @resolver()
    @staticmethod
    async def content(turn: Parent[models.Turn], info: Info) -> str:
        """The answer so far: the text of all its `TextDelta` events, joined."""
        return await info.context.services.turns.content(turn)

    @resolver(Usage | None)
    @staticmethod
    def usage(turn: Parent[models.Turn]) -> models.Turn | None:
        """Its tokens and cost, once it has ended."""
        return None if turn.is_open else turn

    @resolver(Annotated["Session", strawberry.lazy("schema.chat")])
    @staticmethod
    async def session(turn: Parent[models.Turn], info: Info) -> models.Session | None:
        """The session that it is part of."""
        return await info.context.load(info.context.services.sessions.by_id, turn.session_id)


TurnConnection = connection_of(Turn)


@strawberry.type(description="An agent's call of a tool.")
class ToolCall:
    call_id: str = field("Matches the call's events.")
    tool: str = field("The tool's name.")
    arguments: JSON = field("What the agent passed to it.")
    success: bool | None = field("Whether it worked. Null if the turn ended before it returned.")


@strawberry.type(description="Something that was said in a session.")
class Message(Node):
    row_type = models.Message

    role: MessageRole = field("Where it came from.")
    text: str = field("The words, or a tool's output.")
    created_at: datetime = field("When it was stored.")

    @resolver()
    @staticmethod
    def tool_call(message: Parent[models.Message]) -> ToolCall | None:
        """The call whose output this is."""
        return ToolCall(**orjson.loads(message.tool_call)) if message.tool_call else None

    @resolver(Turn)
    @staticmethod
    async def turn(message: Parent[models.Message], info: Info) -> models.Turn | None:
        """The turn that it is part of."""
        return await info.context.load(info.context.services.turns.by_id, message.turn_id)


MessageConnection = connection_of(Message)


@strawberry.type(description="A lasting conversation with an agent.")
class Session(Node):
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
        """What was said, oldest first. An agent's messages appear when their turn ends."""
        page = PageRequest(first, after, last, before)
        return await info.context.services.sessions.messages(info.context.actor, session.id, page)


SessionConnection = connection_of(Session)


@strawberry.input(description="A new session.")
class CreateSessionInput:
    instance_id: ID = field("The instance whose agent to talk to.")
    title: str | None = field("What it is about.", default=None)


@strawberry.input(description="A prompt for a session's agent.")
class SendMessageInput:
    session_id: ID = field("The session.")
    text: str = field("The prompt, up to 1 MiB.")
    client_message_id: str | None = field(
        "Makes a retry safe: a repeat in the session returns the first turn and starts nothing.",
        default=None,
    )
    when_busy: WhenBusy = field("What to do if a turn is under way.", default=WhenBusy.REJECT)
    wait: bool = field("Return only when the turn has ended.", default=False)
