"""Types for an agent's models, commands, tools and prompt."""

import strawberry
from strawberry import ID, Parent

from models import AccessLevel
from schema.agents import roles  # noqa: F401 - describes AccessLevel
from schema.common.context import Info
from schema.common.describe import describe_enum, field, resolver
from schema.common.scalars import BigInt
from services.agents.briefing import Section
from services.agents.inspection import Budget, Measurement, Prompt, PromptPartKind, estimate_tokens
from services.agents.tools import ToolKind, ToolVisibility

describe_enum(
    ToolKind,
    "The two ways in which an agent is equipped.",
    TOOL="A function that the model can call.",
    SKILL="Instructions for a kind of task, which the agent reads when it needs them.",
)
describe_enum(
    ToolVisibility,
    "How a tool or skill is put before the model.",
    ENABLED="It is in every request.",
    ON_DEMAND="The model searches for it. Only on an instance with `tools.toolSearch`.",
    DISABLED="The agent does not have it.",
)
describe_enum(
    PromptPartKind,
    "What OpenClaw adds to a prompt.",
    FILE="A file from the agent's folder.",
    SKILL="A skill's entry in the list of skills.",
    TOOL="A tool's description and schema.",
)

ESTIMATE = "A rough count of tokens, at four characters each."


@strawberry.type(description="A model that an instance's agents can use.")
class LanguageModel:
    id: str = field("Opaque, and different on each instance. Inputs take it for `qualifiedName`.")
    qualified_name: str = field("`provider/model`, as an agent's or a role's `model` has it.")
    name: str = field("The name that people see.")
    provider: str = field("Who serves it.")
    context_window: BigInt | None = field("How many tokens it can hold, if that is known.")
    reasoning: bool = field("Whether it can reason before it answers.")
    available: bool = field("False if the instance lacks what it needs to call it, such as a key.")
    is_default: bool = field("Whether it is the one that the agent `main` uses.")


@strawberry.type(description="A slash command that OpenClaw understands in its chat channels.")
class ChatCommand:
    name: str = field("Its name, without the slash.")
    aliases: list[str] = field("The ways to type it, each with its slash.")
    description: str = field("What it does.")
    category: str | None = field("The group that OpenClaw puts it in.")
    accepts_arguments: bool = field("Whether text may follow it.")


@strawberry.type(description="A tool or a skill, as one agent has it.")
class AgentTool:
    kind: ToolKind = field("Which of the two it is.")
    name: str = field("Its name.")
    description: str = field("What it does.")
    source: str = field("Where it comes from, in OpenClaw's words, such as `core` or `plugin`.")
    visibility: ToolVisibility = field("How the model is shown it. A role may hide more.")
    unavailable_reason: str | None = field("Why `setToolVisibility` cannot turn it on.")


@strawberry.input(description="How one agent is to have a tool or a skill.")
class SetToolVisibilityInput:
    agent_id: ID = field("The agent's id.")
    name: str = field("The name of the tool or skill.")
    visibility: ToolVisibility = field("How the model is to be shown it.")
    kind: ToolKind = field("Whether the name is a tool's or a skill's.", default=ToolKind.TOOL)


@strawberry.type(description="A part of the system prompt that Roost writes.")
class PromptSection:
    title: str = field("Its heading.")
    text: str = field("What stands under the heading.")

    @resolver()
    @staticmethod
    def characters(section: Parent[Section]) -> int:
        """Its length, with the heading."""
        return len(str(section))

    @resolver()
    @staticmethod
    def estimated_tokens(section: Parent[Section]) -> int:
        """A rough count of tokens, at four characters each."""
        return estimate_tokens(len(str(section)))


@strawberry.type(description="Something that OpenClaw put in a prompt.")
class PromptPart:
    kind: PromptPartKind = field("What it is.")
    name: str = field("Its name.")
    characters: BigInt = field("Its length.")


@strawberry.type(description="The sizes that OpenClaw reported for a session's latest run.")
class PromptMeasurement:
    system_prompt_characters: BigInt = field("The whole system prompt, with Roost's sections.")
    tool_schema_characters: BigInt = field("The descriptions and schemas of all its tools.")
    estimated_tokens: BigInt = field(ESTIMATE)
    parts: list[PromptPart] = field("Each file, skill and tool.")


@strawberry.type(description="How much of a model's context is taken.")
class ContextBudget:
    model: str = field("The model that the next turn would use.")
    context_window: BigInt = field("How many tokens it can hold.")
    used_tokens: BigInt = field(
        "What the session's latest call held. Before any, an estimate of Roost's sections alone."
    )
    remaining_tokens: BigInt = field("What is left.")
    used_percent: float = field("The used share of the window.")


@strawberry.type(description="What an agent is told before a turn, and how much room that takes.")
class AgentPrompt:
    role: str = field("The name of the role that this is for.")

    @resolver()
    @staticmethod
    def access(prompt: Parent[Prompt]) -> AccessLevel:
        """What the agent may do in that role."""
        return prompt.briefing.access

    @resolver()
    @staticmethod
    def text(prompt: Parent[Prompt]) -> str:
        """What Roost would add to OpenClaw's system prompt now."""
        return prompt.briefing.system_prompt

    @resolver(list[PromptSection])
    @staticmethod
    def sections(prompt: Parent[Prompt]) -> list[Section]:
        """The same text in its parts."""
        return list(prompt.briefing.sections)

    @resolver(ID | None)
    @staticmethod
    def session_id(prompt: Parent[Prompt]) -> str | None:
        """The session that `measured` and `budget` are about."""
        return prompt.session.id if prompt.session else None

    @resolver(PromptMeasurement | None)
    @staticmethod
    async def measured(prompt: Parent[Prompt], info: Info) -> Measurement | None:
        """The whole prompt's sizes. Null until the agent has run in the session."""
        return await info.context.services.inspection.measurement(info.context.actor, prompt)

    @resolver(ContextBudget | None)
    @staticmethod
    async def budget(prompt: Parent[Prompt], info: Info) -> Budget | None:
        """The room in the model's context. Null if the instance does not know its size."""
        return await info.context.services.inspection.budget(info.context.actor, prompt)
