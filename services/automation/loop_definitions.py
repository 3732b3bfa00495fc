"""Loop definitions, from which loops are started: the built-in ones and a workspace's own."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from pydantic import BaseModel

from models import LoopDefinition
from services.access.actor import Actor
from services.access.rows import lock
from services.agents.roles import deletion_notice, known_role, roles_of
from services.automation.assignments import MAX_ITERATIONS, MAX_TIMEOUT_SECONDS
from services.automation.templates import check_placeholders
from services.common.changes import UNCHANGED, Change
from services.common.errors import BadInputError, ConflictError
from services.common.field_rules import (
    between,
    label,
    note,
    present,
    prose,
    refuse_beyond,
    updated,
)
from services.common.slugs import slugify
from services.events.kinds import LoopDefinitionChanged, LoopDefinitionDeleted
from services.events.workspace_events import WorkspaceEvents
from services.fleet.records import lock_workspace
from services.storage.database import transactional

MAX_DEFINITIONS = 100
MAX_STAGES = 20
MAX_PARAMETERS = 20
MAX_LOOP_ITERATIONS = 100
BUILT_IN_PREFIX = f"{LoopDefinition.id_prefix}_built-in-"

loop_iterations = between(1, MAX_LOOP_ITERATIONS)
loop_timeout = between(1, MAX_TIMEOUT_SECONDS)


class LoopTermination(StrEnum):
    APPROVAL = "approval"
    LIMITS = "limits"


class Parameter(BaseModel):
    """A value that a loop is started with, for a placeholder in its stages' prompts."""

    name: str
    description: str | None = None
    default: str | None = None


class Stage(BaseModel):
    """One step of each iteration: a prompt, run as a task in a role."""

    role: str
    prompt: str
    max_iterations: int = 48


class Recipe(BaseModel):
    """A definition's stages, parameters and limits. It is stored as JSON, so only add fields."""

    stages: list[Stage] = []
    parameters: list[Parameter] = []
    termination: LoopTermination = LoopTermination.APPROVAL
    max_iterations: int = 5
    timeout_seconds: int = 86_400


@dataclass(frozen=True, kw_only=True)
class NewStage:
    """A stage as a caller gives it, before validation."""

    role: str
    prompt: str
    max_iterations: int


@dataclass(frozen=True, kw_only=True)
class NewParameter:
    """A parameter as a caller gives it, before validation."""

    name: str
    description: str | None = None
    default: str | None = None


@dataclass(frozen=True, kw_only=True)
class DefinitionChanges:
    """The fields of a loop's definition that a caller may set."""

    description: Change[str] = UNCHANGED
    stages: Change[list[NewStage]] = UNCHANGED
    parameters: Change[list[NewParameter]] = UNCHANGED
    termination: Change[LoopTermination] = UNCHANGED
    max_iterations: Change[int] = UNCHANGED
    timeout_seconds: Change[int] = UNCHANGED


@dataclass(frozen=True, kw_only=True)
class NewDefinition(DefinitionChanges):
    """A definition to create."""

    name: str
    stages: list[NewStage] = field()
    workspace_id: str | None = None


_BUILT_IN = {
    "harness": (
        "Plans, builds and reviews, until the reviewer approves.",
        Recipe(
            stages=[
                Stage(role="planner", prompt="Plan the work. Answer any review, point by point."),
                Stage(role="coder", prompt="Carry out the plan."),
                Stage(role="reviewer", prompt="Check the work against: {{criteria}}"),
            ],
            parameters=[
                Parameter(name="criteria", description="What must hold.", default="the goal.")
            ],
        ),
    ),
    "research": (
        "Researches a question and has the report reviewed, until the reviewer approves.",
        Recipe(
            stages=[
                Stage(role="orchestrator", prompt="Write a full report, for {{audience}}."),
                Stage(role="reviewer", prompt="Check the report for gaps and unfounded claims."),
            ],
            parameters=[
                Parameter(name="audience", description="Who reads it.", default="a newcomer")
            ],
            max_iterations=3,
        ),
    ),
}


def recipe_of(row: Any) -> Recipe:
    """Parse the stored recipe of a definition or a loop."""
    return Recipe.model_validate_json(row.recipe)


def parameter_name(typed: str) -> str:
    return slugify(typed).replace("-", "_")


async def definitions_of(workspace_id: str) -> list[LoopDefinition]:
    return _built_in() + await LoopDefinition.filter(workspace_id=workspace_id).order_by("name")


async def definitions_by_id(actor: Actor, ids: Sequence[str]) -> list[LoopDefinition]:
    built_in = [definition for definition in _built_in() if definition.id in ids]
    return built_in + await actor.rows(LoopDefinition).filter(id__in=ids)


def _built_in() -> list[LoopDefinition]:
    return [
        LoopDefinition(
            id=BUILT_IN_PREFIX + name, name=name, description=about, recipe=recipe.model_dump_json()
        )
        for name, (about, recipe) in _BUILT_IN.items()
    ]


async def definition_named(workspace_id: str, reference: str) -> LoopDefinition:
    definitions = await definitions_of(workspace_id)
    # Prefer the workspace's own, in case a later release adds a built-in of the same name.
    for definition in reversed(definitions):
        if definition.id == reference or definition.name == slugify(reference[:1000]):
            return definition
    names = ", ".join(definition.name for definition in definitions)
    raise BadInputError(f"There is no such definition. Choose from: {names}.", field="definition")


