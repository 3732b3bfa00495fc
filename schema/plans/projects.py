"""Types for projects and sprints."""

from datetime import datetime
from typing import Annotated

import strawberry
from strawberry import ID, UNSET, Parent

import models
from models import Priority, ProjectStatus, SprintStatus
from schema.access.workspaces import OMIT_IF_SOLE_WORKSPACE
from schema.common.context import Info
from schema.common.describe import describe_enum, field, resolver
from schema.common.links import link
from schema.common.lists import ANY_OF, ONE_STATUS, any_of
from schema.common.relay import After, Before, First, Last, Node, connection_of
from schema.plans.project_contents import ProjectContents
from services.plans.artifacts import existing_ids
from services.plans.projects import active_sprints
from services.storage.paging import Page, PageRequest, paginate

describe_enum(
    Priority,
    "How urgent something is.",
    LOW="It can wait.",
    MEDIUM="Ordinary.",
    HIGH="It comes first.",
)
describe_enum(
    ProjectStatus,
    "Where a project stands.",
    ACTIVE="It is being worked on.",
    COMPLETED="Its work is done.",
    ARCHIVED="It takes no new sprints, and can be deleted.",
)
describe_enum(
    SprintStatus,
    "Where a sprint is in its cycle.",
    PLANNED="It has not begun.",
    IN_PROGRESS="It is being worked on.",
    REVIEW="It waits for a verdict.",
    COMPLETE="It was accepted.",
    REJECTED="It was sent back, and can start again while it has rounds of review left.",
)


@strawberry.type(description="A stretch of a project's work, which is reviewed at its end.")
class Sprint(Node):
    row_type = models.Sprint

    title: str = field("What it is for.")
    status: SprintStatus = field("Where it is in its cycle.")
    acceptance_criteria: str | None = field("What must hold at its end. Its agents are told.")
    max_review_rounds: int = field("How often it may go to review.")
    review_round: int = field("How often it has.")
    reviewer_notes: str | None = field("What its last review said. Its agents are told.")
    created_at: datetime = field("When it was created.")
    updated_at: datetime = field("When it last changed.")
    project = link(
        Annotated["Project", strawberry.lazy("schema.plans.projects")],
        models.Project,
        "project_id",
        "Its project.",
    )

    @resolver(ID | None)
    @staticmethod
    async def contract_artifact_id(sprint: Parent[models.Sprint], info: Info) -> str | None:
        """The artifact that spells it out, for `artifact`. Null once that is deleted."""
        artifact_id = sprint.contract_artifact_id
        return artifact_id and await info.context.batch(existing_ids, artifact_id)


SprintConnection = connection_of(Sprint)


@strawberry.type(description="Work that spans sessions. Every member of its workspace sees it.")
class Project(Node, ProjectContents):
    row_type = models.Project

    title: str = field("Its name.")
    slug: str = field("It works wherever a project's id does.")
    description: str | None = field("What it is about. Its agents are told.")
    status: ProjectStatus = field("Where it stands.")
    created_at: datetime = field("When it was created.")
    updated_at: datetime = field("When it last changed.")

    @resolver(Sprint | None)
    @staticmethod
    async def active_sprint(project: Parent[models.Project], info: Info) -> models.Sprint | None:
        """Its oldest sprint that has begun and is not complete."""
        return await info.context.batch(active_sprints, project.id)

    @resolver(SprintConnection)
    @staticmethod
    async def sprints(
        project: Parent[models.Project],
        info: Info,
        status: Annotated[SprintStatus | None, ONE_STATUS] = None,
        statuses: Annotated[list[SprintStatus] | None, ANY_OF] = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Sprint]:
        """Its sprints, oldest first."""
        sprints = info.context.actor.rows(models.Sprint).filter(project_id=project.id)
        page = PageRequest(first, after, last, before)
        wanted = any_of(status, statuses)
        return await paginate(sprints.filter(status__in=wanted) if wanted else sprints, page)


ProjectConnection = connection_of(Project)


@strawberry.type
class InPlan:
    project = link(Project, models.Project, "project_id", "The project that it is part of.")
    sprint = link(Sprint, models.Sprint, "sprint_id", "The sprint that it is part of.")


@strawberry.input
class PlanInput:
    project_id: ID | None = field("A project's id or slug.", default=UNSET)
    sprint_id: ID | None = field("A sprint, which brings its project with it.", default=UNSET)


@strawberry.input(description="A new project.")
class CreateProjectInput:
    title: str = field("Its name.")
    slug: str | None = field("By default, made from the title.", default=None)
    description: str | None = field("What it is about.", default=None)
    workspace_id: ID | None = field(OMIT_IF_SOLE_WORKSPACE, default=None)


@strawberry.input(description="Changes to a project. An omitted field is left alone.")
class UpdateProjectInput:
    id: ID = field("The project's id or slug.")
    title: str | None = field("Its name.", default=UNSET)
    description: str | None = field("What it is about.", default=UNSET)
    status: ProjectStatus | None = field("Completes, archives or activates it.", default=UNSET)


@strawberry.input
class _SprintInput:
    acceptance_criteria: str | None = field("What must hold at its end.", default=UNSET)
    contract_artifact_id: ID | None = field("The artifact that spells it out.", default=UNSET)
    max_review_rounds: int | None = field("From 1 to 100, and 3 at first.", default=UNSET)


@strawberry.input(description="A new sprint.")
class CreateSprintInput(_SprintInput):
    project_id: ID = field("Its project's id or slug.")
    title: str = field("What it is for.")


@strawberry.input(description="Changes to a sprint. An omitted field is left alone.")
class UpdateSprintInput(_SprintInput):
    id: ID = field("The sprint.")
    title: str | None = field("What it is for.", default=UNSET)
