"""Types for turns, child runs and their usage."""

from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated, Any

import strawberry
from strawberry import ID, Parent

import models
from models import StopReason, TurnErrorCode, TurnOrigin, TurnStatus, WorkStatus
from models.chat import Metered
from schema.chat.as_of import as_of
from schema.common.context import Info
from schema.common.describe import describe_enum, field, resolver
from schema.common.relay import After, Before, First, Last, Node, connection_of
from schema.common.scalars import BigInt
from schema.events.catalog import as_graphql
from schema.events.interfaces import SessionEvent
from schema.usage.calls import WithModelCalls
from schema.usage.limits import TurnLimitsInput, stored_limits
from services.chat.recording import turn_totals
from services.chat.recording.turn_totals import FileOperation
from services.chat.turns import WhenBusy
from services.storage.paging import Edge, Page, PageRequest

if TYPE_CHECKING:
    from schema.chat.messages import MessageConnection
    from schema.chat.sessions import Session

LazySession = Annotated["Session", strawberry.lazy("schema.chat.sessions")]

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
    StopReason,
    "Why a turn ended. More may be added.",
    FINISHED="The agent said all that it had to say.",
    LENGTH="The answer was cut off at the model's limit of output tokens.",
    SILENCE="The agent chose to give no answer.",
    YIELDED="The agent waits for its sub-agents, and goes on in a turn of its own.",
    CANCELLED="Someone stopped it.",
    ERROR="It failed. See `errorCode`.",
)
describe_enum(
    TurnErrorCode,
    "Why a turn, or one call of its model, failed. More may be added.",
    CONTEXT_OVERFLOW="The conversation does not fit into the model's context.",
    PROVIDER_REFUSED="The provider refused the key, the account, the model or the request.",
    PROVIDER_RATE_LIMITED="The provider asked for fewer requests.",
    PROVIDER_UNREACHABLE="The provider did not answer, broke off, or had a fault of its own.",
    NO_ANSWER="The model returned no text.",
    AGENT_GONE="The agent stopped, restarted or could not be reached.",
    AGENT_ERROR="The agent had a fault of its own.",
    NOT_RUN="Something that the turn needs, such as its role or a file, was missing.",
    LIMIT="It passed a limit on its size, its steps, its time or its spending.",
    QUOTA="A quota is used up.",
)
describe_enum(
    TurnOrigin,
    "Who began a turn. More may be added.",
    USER="Someone sent a prompt.",
    AGENT="The agent began it by itself, such as to pass on a sub-agent's result.",
    CHANNEL="Someone wrote through a channel.",
)
describe_enum(
    FileOperation,
    "What was done to a file.",
    WRITE="It was created or replaced.",
    UPDATE="Part of it was changed.",
    DELETE="It was deleted.",
)
describe_enum(
    WhenBusy,
    "What to do with a prompt for a session that has a turn under way.",
    REJECT="Refuse it, with the reason `AGENT_BUSY`.",
    QUEUE="Run it after the turns before it.",
    INTERRUPT="Cancel the running turn and any queued ones, then run it.",
)


@strawberry.type(description="What a turn or a child run used, over all its calls of the model.")
class Usage:
    model_calls: int = field("How often the model was called.")
    input_tokens: BigInt = field("Tokens sent to the model, other than those in its cache.")
    output_tokens: BigInt = field("Tokens that the model wrote.")
    cache_read_tokens: BigInt = field("Tokens read from the provider's cache.")
    cache_write_tokens: BigInt = field("Tokens written to the provider's cache.")
    estimated_calls: int = field("The calls whose tokens are estimates, as they were cut short.")
    unpriced_calls: int = field("The calls whose model has no price, and that `costUsd` lacks.")

    @resolver(BigInt)
    @staticmethod
    def total_tokens(turn: Parent[Metered]) -> int:
        """The sum of the four counts."""
        cached = turn.cache_read_tokens + turn.cache_write_tokens
        return int(turn.input_tokens + turn.output_tokens + cached)

    @resolver()
    @staticmethod
    def cost_usd(turn: Parent[Metered]) -> Decimal:
        """The cost in US dollars, of the calls that have a price."""
        return Decimal(turn.cost_nano_usd).scaleb(-9)


@strawberry.type(description="How full the model's context was at a turn's last call.")
class ContextUse:
    used_tokens: BigInt = field("The tokens in it.")
    max_tokens: BigInt = field("The tokens that it can hold.")
    percent: float = field("The first as a share of the second, from 0 to 100.")


@strawberry.type(description="A change that an agent made with a file tool. Commands are not seen.")
class FileEdit:
    path: str = field("The path as the agent gave it.")
    operation: FileOperation = field("What it did.")


@strawberry.type(description="The run of a sub-agent. It can outlast the turn that started it.")
class ChildRun(Node, WithModelCalls):
    row_type = models.ChildRun

    status: WorkStatus = field("How it went.")
    label: str | None = field("What the agent called it.")
    prompt: str = field("The task that it was given.")
    result: str = field("Its last words, once it has ended.")
    error: str | None = field("Why it failed.")
    model: str | None = field("The model that answered, once it has ended.")
    agent_id: ID | None = field("The agent that started it.")
    created_at: datetime = field("When it began.")
    ended_at: datetime | None = field("When it ended.")

    @resolver(Usage | None)
    @staticmethod
    def usage(child: Parent[models.ChildRun]) -> models.ChildRun | None:
        """Its tokens and cost, once it has ended. They are not part of its turn's."""
        return child if child.ended_at else None

    @resolver(Annotated["Turn", strawberry.lazy("schema.chat.turns")])
    @staticmethod
    async def turn(child: Parent[models.ChildRun], info: Info) -> models.Turn | None:
        """The turn that started it."""
        return await info.context.load(info.context.services.turns.by_id, child.turn_id)


