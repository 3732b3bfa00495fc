"""Types for loops, their iterations and their metrics."""

import json
from datetime import datetime

import strawberry
from strawberry import ID, UNSET, Parent

import models
from models import IterationStatus, LoopOutcome, LoopStatus, StageStatus
from schema.automation.loop_definitions import LoopRecipe
from schema.automation.tasks import ON_INSTANCE, Owned, Task
from schema.chat.sessions import Session
from schema.common.context import Info
from schema.common.describe import describe_enum, field, resolver
from schema.common.links import link, stored_list
from schema.common.relay import After, Before, First, Last, Node, connection_of
from schema.plans.artifacts import ArtifactConnection
from schema.plans.projects import InPlan, PlanInput
from services.automation.loop_artifacts import artifacts_of_loop
from services.automation.loop_definitions import Recipe, recipe_of
from services.automation.loops import metrics_of, stages_of
from services.storage.paging import Page, PageRequest, paginate

describe_enum(
    LoopStatus,
    "Where a loop stands.",
    RUNNING="It goes from stage to stage.",
    PAUSED="A stage that was running finishes, and no other starts.",
    COMPLETED="It ran to its end. `outcome` says which.",
    FAILED="A stage did not complete. Skip it, or retry the iteration.",
    CANCELLED="Someone stopped it.",
)
describe_enum(
    LoopOutcome,
    "How a loop came to its end.",
    APPROVED="Its last stage approved.",
    ITERATION_LIMIT="It used all its iterations.",
    TIME_LIMIT="Its time ran out.",
)
describe_enum(
    IterationStatus,
    "How one pass through a loop's stages went.",
    RUNNING="It has stages left.",
    COMPLETED="It was approved, or needed no approval.",
    NEEDS_REWORK="It was not approved.",
    FAILED="A stage did not complete.",
    CANCELLED="The loop was stopped, or its time ran out.",
)
describe_enum(
    StageStatus,
    "How a stage went.",
    PENDING="Its turn has not come.",
    RUNNING="Its task has not ended.",
    COMPLETED="Its task completed.",
    FAILED="Its task failed, or could not be made.",
    SKIPPED="Someone skipped it.",
    CANCELLED="Its task was cancelled.",
)


@strawberry.type(description="One role's part in one iteration.")
class LoopStage:
    position: int = field("Its place, counted from 0.")
    role: str = field("The role's name.")
    status: StageStatus = field("How it went.")
    output: str | None = field("Its answer, which the next stage is given.")
    error: str | None = field("Why it failed.")
    started_at: datetime | None = field("When its task was made.")
    ended_at: datetime | None = field("When its task ended.")
    task = link(Task, models.Task, "task_id", "Its task.")


@strawberry.type(description="One pass through a loop's stages.")
class LoopIteration:
    number: int = field("Counted from 1.")
    status: IterationStatus = field("How it went.")
    created_at: datetime = field("When it began.")
    ended_at: datetime | None = field("When it ended.")

    @resolver(list[LoopStage])
    @staticmethod
    async def stages(iteration: Parent[models.LoopIteration], info: Info) -> list[models.LoopStage]:
        """In order."""
        return await info.context.batch(stages_of, iteration)


LoopIterationConnection = connection_of(LoopIteration)


@strawberry.type(description="How many iterations have a status.")
class IterationCount:
    status: IterationStatus = field("The status.")
    count: int = field("How many.")


@strawberry.type(description="How many stages have a status.")
class StageCount:
    status: StageStatus = field("The status.")
    count: int = field("How many.")


@strawberry.type(description="How many stages a role was given.")
class RoleCount:
    role: str = field("The role's name.")
    count: int = field("How many.")


@strawberry.type(description="A loop in figures.")
class LoopMetrics:
    duration_seconds: float = field("From its start to its end, or to now.")
    average_iteration_seconds: float | None = field("Of the iterations that have ended.")
    iterations: list[IterationCount] = field("Its iterations, by status.")
    stages: list[StageCount] = field("Its stages, by status.")
    roles: list[RoleCount] = field("Its stages, by role.")


