"""The operations that users call on tasks, and the purge of old tasks."""

from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Any, TypeVar

from tortoise.expressions import Q, Subquery
from tortoise.functions import Count

from models import Instance, Loop, Task, TaskOrigin, TaskStatus, Turn, TurnStatus
from services.access.actor import Actor
from services.access.guard import StreamGuard
from services.access.rows import conditions_for, find
from services.automation.assignments import (
    AssignmentChanges,
    assign_work,
    find_for_change,
    hold,
    ownership,
    usable_instance,
)
from services.automation.task_store import TaskStore
from services.chat.locks import lock_session, refuse_if_closed, visible_session
from services.chat.sessions import Sessions
from services.chat.titles import title_from
from services.chat.turns import MAX_PROMPT_BYTES, refuse_if_queue_is_full
from services.common.changes import UNCHANGED, Change, given_or
from services.common.concurrency import Signal
from services.common.errors import BadInputError, NotFoundError, found
from services.common.field_rules import between, prose, short_note, wrong_status
from services.common.limits import Limits
from services.events.kinds import InstanceUpdated, TaskDeleted, TaskEnded
from services.events.log import EventLog, StoredEvent
from services.events.workspace_events import WorkspaceEvents
from services.fleet.records import lock_instance
from services.plans.kept import keep_for_projects
from services.plans.links import PlanChanges, existing_project_id, link_to_plan
from services.storage.cursors import expired_cursor
from services.storage.database import transactional
from services.usage.meter import require_quota

MAX_CONCURRENCY = 100
PURGED_AT_ONCE = 1000

_prompt = prose(MAX_PROMPT_BYTES)


@dataclass(frozen=True, kw_only=True)
class NewWork(PlanChanges):
    """What a new task and a new loop have in common, as both can have a parent session."""

    agent_id: Change[str] = UNCHANGED
    parent_session_id: str | None = None


@dataclass(frozen=True, kw_only=True)
class NewTask(NewWork, AssignmentChanges):
    """A task to create. Without a title, one is made from the prompt."""

    prompt: str
    title: str | None = None


Work = TypeVar("Work", bound=NewWork)


