from datetime import datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated

import strawberry
from strawberry import ID, Parent

import models
from models import TurnStatus, WorkStatus
from schema.context import Info
from schema.describe import describe_enum, field, resolver
from schema.relay import Node, connection_of
from schema.scalars import BigInt
from services.chat.turns import WhenBusy

if TYPE_CHECKING:
    from schema.sessions import Session

LazySession = Annotated["Session", strawberry.lazy("schema.sessions")]

describe_enum(
    WorkStatus,
    "How a tool call or a child run went.",
    RUNNING="It is under way.",
    COMPLETED="It worked.",
    FAILED="It failed, or was cut short.",
)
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

    @resolver(LazySession)
    @staticmethod
    async def session(turn: Parent[models.Turn], info: Info) -> models.Session | None:
        """The session that it is part of."""
        return await info.context.load(info.context.services.sessions.by_id, turn.session_id)


TurnConnection = connection_of(Turn)


@strawberry.type
class SessionWork:
    """The fields of `Session` about its child runs."""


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
