"""Types for todos."""

from datetime import datetime
from typing import Annotated

import strawberry
from strawberry import ID, UNSET, Parent

import models
from models import ArtifactStage, Priority, TodoStatus
from schema.agents.agents import Agent
from schema.common.context import Info
from schema.common.describe import arg, describe_enum, field, resolver
from schema.common.links import link
from schema.common.lists import ANY_OF, ONE_STATUS, any_of
from schema.common.relay import After, Before, First, Last, Node, connection_of
from schema.plans.artifacts import Artifact, ArtifactConnection
from schema.plans.projects import InPlan, PlanInput, Project
from services.access.rows import newest_first
from services.plans.todos import count_by_status, todos_of
from services.storage.paging import Page, PageRequest

describe_enum(
    TodoStatus,
    "Where a todo stands. One that has ended is reopened before it can end the other way.",
    PENDING="It has not begun.",
    IN_PROGRESS="It is being worked on.",
    COMPLETED="It is done.",
    CANCELLED="It will not be done.",
)


@strawberry.type(description="An item on a session's list of things to do.")
class Todo(Node, InPlan):
    row_type = models.Todo

    session_id: ID = field("Its session.")
    parent_id: ID | None = field("The todo that it is a subtask of.")
    title: str = field("What is to be done.")
    status: TodoStatus = field("Where it stands.")
    priority: Priority = field("How urgent it is.")
    notes: str | None = field("More about it.")
    sort_order: int = field("Its place in the list.")
    created_at: datetime = field("When it was created.")
    updated_at: datetime = field("When it last changed.")
    completed_at: datetime | None = field("When it was completed.")
    artifact = link(Artifact, models.Artifact, "artifact_id", "The artifact that it is about.")
    author_agent = link(Agent, models.Agent, "author_agent_id", "Null if a user created it.")
    completed_by_agent = link(Agent, models.Agent, "completer_agent_id", "Null if a user did.")

    @resolver(list[Annotated["Todo", strawberry.lazy("schema.plans.todos")]])
    @staticmethod
    async def subtasks(todo: Parent[models.Todo], info: Info) -> list[models.Todo]:
        """The todos directly below it, in their order."""
        todos = await info.context.batch(todos_of, todo.session_id)
        return [each for each in todos if each.parent_id == todo.id]


TodoConnection = connection_of(Todo)


@strawberry.type(description="How many of a session's todos have each status.")
class TodoStats:
    total: int = field("All of them.")
    pending: int = field("Those that have not begun.")
    in_progress: int = field("Those that are being worked on.")
    completed: int = field("Those that are done.")
    cancelled: int = field("Those that will not be done.")


@strawberry.type
class SessionPlans:
    active_project = link(Project, models.Project, "project_id", "Its agents are told of it.")

    @resolver(list[Todo])
    @staticmethod
    async def todos(
        session: Parent[models.Session],
        info: Info,
        status: Annotated[TodoStatus | None, ONE_STATUS] = None,
        statuses: Annotated[list[TodoStatus] | None, ANY_OF] = None,
        artifact_id: Annotated[ID | None, arg("Only those about this artifact.")] = None,
    ) -> list[models.Todo]:
        """Its todos and their subtasks, in their order. There are 1,000 at most."""
        wanted = any_of(status, statuses) or list(TodoStatus)
        return [
            todo
            for todo in await info.context.batch(todos_of, session.id)
            if todo.status in wanted and artifact_id in (None, todo.artifact_id)
        ]

    @resolver()
    @staticmethod
    async def todo_stats(session: Parent[models.Session], info: Info) -> TodoStats:
        """Its todos, counted."""
        return TodoStats(**count_by_status(await info.context.batch(todos_of, session.id)))

    @resolver(ArtifactConnection)
    @staticmethod
    async def artifacts(
        session: Parent[models.Session],
        info: Info,
        type: Annotated[str | None, arg("Only those of this kind.")] = None,
        stage: Annotated[ArtifactStage | None, arg("Only these.")] = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Artifact]:
        """Its artifacts, newest first."""
        page, kind = PageRequest(first, after, last, before), type and type.strip().lower()
        return await newest_first(
            info.context.actor, models.Artifact, page, session_id=session.id, type=kind, stage=stage
        )


@strawberry.input
class _TodoInput(PlanInput):
    priority: Priority | None = field("How urgent it is: MEDIUM at first.", default=UNSET)
    notes: str | None = field("More about it.", default=UNSET)
    parent_id: ID | None = field("A todo in the same session.", default=UNSET)
    artifact_id: ID | None = field("An artifact in the same session.", default=UNSET)
    sort_order: int | None = field("Its place: the last, at first.", default=UNSET)


@strawberry.input(description="A new todo.")
class CreateTodoInput(_TodoInput):
    session_id: ID = field("Its session.")
    title: str = field("What is to be done.")


@strawberry.input(description="Changes to a todo. An omitted field is left alone.")
class UpdateTodoInput(_TodoInput):
    id: ID = field("The todo.")
    title: str | None = field("What is to be done.", default=UNSET)
    status: TodoStatus | None = field("Begins, completes, cancels or reopens it.", default=UNSET)
