"""Root fields for tasks and evaluations."""

from collections.abc import AsyncGenerator
from typing import Annotated

import strawberry
from strawberry import ID

import models
from models import TaskOrigin, TaskStatus
from resolvers.common.arguments import (
    InstanceId,
    InWorkspace,
    OnInstance,
    ResumeAfter,
    as_new,
)
from schema.automation.evaluations import (
    EvaluateSessionInput,
    Evaluation,
    EvaluationConnection,
    EvaluationStats,
)
from schema.automation.tasks import (
    CreateTaskInput,
    SendTaskInputInput,
    Task,
    TaskConnection,
    TaskCounts,
)
from schema.chat.turns import Turn
from schema.common.context import Info
from schema.common.describe import arg, resolver, stream
from schema.common.lists import ANY_OF, ONE_STATUS, any_of, order_of, search_in
from schema.common.orders import TaskOrder
from schema.common.relay import After, Before, First, Last
from schema.events.catalog import present
from schema.events.interfaces import SessionEvent
from schema.fleet.instances import Instance
from services.access.rows import finder, newest_first
from services.automation.evaluations import Aggregates, NewEvaluation
from services.automation.tasks import NewTask
from services.storage.paging import Page, PageRequest

TaskId = Annotated[ID, arg("The task's id.")]
EvaluationId = Annotated[ID, arg("The evaluation's id.")]


@strawberry.type
class TaskQuery:
    @resolver(Task | None)
    async def task(self, info: Info, id: TaskId) -> models.Task | None:
        """A task, by its id."""
        return await info.context.load(finder(models.Task), id)

    @resolver(TaskConnection)
    async def tasks(
        self,
        info: Info,
        workspace_id: InWorkspace = None,
        instance_id: OnInstance = None,
        status: Annotated[TaskStatus | None, ONE_STATUS] = None,
        statuses: Annotated[list[TaskStatus] | None, ANY_OF] = None,
        origin: Annotated[TaskOrigin | None, arg("Only these.")] = None,
        origin_id: Annotated[ID | None, arg("Only those that this made.")] = None,
        parent_session_id: Annotated[ID | None, arg("Only those for this session.")] = None,
        project_id: Annotated[ID | None, arg("Only those in the project with this id.")] = None,
        search: Annotated[str | None, search_in("the title")] = None,
        order_by: TaskOrder = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Task]:
        """The tasks that the viewer may see, newest first."""
        return await newest_first(
            info.context.actor,
            models.Task,
            PageRequest(first, after, last, before, order_of(order_by)),
            search=search,
            workspace_id=workspace_id,
            instance_id=instance_id,
            status__in=any_of(status, statuses),
            origin=origin,
            origin_id=origin_id,
            parent_session_id=parent_session_id,
            project_id=project_id,
        )

    @resolver()
    async def task_counts(
        self,
        info: Info,
        workspace_id: InWorkspace = None,
        instance_id: OnInstance = None,
        origin_id: Annotated[ID | None, arg("Only those that this made.")] = None,
    ) -> TaskCounts:
        """How many of the tasks that the viewer may see have each status."""
        return TaskCounts(
            **await info.context.services.tasks.counts(
                info.context.actor,
                workspace_id=workspace_id,
                instance_id=instance_id,
                origin_id=origin_id,
            )
        )

    @resolver(Evaluation | None)
    async def evaluation(self, info: Info, id: EvaluationId) -> models.Evaluation | None:
        """An evaluation, by its id."""
        return await info.context.load(finder(models.Evaluation), id)

    @resolver(EvaluationConnection)
    async def evaluations(
        self,
        info: Info,
        workspace_id: InWorkspace = None,
        instance_id: OnInstance = None,
        session_id: Annotated[ID | None, arg("Only those of this session.")] = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Evaluation]:
        """The evaluations that the viewer may see, newest first."""
        return await newest_first(
            info.context.actor,
            models.Evaluation,
            PageRequest(first, after, last, before),
            workspace_id=workspace_id,
            instance_id=instance_id,
            session_id=session_id,
        )

    @resolver(EvaluationStats)
    async def evaluation_stats(
        self, info: Info, workspace_id: InWorkspace = None, instance_id: OnInstance = None
    ) -> Aggregates:
        """The evaluations that the viewer may see, taken together."""
        return await info.context.services.evaluations.aggregates(
            info.context.actor, workspace_id=workspace_id, instance_id=instance_id
        )


@strawberry.type
class TaskMutation:
    @resolver(Task)
    async def create_task(
        self, info: Info, input: Annotated[CreateTaskInput, arg("The task.")]
    ) -> models.Task:
        """Have an agent do something in the background, at once or when there is room."""
        new = as_new(NewTask, input, skip="instance_id")
        return await info.context.services.tasks.create(info.context.actor, input.instance_id, new)

    @resolver(Task)
    async def cancel_task(self, info: Info, id: TaskId) -> models.Task:
        """Stop a task that has not ended."""
        return await info.context.services.tasks.cancel(info.context.actor, id)

    @resolver(Turn)
    async def send_task_input(
        self, info: Info, input: Annotated[SendTaskInputInput, arg("The words.")]
    ) -> models.Turn:
        """Tell a running task more, in another turn. The task ends after that turn."""
        return await info.context.services.tasks.send_input(
            info.context.actor, input.task_id, input.text, interrupt=input.interrupt
        )

    @resolver()
    async def delete_task(self, info: Info, id: TaskId) -> ID:
        """Delete an ended task with its session. Its project keeps its todos and artifacts."""
        return ID(await info.context.services.tasks.delete(info.context.actor, id))

    @resolver(Instance)
    async def set_task_concurrency(
        self, info: Info, instance_id: InstanceId, limit: Annotated[int, arg("From 1 to 100.")]
    ) -> models.Instance:
        """Set how many of an instance's tasks may run at once. For owners."""
        return await info.context.services.tasks.set_concurrency(
            info.context.actor, instance_id, limit
        )

    @resolver(Evaluation)
    async def evaluate_session(
        self, info: Info, input: Annotated[EvaluateSessionInput, arg("What to judge.")]
    ) -> models.Evaluation:
        """Have a reviewer grade a session or a task, in a task of its own."""
        new = as_new(NewEvaluation, input)
        return await info.context.services.evaluations.request(info.context.actor, new)


@strawberry.type
class TaskSubscription:
    @stream(SessionEvent)
    async def task_events(
        self, info: Info, task_id: TaskId, after: ResumeAfter = None
    ) -> AsyncGenerator[SessionEvent]:
        """A task's events, from its start or from a cursor. Completes after `TaskEnded`."""
        return present(
            await info.context.services.tasks.follow_events(info.context.actor, task_id, after)
        )