@dataclass(frozen=True)
class Tasks:
    """Authorizes and validates operations on tasks. `TaskStore` changes their status."""

    task_store: TaskStore
    sessions: Sessions
    events: EventLog
    workspace_events: WorkspaceEvents
    guard: StreamGuard
    limits: Limits

    async def create(self, actor: Actor, instance_id: str, new: NewTask) -> Task:
        instance = await usable_instance(actor, instance_id)
        return await self.create_on(actor, instance.id, new)

    @transactional
    async def create_on(
        self,
        actor: Actor,
        instance_id: str,
        new: NewTask,
        origin: TaskOrigin = TaskOrigin.USER,
        origin_id: str | None = None,
        depth: int = 0,
    ) -> Task:
        """Create a task. The caller must already be authorized for the instance."""
        new = await with_parent(actor, instance_id, new)
        owners = await ownership(actor, instance_id, given_or(new.agent_id, None))
        task = Task(**owners, role="", origin=origin, origin_id=origin_id, depth=depth)
        task.parent_session_id = new.parent_session_id
        task.prompt = _prompt(new.prompt, "prompt")
        task.title = short_note(new.title, "title") or title_from(task.prompt) or "Task"
        await assign_work(task, new)
        await link_to_plan(actor, task, task.workspace_id, new)
        return await self.task_store.submit(task)

    async def cancel(self, actor: Actor, task_id: str) -> Task:
        return await self._cancel(await find_for_change(actor, Task, task_id))

    @transactional
    async def _cancel(self, seen: Task) -> Task:
        task = await hold(seen)
        if not task.is_open:
            raise wrong_status("task", task.status, "There is nothing left to cancel.")
        await self.task_store.stop(task)
        return task

    async def send_input(self, actor: Actor, task_id: str, text: str, *, interrupt: bool) -> Turn:
        task = await find_for_change(actor, Task, task_id, "taskId")
        return await self._send_input(task, _prompt(text, "text"), interrupt)

    @transactional
    async def _send_input(self, seen: Task, text: str, interrupt: bool) -> Turn:
        task = await hold(seen)
        if task.status is not TaskStatus.RUNNING:
            raise wrong_status("task", task.status, "Only a running task takes input.")
        await require_quota(task)
        queued = Turn.filter(session_id=task.session_id, status=TurnStatus.QUEUED)
        refuse_if_queue_is_full(await queued.count(), self.limits)
        return await self.task_store.prompt(task, text, interrupt=interrupt)

    async def delete(self, actor: Actor, task_id: str) -> str:
        return await self._delete(await find_for_change(actor, Task, task_id))

    @transactional
    async def _delete(self, seen: Task) -> str:
        task = await hold(seen)
        if not task.is_settled:
            raise wrong_status("task", "still under way", "Cancel it, or wait for its end.")
        session = found(await lock_session(task.session_id), "task")
        await keep_for_projects(self.events, self.workspace_events, session)
        await self.sessions.erase(session)
        self.workspace_events.publish_about(task, TaskDeleted, task_id=task.id)
        return task.id

    async def purge_old(self) -> None:
        """Delete old tasks, except the stages of open loops, whose artifacts may yet be read."""
        cutoff = datetime.now(UTC) - timedelta(days=self.limits.task_retention_days)
        open_loops = Subquery(Loop.filter(ended_at=None).values("id"))
        is_needed = Q(origin=TaskOrigin.LOOP, origin_id__in=open_loops)
        old = Task.filter(~is_needed, ended_at__lt=cutoff, is_settled=True)
        for task in await old.limit(PURGED_AT_ONCE):
            with suppress(NotFoundError):  # another replica has deleted it
                await self._delete(task)

    @transactional
    async def set_concurrency(self, actor: Actor, reference: str, limit: int) -> Instance:
        seen = await actor.managed_instance(reference, "set its tasks' limit", "instanceId")
        instance = await lock_instance(seen.id)
        instance.task_concurrency = between(1, MAX_CONCURRENCY)(limit, "limit")
        await instance.save(update_fields=["task_concurrency"])
        await self.task_store.start_waiting(instance)
        await self.events.append(instance.workspace_id, instance.id, InstanceUpdated())
        return instance

    async def counts(self, actor: Actor, **wanted: Any) -> dict[str, int]:
        tasks = actor.rows(Task).filter(**await conditions_for(actor, **wanted))
        rows = tasks.annotate(count=Count("id")).group_by("status")
        counts = dict(await rows.values_list("status", "count"))
        return {status.value: counts.get(status, 0) for status in TaskStatus}

    async def follow_events(
        self, actor: Actor, task_id: str, cursor: str | None
    ) -> AsyncGenerator[StoredEvent]:
        task, events = await find(actor, Task, task_id, "taskId"), self.events
        after = 0 if cursor is None else await events.position_of(task.session_id, cursor)
        if after == 0 and task.last_event and not await events.is_kept(task.session_id, 1):
            raise expired_cursor("Read the task's `result`, or its session's messages.")

        async def batches(signal: Signal) -> AsyncGenerator[Sequence[StoredEvent]]:
            if task.last_event is not None and after >= task.last_event:
                return
            async with aclosing(events.follow(task.session_id, after, signal)) as stream:
                async for batch in stream:
                    for index, event in enumerate(batch):
                        if isinstance(event.payload, TaskEnded):
                            yield batch[: index + 1]
                            return
                    yield batch

        return self.guard.guard(
            actor, task.instance_id, lambda actor: find(actor, Task, task.id, "taskId"), batches
        )


async def with_parent(actor: Actor, instance_id: str, new: Work) -> Work:
    """Check the parent session, and default the work's agent and project to the parent's."""
    if new.parent_session_id is None:
        return new
    parent = await visible_session(actor, new.parent_session_id, "parentSessionId")
    refuse_if_closed(parent)
    if parent.instance_id != instance_id:
        raise BadInputError("That session is on another instance.", field="parentSessionId")
    agent_id, project_id = given_or(new.agent_id, None) or parent.agent_id, new.project_id
    if not (given_or(new.project_id, None) or given_or(new.sprint_id, None)):
        project_id = await existing_project_id(parent.project_id)
    return replace(new, agent_id=agent_id, project_id=project_id, parent_session_id=parent.id)