ChildRunConnection = connection_of(ChildRun)
SessionEventConnection = connection_of(SessionEvent)


@strawberry.type
class SessionWork:
    """A field that `Session` and `Turn` share."""

    @resolver(ChildRunConnection)
    @staticmethod
    async def child_runs(
        parent: Parent[models.Session | models.Turn],
        info: Info,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.ChildRun]:
        """The sub-agents that were started in it, oldest first."""
        return await info.context.services.turns.child_runs(
            parent, PageRequest(first, after, last, before)
        )


@strawberry.type(description="One prompt and its answer.")
class Turn(Node, SessionWork, WithModelCalls):
    row_type = models.Turn

    number: int = field("Its place in the session, counted from 1.")
    status: TurnStatus = field("How far it has come.")
    origin: TurnOrigin = field("Who began it.")
    role: str = field("The name of the role that its agents work in.")
    prompt: str = field("What the user wrote. Empty if the agent began it.")
    error: str | None = field("Why it failed.")
    error_code: TurnErrorCode | None = field("The kind of its failure.")
    stop_reason: StopReason | None = field("Why it ended. Null until then, and for old turns.")
    limits = stored_limits("limits", "Its own limits. Those of quotas hold as well.")
    client_message_id: str | None = field("The id that the client sent it with.")
    model: str | None = field("The model that answered, as `provider/model`, once it has ended.")
    created_at: datetime = field("When the prompt was stored.")
    started_at: datetime | None = field("When it was handed to the agent.")
    ended_at: datetime | None = field("When it ended.")

    @resolver()
    @staticmethod
    async def content(turn: Parent[models.Turn], info: Info) -> str:
        """The answer so far: its `TextDelta` events joined, less any text that was withdrawn."""
        return await info.context.services.turns.content(turn)

    @resolver()
    @staticmethod
    async def has_reasoning(turn: Parent[models.Turn], info: Info) -> bool:
        """Whether its stored events hold a `ReasoningDelta`, which `turnEvents` can replay."""
        return await info.context.batch(info.context.services.turns.have_reasoning, turn)

    @resolver(Usage | None)
    @staticmethod
    def usage(turn: Parent[models.Turn]) -> models.Turn | None:
        """Its tokens and cost, once it has ended."""
        return None if turn.is_open else turn

    @resolver(BigInt | None)
    @staticmethod
    def duration_ms(turn: Parent[models.Turn]) -> int | None:
        """The time from its start to its end."""
        if not (turn.started_at and turn.ended_at):
            return None
        return round((turn.ended_at - turn.started_at) / timedelta(milliseconds=1))

    @resolver()
    @staticmethod
    def tools_used(turn: Parent[models.Turn]) -> list[str]:
        """The tools that it called, each once and in order. Complete when it has ended."""
        return turn_totals.tools_used(turn)

    @resolver(list[FileEdit])
    @staticmethod
    def files_edited(turn: Parent[models.Turn]) -> list[turn_totals.FileEdit]:
        """The files that it changed. Complete when it has ended."""
        return turn_totals.files_edited(turn)

    @resolver()
    @staticmethod
    def context_use(turn: Parent[models.Turn]) -> ContextUse | None:
        """How full the context was, once it has ended and if the agent said."""
        used, most = BigInt(turn.context_tokens), BigInt(turn.context_window)
        if not most:
            return None
        return ContextUse(used_tokens=used, max_tokens=most, percent=min(100 * used / most, 100))

    @resolver(SessionEventConnection)
    @staticmethod
    async def events(
        turn: Parent[models.Turn],
        info: Info,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[Any]:
        """Its stored events, as `turnEvents` gives them."""
        page = await info.context.services.turns.stored_events(
            turn, PageRequest(first, after, last, before)
        )
        return replace(
            page, edges=[Edge(edge.cursor, as_graphql(edge.node)) for edge in page.edges]
        )

    @resolver(Annotated["MessageConnection", strawberry.lazy("schema.chat.messages")])
    @staticmethod
    async def messages(
        turn: Parent[models.Turn],
        info: Info,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Message]:
        """Its prompt, and what was said and done in answer."""
        return await info.context.services.turns.messages(
            turn, PageRequest(first, after, last, before), await as_of(info, turn.session_id)
        )

    @resolver(LazySession)
    @staticmethod
    async def session(turn: Parent[models.Turn], info: Info) -> models.Session | None:
        """The session that it is part of."""
        return await info.context.load(info.context.services.sessions.by_id, turn.session_id)


TurnConnection = connection_of(Turn)


@strawberry.input(description="A prompt for a session's agent.")
class SendMessageInput:
    session_id: ID = field("The session.")
    text: str = field("The prompt, up to 1 MiB.")
    client_message_id: str | None = field(
        "Makes a retry safe: a repeat in the session returns the first turn and starts nothing.",
        default=None,
    )
    file_ids: list[ID] | None = field("Files of this session to attach.", default=None)
    role: str | None = field("A role for this turn, instead of the session's.", default=None)
    limits: TurnLimitsInput | None = field("What the turn may spend.", default=None)
    when_busy: WhenBusy = field("What to do if a turn is under way.", default=WhenBusy.REJECT)
    wait: bool = field("Return only when the turn has ended.", default=False)