async def disabled_reasons(definitions: Sequence[LoopDefinition]) -> list[str | None]:
    """Return, for each definition, why no loop can be started from it, or None."""
    own = [each for each in definitions if not each.id.startswith(BUILT_IN_PREFIX)]
    reasons: dict[str, str] = {}
    for workspace_id in {definition.workspace_id for definition in own}:
        names = {role.name for role in await roles_of(workspace_id)}
        for definition in own:
            missing = {stage.role for stage in recipe_of(definition).stages} - names
            if missing and definition.workspace_id == workspace_id:
                reasons[definition.id] = deletion_notice(min(missing))
    return [reasons.get(definition.id) for definition in definitions]


@dataclass(frozen=True)
class LoopDefinitions:
    """Lists, creates, updates and deletes a workspace's loop definitions."""

    workspace_events: WorkspaceEvents

    async def listed(self, actor: Actor, workspace_id: str | None) -> list[LoopDefinition]:
        return await definitions_of((await actor.workspace(workspace_id)).id)

    @transactional
    async def create(self, actor: Actor, new: NewDefinition) -> LoopDefinition:
        workspace = await actor.managed_workspace(new.workspace_id, "define a loop")
        await lock_workspace(workspace.id)
        name = slugify(label(new.name, "name"))
        names = [definition.name for definition in await definitions_of(workspace.id)]
        refuse_beyond(MAX_DEFINITIONS, len(names) - len(_BUILT_IN), "A workspace", "definitions")
        if name in names:
            raise ConflictError(
                f"A definition is named {name}. Choose another.", reason="NAME_TAKEN", field="name"
            )
        definition = LoopDefinition(workspace_id=workspace.id, name=name, recipe="{}")
        return await self._change(definition, new)

    @transactional
    async def update(
        self, actor: Actor, definition_id: str, changes: DefinitionChanges
    ) -> LoopDefinition:
        return await self._change(await _lock_managed(actor, definition_id), changes)

    @transactional
    async def delete(self, actor: Actor, definition_id: str) -> str:
        definition = await _lock_managed(actor, definition_id)
        await definition.delete()
        self.workspace_events.publish_about(
            definition, LoopDefinitionDeleted, definition_id=definition.id
        )
        return definition.id

    async def _change(
        self, definition: LoopDefinition, changes: DefinitionChanges
    ) -> LoopDefinition:
        recipe, roles = recipe_of(definition), await roles_of(definition.workspace_id)

        def stages(given: list[NewStage] | None, field: str) -> list[Stage]:
            if not given or len(given) > MAX_STAGES:
                raise BadInputError(f"Give 1 to {MAX_STAGES} `{field}`.", field=field)
            return [
                Stage(
                    role=known_role(roles, stage.role, "role").name,
                    prompt=prose(32 << 10)(stage.prompt, "prompt"),
                    max_iterations=between(1, MAX_ITERATIONS)(stage.max_iterations, field),
                )
                for stage in given
            ]

        definition.description = updated(
            definition.description, changes.description, note, "description"
        )
        recipe.stages = updated(recipe.stages, changes.stages, stages, "stages")
        recipe.parameters = updated(
            recipe.parameters, changes.parameters, _parameters, "parameters"
        )
        recipe.termination = updated(
            recipe.termination, changes.termination, present, "termination"
        )
        recipe.max_iterations = updated(
            recipe.max_iterations, changes.max_iterations, loop_iterations, "maxIterations"
        )
        recipe.timeout_seconds = updated(
            recipe.timeout_seconds, changes.timeout_seconds, loop_timeout, "timeoutSeconds"
        )
        names = ["goal", *(parameter.name for parameter in recipe.parameters)]
        for stage in recipe.stages:
            check_placeholders(
                stage.prompt, "stages", lambda name: parameter_name(name) in names, ", ".join(names)
            )
        definition.recipe = recipe.model_dump_json()
        await definition.save()
        self.workspace_events.publish_about(
            definition, LoopDefinitionChanged, definition_id=definition.id
        )
        return definition


def _parameters(given: list[NewParameter] | None, field: str) -> list[Parameter]:
    parameters = [
        Parameter(
            name=parameter_name(label(each.name, "name")),
            description=note(each.description, "description"),
            default=each.default and note(each.default, "default"),
        )
        for each in given or ()
    ]
    names = {"goal", *(parameter.name for parameter in parameters)}
    if len(names) <= len(parameters) or len(parameters) > MAX_PARAMETERS:
        raise BadInputError(
            f"Give up to {MAX_PARAMETERS} `{field}`, with different names and none named goal.",
            field=field,
        )
    return parameters


async def _lock_managed(actor: Actor, definition_id: str) -> LoopDefinition:
    if definition_id.startswith(BUILT_IN_PREFIX):
        raise ConflictError("This definition is built in. Create your own.", reason="BUILT_IN")
    definition = await lock(actor, LoopDefinition, definition_id)
    actor.require_manager(definition.workspace_id, "change a loop's definition")
    return definition
