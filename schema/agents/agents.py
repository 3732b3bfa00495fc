"""Types for agents, their memories and their statistics."""

from datetime import datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated

import strawberry
from strawberry import ID, UNSET, Parent

import models
from models import AgentStatus, InstanceStatus
from models import agents as rows
from models.agents import ResponseLength, ToolSet
from schema.agents.inspection import AgentPrompt, AgentTool, ChatCommand, LanguageModel
from schema.common.context import Info
from schema.common.describe import arg, describe_enum, field, resolver
from schema.common.relay import After, Before, First, Last, Node, connection_of
from schema.common.scalars import BigInt
from services.agents import catalog
from services.agents.inspection import Prompt
from services.agents.statistics import Statistics
from services.agents.tools import Tool
from services.storage.paging import Page, PageRequest

if TYPE_CHECKING:
    from schema.fleet.instances import Instance

LazyInstance = Annotated["Instance", strawberry.lazy("schema.fleet.instances")]

describe_enum(
    AgentStatus,
    "What an agent is doing. With several turns at once, the one that changed last counts.",
    OFFLINE="Its instance is not running.",
    IDLE="It has no turn under way.",
    READING="It has been given a prompt or a tool's result.",
    THINKING="It is reasoning.",
    WRITING="It is writing its answer.",
    USING_TOOL="It has called a tool.",
    WAITING="It waits for someone to answer an action card.",
)
describe_enum(
    ResponseLength,
    "How long an agent is told to make its answers.",
    AUTO="It is told nothing.",
    SHORT="A few sentences.",
    MEDIUM="A few paragraphs.",
    LONG="At length, with details and examples.",
)
describe_enum(
    ToolSet,
    "Which tools an agent is offered.",
    FULL="All that its instance has.",
    LEAN="Those for files, commands and the web, and no skills. For small models.",
)

TOOL_SET = "Which tools it is offered, and so how large each of its prompts is."
DESCRIPTION = "What it is for, in a line. For people: the model is not told."
AVATAR = "The http(s) address of a picture, or an emoji or initials. Roost never fetches it."
SOUL = "Its character, values and tone, which are in each of its prompts."
BACKSTORY = "Its history and background, which are in each of its prompts."
MODEL = "Its model, as `provider/model`. Null for the instance's."
RESPONSE_LENGTH = "How long it makes its answers."
ALLOWED_ROLES = "The names of the roles that it may work in. Null for all."


@strawberry.type(description="Something that an agent is told in every turn, whoever it talks to.")
class AgentMemory(Node):
    row_type = rows.AgentMemory

    agent_id: ID = field("The agent that has it.")
    key: str = field("What it is about. Unique for the agent, whatever its case and spacing.")
    category: str = field("Its group, in lower case.")
    content: str = field("What the agent remembers.")
    created_at: datetime = field("When it was first set.")
    updated_at: datetime = field("When it was last set.")


AgentMemoryConnection = connection_of(AgentMemory)


@strawberry.type(description="What an agent has done, in the sessions that the viewer may see.")
class AgentStatistics:
    session_count: int = field("The sessions that it is in.")
    turn_count: int = field("Its turns. A group's turn counts for the agent that spoke last.")
    message_count: int = field("The messages that it wrote.")
    input_tokens: BigInt = field("Tokens sent to the model, other than those in its cache.")
    output_tokens: BigInt = field("Tokens that the model wrote.")
    total_tokens: BigInt = field("Both, with those read from and written to the cache.")
    cost_usd: Decimal = field("The cost of its turns in US dollars.")
    last_active_at: datetime | None = field("When its latest turn began.")
    memory_count: int = field("How many memories it has.")
    memory_used_percent: float = field("How much of the room for memories they take.")


