"""Types for loop definitions, with their stages and parameters."""

import strawberry
from strawberry import ID, UNSET, Parent

import models
from schema.access.workspaces import OMIT_IF_SOLE_WORKSPACE
from schema.common.context import Info
from schema.common.describe import describe_enum, field, resolver
from schema.common.relay import Node
from services.automation.loop_definitions import (
    BUILT_IN_PREFIX,
    LoopTermination,
    Recipe,
    disabled_reasons,
    recipe_of,
)

describe_enum(
    LoopTermination,
    "What ends a loop.",
    APPROVAL="Its last stage approves, or else a limit is reached.",
    LIMITS="Its limit of iterations or of time alone.",
)


@strawberry.type(description="A value that a loop is started with.")
class LoopParameter:
    name: str = field("It stands in prompts as `{{name}}`.")
    description: str | None = field("What it is for.")
    default: str | None = field("Null if it must be given.")


@strawberry.type(description="One role's part in each iteration.")
class LoopStageDefinition:
    role: str = field("The role's name.")
    prompt: str = field("What it is asked, besides the goal and the output of the stage before.")
    max_iterations: int = field("How many rounds of tool calls it may make.")


@strawberry.type(description="How a loop goes.")
class LoopRecipe:
    stages: list[LoopStageDefinition] = field("Its stages, in order.")
    parameters: list[LoopParameter] = field("What it is started with.")
    termination: LoopTermination = field("What ends it.")
    max_iterations: int = field("Its iterations, unless a loop has its own limit.")
    timeout_seconds: int = field("Its time, unless a loop has its own limit.")


@strawberry.type(description="What a loop can be started from.")
class LoopDefinition(Node):
    row_type = models.LoopDefinition

    name: str = field("Pass it to `startLoop`.")
    description: str | None = field("What it is for.")

    @resolver()
    @staticmethod
    def is_built_in(definition: Parent[models.LoopDefinition]) -> bool:
        """Whether it comes with Roost, and so cannot be changed."""
        return definition.id.startswith(BUILT_IN_PREFIX)

    @resolver()
    @staticmethod
    async def disabled_reason(definition: Parent[models.LoopDefinition], info: Info) -> str | None:
        """Why no loop can be started from it until it is given new stages."""
        return await info.context.batch(disabled_reasons, definition)

    @resolver(LoopRecipe)
    @staticmethod
    def recipe(definition: Parent[models.LoopDefinition]) -> Recipe:
        """How its loops go."""
        return recipe_of(definition)


@strawberry.input(description="A value that a loop is started with.")
class LoopParameterInput:
    name: str = field("It stands in prompts as `{{name}}`.")
    description: str | None = field("What it is for.", default=None)
    default: str | None = field("Without this, it must be given.", default=None)


@strawberry.input(description="One role's part in each iteration.")
class LoopStageInput:
    role: str = field("The role's name.")
    prompt: str = field("What it is asked. `{{goal}}` and the parameters are filled in.")
    max_iterations: int = field("How many rounds of tool calls it may make.", default=48)


@strawberry.input
class _DefinitionInput:
    description: str | None = field("What it is for.", default=UNSET)
    parameters: list[LoopParameterInput] | None = field("Up to 20.", default=UNSET)
    termination: LoopTermination | None = field("APPROVAL at first.", default=UNSET)
    max_iterations: int | None = field("From 1 to 100, and 5 at first.", default=UNSET)
    timeout_seconds: int | None = field("Up to a week, and a day at first.", default=UNSET)


@strawberry.input(description="A workspace's own definition.")
class CreateLoopDefinitionInput(_DefinitionInput):
    name: str = field("It is made into a slug.")
    stages: list[LoopStageInput] = field("From 1 to 20, in order.")
    workspace_id: ID | None = field(OMIT_IF_SOLE_WORKSPACE, default=None)


@strawberry.input(description="Changes for later loops. An omitted field is left alone.")
class UpdateLoopDefinitionInput(_DefinitionInput):
    id: ID = field("The definition.")
    stages: list[LoopStageInput] | None = field("From 1 to 20, in order.", default=UNSET)
