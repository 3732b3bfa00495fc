"""Types for the calls that pass through the model gateway, and for prices."""

from datetime import datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated, Any

import strawberry
from strawberry import ID, Parent

import models
from models import ModelApi, ModelCallOutcome
from schema.access.workspaces import OMIT_IF_SOLE_WORKSPACE, User
from schema.common.context import Info
from schema.common.describe import describe_enum, field, resolver
from schema.common.links import link
from schema.common.relay import After, Before, First, Last, Node, connection_of
from schema.common.scalars import BigInt
from services.storage.paging import Page, PageRequest

if TYPE_CHECKING:
    from schema.agents.agents import Agent
    from schema.chat.turns import Turn
    from schema.fleet.instances import Instance

LazyAgent = Annotated["Agent", strawberry.lazy("schema.agents.agents")]
LazyInstance = Annotated["Instance", strawberry.lazy("schema.fleet.instances")]
LazyTurn = Annotated["Turn", strawberry.lazy("schema.chat.turns")]

describe_enum(
    ModelApi,
    "An API that the model gateway carries, with its embeddings. More may be added.",
    ANTHROPIC_MESSAGES="Anthropic's Messages.",
    OPENAI_RESPONSES="OpenAI's Responses.",
    OPENAI_CHAT_COMPLETIONS="OpenAI's Chat Completions, as OpenRouter, Ollama and vLLM serve it.",
    GEMINI="Google's Gemini API.",
)
describe_enum(
    ModelCallOutcome,
    "How a call of a model went. More may be added.",
    RUNNING="It is under way. Its figures are estimates, and are in no total yet.",
    COMPLETED="The whole answer arrived.",
    FAILED="The provider refused it, broke off or could not be reached. See `error`.",
    CANCELLED="Its caller gave up on it, as when a turn is stopped.",
    INTERRUPTED="Roost stopped, or lost its connection to the instance.",
)


def _usd(column: str, description: str, graphql_type: Any = Decimal) -> Any:
    def resolve(row: Parent[Any]) -> Any:
        nano_usd = getattr(row, column)
        return None if nano_usd is None else Decimal(nano_usd).scaleb(-9)

    return strawberry.field(resolve, description=description, graphql_type=graphql_type)


@strawberry.type(description="One request to a model, through the gateway.")
class ModelCall(Node):
    row_type = models.ModelCall

    model: str = field("The model that was asked for, as `provider/model`.")
    provider: str = field("The provider's name.")
    api: ModelApi = field("The API that it used.")
    outcome: ModelCallOutcome = field("How it went.")
    http_status: int | None = field("The provider's status code, if it answered.")
    error: str | None = field("Why it failed.")
    input_tokens: BigInt = field("Tokens sent to the model, other than those in its cache.")
    output_tokens: BigInt = field("Tokens that the model wrote.")
    reasoning_tokens: BigInt = field("The part of those that the provider reports as reasoning.")
    cache_read_tokens: BigInt = field("Tokens read from the provider's cache.")
    cache_write_tokens: BigInt = field("Tokens written to the provider's cache.")
    cost_usd = _usd("cost_nano_usd", "In US dollars. Null if it has no price.", Decimal | None)
    is_estimate: bool = field(
        "Whether Roost estimated the tokens, as the provider never gave them."
    )
    first_token_ms: int | None = field("The time from the request to the answer's first token.")
    duration_ms: int = field("The time from the request to the answer's end.")
    created_at: datetime = field("When it was first stored.")
    instance = link(LazyInstance, models.Instance, "instance_id", "The instance that made it.")
    agent = link(LazyAgent, models.Agent, "agent_id", "The agent that made it, if that is known.")
    user = link(User, models.User, "user_id", "Null for a call that is charged to its instance.")
    turn = link(LazyTurn, models.Turn, "turn_id", "The turn that made it, or whose sub-agent did.")
    child_run_id: ID | None = field("The sub-agent's run that made it.")


ModelCallConnection = connection_of(ModelCall)


@strawberry.type
class WithModelCalls:
    """A field that `Turn` and `ChildRun` share."""

    @resolver(ModelCallConnection)
    @staticmethod
    async def model_calls(
        work: Parent[models.Turn | models.ChildRun],
        info: Info,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.ModelCall]:
        """Its own calls through the model gateway, oldest first. They add up to its `usage`."""
        page = PageRequest(first, after, last, before)
        return await info.context.services.model_calls.of_work(work, page)


@strawberry.type(description="The calls to one provider, counted.")
class ModelCallStats:
    calls: int = field("How many there were.")
    failures: int = field("How many of them failed.")
    first_token_ms: int | None = field("The mean time to a first token, of those that completed.")
    duration_ms: int | None = field("The mean time that those took.")


@strawberry.type(description="A workspace's own price for a model: US dollars per million tokens.")
class ModelPrice(Node):
    row_type = models.ModelPrice

    model: str = field("The model, as `provider/model`.")
    input = _usd("input", "For tokens sent to the model.")
    output = _usd("output", "For tokens that it writes.")
    cache_read = _usd("cache_read", "For tokens read from the cache.")
    cache_write = _usd("cache_write", "For tokens written to the cache.")


@strawberry.input(description="A price in US dollars per million tokens, for calls from now on.")
class SetModelPriceInput:
    model: str = field("The model, as `provider/model`.")
    input: Decimal = field("For tokens sent to the model.")
    output: Decimal = field("For tokens that it writes.")
    cache_read: Decimal | None = field("By default, the same as `input`.", default=None)
    cache_write: Decimal | None = field("By default, the same as `input`.", default=None)
    workspace_id: ID | None = field(OMIT_IF_SOLE_WORKSPACE, default=None)