@strawberry.type(description="A persona on an instance. Each instance has one named `main`.")
class Agent(Node):
    row_type = models.Agent

    name: str = field("A slug of its first display name, for `@name`. Unique on its instance.")
    display_name: str = field("The name that people see.")
    description: str | None = field(DESCRIPTION)
    avatar: str | None = field(AVATAR)
    soul: str | None = field(SOUL)
    backstory: str | None = field(BACKSTORY)
    model: str | None = field(MODEL)
    response_length: ResponseLength = field(RESPONSE_LENGTH)
    tool_set: ToolSet = field(TOOL_SET)
    created_at: datetime = field("When it was created.")
    updated_at: datetime = field("When its settings were last changed.")

    @resolver()
    @staticmethod
    def allowed_roles(agent: Parent[models.Agent]) -> list[str] | None:
        """The names of the roles that it may work in. Null for all."""
        return None if agent.allowed_roles is None else agent.allowed_roles.splitlines()

    @resolver(LazyInstance)
    @staticmethod
    async def instance(agent: Parent[models.Agent], info: Info) -> models.Instance | None:
        """Where it runs."""
        return await info.context.load(info.context.services.instances.by_id, agent.instance_id)

    @resolver()
    @staticmethod
    async def status(agent: Parent[models.Agent], info: Info) -> AgentStatus:
        """What it is doing now. `workspaceEvents` tells of each change."""
        instance = await info.context.load(info.context.services.instances.by_id, agent.instance_id)
        is_running = instance is not None and instance.status is InstanceStatus.RUNNING
        return agent.status if is_running else AgentStatus.OFFLINE

    @resolver(AgentStatistics)
    @staticmethod
    async def statistics(agent: Parent[models.Agent], info: Info) -> Statistics:
        """What it has done, in the sessions that the viewer may see."""
        context = info.context
        return await context.batch(context.services.agents.statistics, (context.actor, agent.id))

    @resolver(AgentMemoryConnection)
    @staticmethod
    async def memories(
        agent: Parent[models.Agent],
        info: Info,
        category: Annotated[str | None, arg("Only those in this category.")] = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[rows.AgentMemory]:
        """What it has been given to remember, oldest first."""
        page = PageRequest(first, after, last, before)
        return await info.context.services.agents.memory_page(agent, category, page)

    @resolver(list[AgentTool] | None)
    @staticmethod
    async def tools(agent: Parent[models.Agent], info: Info) -> list[Tool]:
        """Its tools, by name. Null, with an error, unless its instance is running."""
        return await info.context.services.inspection.tools(info.context.actor, agent)

    @resolver(list[AgentTool] | None)
    @staticmethod
    async def skills(agent: Parent[models.Agent], info: Info) -> list[Tool]:
        """Its skills, by name. Null, with an error, unless its instance is running."""
        return await info.context.services.inspection.skills(info.context.actor, agent)

    @resolver(AgentPrompt | None)
    @staticmethod
    async def prompt(
        agent: Parent[models.Agent],
        info: Info,
        role: Annotated[
            str | None, arg("A role's name. By default the named session's, or the agent's first.")
        ] = None,
        session_id: Annotated[
            ID | None, arg("The session to measure. By default the viewer's latest with it.")
        ] = None,
    ) -> Prompt:
        """What goes into its prompt, with sizes and the context budget."""
        inspection = info.context.services.inspection
        return await inspection.prompt(info.context.actor, agent, role, session_id)


AgentConnection = connection_of(Agent)


@strawberry.type
class InstanceAgents:
    """The fields of `Instance` about its agents."""

    @resolver(list[Agent])
    @staticmethod
    async def agents(instance: Parent[models.Instance], info: Info) -> list[models.Agent]:
        """Its agents, oldest first, and so beginning with `main`."""
        return await info.context.batch(info.context.services.agents.on_instances, instance)

    @resolver(list[ChatCommand] | None)
    @staticmethod
    async def commands(instance: Parent[models.Instance], info: Info) -> list[catalog.ChatCommand]:
        """Its chat commands. Null, with an error, unless it is running."""
        return await info.context.services.inspection.commands(info.context.actor, instance)

    # Defined last, since its name shadows the `models` package in the rest of the class.
    @resolver(list[LanguageModel] | None)
    @staticmethod
    async def models(instance: Parent[models.Instance], info: Info) -> list[catalog.LanguageModel]:
        """The models that its agents can use. Null, with an error, unless it is running."""
        return await info.context.services.inspection.models(info.context.actor, instance)


@strawberry.input(description="A new agent.")
class CreateAgentInput:
    instance_id: ID = field("The id or name of the instance to run it on.")
    display_name: str = field("The name that people see, in any script.")
    description: str | None = field(DESCRIPTION, default=None)
    avatar: str | None = field(AVATAR, default=None)
    soul: str | None = field(SOUL, default=None)
    backstory: str | None = field(BACKSTORY, default=None)
    model: str | None = field(MODEL, default=None)
    response_length: ResponseLength | None = field(RESPONSE_LENGTH, default=None)
    tool_set: ToolSet | None = field(TOOL_SET, default=None)
    allowed_roles: list[str] | None = field(ALLOWED_ROLES, default=None)


@strawberry.input(description="Changes to an agent. What is omitted is left alone.")
class UpdateAgentInput:
    id: ID = field("The agent's id.")
    display_name: str | None = field("The name that people see.", default=UNSET)
    description: str | None = field(DESCRIPTION, default=UNSET)
    avatar: str | None = field(AVATAR, default=UNSET)
    soul: str | None = field(SOUL, default=UNSET)
    backstory: str | None = field(BACKSTORY, default=UNSET)
    model: str | None = field(MODEL, default=UNSET)
    response_length: ResponseLength | None = field(RESPONSE_LENGTH, default=UNSET)
    tool_set: ToolSet | None = field(TOOL_SET, default=UNSET)
    allowed_roles: list[str] | None = field(ALLOWED_ROLES, default=UNSET)


@strawberry.input(description="Something for an agent to remember.")
class SetAgentMemoryInput:
    agent_id: ID = field("The agent's id.")
    key: str = field("What it is about. A memory that has this key is replaced.")
    content: str = field("What to remember.")
    category: str | None = field("Its group. By default the one it has, or `core`.", default=None)