@strawberry.type(description="A parameter's value.")
class LoopArgument:
    name: str = field("The parameter's name.")
    value: str = field("Its value.")


@strawberry.type(description="Roles in stages, repeated until a condition holds. Also: a mission.")
class Loop(Node, Owned, InPlan):
    row_type = models.Loop

    definition_name: str = field("What it was started from.")
    goal: str = field("What every stage works towards.")
    labels = stored_list("labels", "Its labels, in lower case.")
    status: LoopStatus = field("Where it stands.")
    outcome: LoopOutcome | None = field("How it completed.")
    error: str | None = field("Why it failed.")
    current_iteration: int = field("The number of its latest iteration.")
    max_iterations: int = field("How many it may have.")
    timeout_seconds: int = field("How long it may run, from when it last started or resumed.")
    ended_at: datetime | None = field("When it ended.")
    parent_session = link(Session, models.Session, "parent_session_id", "Who hears of its end.")

    @resolver(LoopRecipe)
    @staticmethod
    def recipe(loop: Parent[models.Loop]) -> Recipe:
        """Its definition, as that was when it started."""
        return recipe_of(loop)

    @resolver()
    @staticmethod
    def parameters(loop: Parent[models.Loop]) -> list[LoopArgument]:
        """What it was started with, defaults included."""
        return [LoopArgument(name=n, value=v) for n, v in json.loads(loop.arguments).items()]

    @resolver(LoopIterationConnection)
    @staticmethod
    async def iterations(
        loop: Parent[models.Loop],
        info: Info,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.LoopIteration]:
        """Its history, oldest first."""
        page = PageRequest(first, after, last, before)
        return await info.context.services.loops.iterations(loop, page)

    @resolver(ArtifactConnection)
    @staticmethod
    async def artifacts(
        loop: Parent[models.Loop],
        info: Info,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Artifact]:
        """The artifacts of its stages' tasks, newest first. Every stage can read them."""
        artifacts = artifacts_of_loop(loop.id, info.context.actor.rows(models.Artifact))
        return await paginate(artifacts, PageRequest(first, after, last, before), descending=True)

    @resolver()
    @staticmethod
    async def metrics(loop: Parent[models.Loop], info: Info) -> LoopMetrics:
        """Its counts and times."""
        of = await info.context.batch(metrics_of, loop)
        return LoopMetrics(
            duration_seconds=of.duration_seconds,
            average_iteration_seconds=of.average_iteration_seconds,
            iterations=[
                IterationCount(status=s, count=n) for s, n in sorted(of.iterations.items())
            ],
            stages=[StageCount(status=s, count=n) for s, n in sorted(of.stages.items())],
            roles=[RoleCount(role=role, count=n) for role, n in sorted(of.roles.items())],
        )


LoopConnection = connection_of(Loop)


@strawberry.input(description="A parameter's value.")
class LoopArgumentInput:
    name: str = field("The parameter's name.")
    value: str = field("Its value.")


@strawberry.input
class _LoopInput:
    labels: list[str] | None = field("All its labels.", default=UNSET)
    max_iterations: int | None = field("Up to 100. Null is the definition's.", default=UNSET)
    timeout_seconds: int | None = field("Up to a week. Null is the definition's.", default=UNSET)


@strawberry.input(description="A new loop.")
class StartLoopInput(_LoopInput, PlanInput):
    instance_id: ID = field(ON_INSTANCE)
    definition: str = field("A definition's name or id.")
    goal: str = field("What every stage works towards.")
    parameters: list[LoopArgumentInput] | None = field("For the definition's.", default=None)
    agent_id: ID | None = field("Who takes all its roles: by default `main`.", default=None)
    parent_session_id: ID | None = field(
        "A session on the same instance, which is told of its end, and whose agent and project "
        "are the defaults.",
        default=None,
    )


@strawberry.input(description="Changes for a loop's later stages. An omitted field is left alone.")
class UpdateLoopInput(_LoopInput):
    id: ID = field("The loop.")
    goal: str | None = field("What every stage works towards.", default=UNSET)
