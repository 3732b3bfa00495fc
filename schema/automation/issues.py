"""Types for issues."""

from datetime import datetime

import strawberry
from strawberry import ID, UNSET

import models
from models import IssueStatus, Priority
from schema.access.workspaces import OMIT_IF_SOLE_WORKSPACE
from schema.automation.tasks import ON_INSTANCE, AssignmentInput, Task
from schema.common.describe import describe_enum, field
from schema.common.links import link
from schema.common.relay import Node, connection_of
from schema.plans.projects import InPlan, PlanInput

describe_enum(
    IssueStatus,
    "Where an issue stands.",
    BACKLOG="It is for later.",
    TODO="It is ready. An issue comes back here if its task does not complete.",
    IN_PROGRESS="It is being worked on.",
    REVIEW="The work waits to be checked. An issue comes here when its task completes.",
    DONE="It is resolved.",
    CANCELLED="It will not be done.",
)


@strawberry.type(description="Something to be done. Every member of its workspace sees it.")
class Issue(Node, InPlan):
    row_type = models.Issue

    number: int = field("Its number in its workspace.")
    title: str = field("What is to be done.")
    description: str | None = field("The details.")
    status: IssueStatus = field("Where it stands.")
    priority: Priority = field("How urgent it is.")
    created_at: datetime = field("When it was created.")
    updated_at: datetime = field("When it last changed.")
    task = link(Task, models.Task, "task_id", "Its latest task, if the viewer may see that.")


IssueConnection = connection_of(Issue)


@strawberry.input
class _IssueInput(PlanInput):
    description: str | None = field("The details.", default=UNSET)
    status: IssueStatus | None = field("Where it stands: TODO at first.", default=UNSET)
    priority: Priority | None = field("How urgent it is: MEDIUM at first.", default=UNSET)


@strawberry.input(description="A new issue.")
class CreateIssueInput(_IssueInput):
    title: str = field("What is to be done.")
    workspace_id: ID | None = field(OMIT_IF_SOLE_WORKSPACE, default=None)


@strawberry.input(description="Changes to an issue. An omitted field is left alone.")
class UpdateIssueInput(_IssueInput):
    id: ID = field("The issue.")
    title: str | None = field("What is to be done.", default=UNSET)


@strawberry.input(description="Who is to take on an issue.")
class StartIssueInput(AssignmentInput):
    id: ID = field("The issue.")
    instance_id: ID = field(ON_INSTANCE)
