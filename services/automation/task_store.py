"""The state machine of a task. Use it in a transaction that holds the instance's lock."""

from dataclasses import dataclass
from datetime import UTC, datetime

from tortoise.expressions import Q
from tortoise.queryset import QuerySet

from models import (
    ACTIVE_TASK_STATUSES,
    OPEN_TURN_STATUSES,
    ChildRun,
    DesiredState,
    Instance,
    InstanceStatus,
    Session,
    SessionStatus,
    StopReason,
    Task,
    TaskOrigin,
    TaskStatus,
    Turn,
    TurnStatus,
    WorkStatus,
)
from services.agents.lookup import agent_on
from services.automation.assignments import NO_ACCESS, creator_has_access
from services.chat.locks import lock_session
from services.chat.recording.turn_store import TurnStore
from services.chat.sessions import Sessions
from services.common.errors import RateLimitedError, found
from services.events.kinds import TaskChanged, TaskEnded, TaskStarted
from services.events.log import EventLog
from services.events.topics import work_topic
from services.events.wakeups import Wakeups
from services.events.workspace_events import WorkspaceEvents
from services.fleet.records import refuse_if_deleting
from services.usage.meter import require_quota

MAX_PENDING = 1000
CUT_SHORT = (
    "The answer was cut off at the model's limit of output tokens. Ask for less, or raise the "
    "model's `maxTokens` in the config."
)


@dataclass(frozen=True)
class TaskStore:
    """Queues, starts, stops and ends tasks, and publishes each change."""

    sessions: Sessions
    turn_store: TurnStore
    events: EventLog
    workspace_events: WorkspaceEvents
    wakeups: Wakeups

    async def submit(self, task: Task) -> Task:
        """Store a task, and start it if concurrency allows. A refusal writes nothing."""
        instance = await Instance.get(id=task.instance_id)
        refuse_if_deleting(instance)
        await require_quota(task)
        if await _pending(instance).count() >= MAX_PENDING:
            raise RateLimitedError(
                f"{instance.name} has {MAX_PENDING:,} tasks waiting. Wait, or cancel some.",
                reason="QUEUE_FULL",
                retry_after=60,
            )
        session = Session(
            workspace_id=task.workspace_id,
            instance_id=task.instance_id,
            agent_id=task.agent_id,
            user_id=task.user_id,
            title=task.title,
            project_id=task.project_id,
            is_hidden=True,
        )
        await self.sessions.begin(session, [await agent_on(instance.id, task.agent_id)], task.role)
        task.session_id, task.parent_span = session.id, self.turn_store.current_span()
        await self._save(task)
        await self.start_waiting(instance)
        return await Task.get(id=task.id)

    async def start_waiting(self, instance: Instance) -> None:
        """Start pending tasks, oldest first, up to the instance's concurrency limit.

        They stay pending while the instance is stopped or has failed.
        """
        if instance.status is InstanceStatus.DELETING:
            for task in await _pending(instance):
                await self.stop(task, "The instance was deleted.")
        if instance.desired is not DesiredState.RUNNING or instance.status is InstanceStatus.FAILED:
            return
        active = Task.filter(
            is_settled=False, instance_id=instance.id, status__in=ACTIVE_TASK_STATUSES
        )
        room = instance.task_concurrency - await active.count()
        for task in await _pending(instance).order_by("id").limit(room) if room > 0 else ():
            await self._start(task)

    async def _start(self, task: Task) -> None:
        session = await _session_of(task)
        if session.status is not SessionStatus.ACTIVE:
            await self._end(task, session, TaskStatus.FAILED, "Its agent was deleted.")
        elif not await creator_has_access(task):
            await self._end(task, session, TaskStatus.FAILED, NO_ACCESS)
        else:
            task.status, task.started_at = TaskStatus.RUNNING, datetime.now(UTC)
            await self.events.append(session.id, task.id, TaskStarted(agent_id=task.agent_id))
            await self.prompt(task, task.prompt, parent_span=task.parent_span)
            await self._save(task)

    async def prompt(
        self, task: Task, text: str, *, interrupt: bool = False, parent_span: str | None = None
    ) -> Turn:
        session = await _session_of(task)
        if interrupt:
            await self.sessions.cancel_turns(session)
        return await self.turn_store.enqueue(
            session,
            text,
            task.role,
            None,
            max_iterations=task.max_iterations,
            limits=task.limits,
            parent_span=parent_span,
        )

    async def stop(self, task: Task, error: str | None = None) -> None:
        """Stop a task. It ends as failed if there is an error, and otherwise as cancelled."""
        if task.status is TaskStatus.PENDING:
            status = TaskStatus.FAILED if error else TaskStatus.CANCELLED
            await self._end(task, await _session_of(task), status, error)
        elif task.status is TaskStatus.RUNNING:
            await self.sessions.cancel_turns(await _session_of(task))
            task.status, task.error = TaskStatus.CANCELLING, error
            await self._save(task)

    async def enforce_limits(self, task: Task) -> None:
        """Stop a started task that breaks its limits, and end it once its turns have ended."""
        session, now = await _session_of(task), datetime.now(UTC)
        # Read this before the turns: a child stays awaited until its report has become a turn.
        awaits_child = await _awaits_child(session)
        turns = Turn.filter(session=session).order_by("-number")
        is_busy = await turns.filter(status__in=OPEN_TURN_STATUSES).exists()
        failed = await turns.filter(status=TurnStatus.FAILED).first()
        if task.status is TaskStatus.CANCELLING:
            if is_busy:
                await self.sessions.cancel_turns(session)  # the agent may have begun a new turn
            else:
                status = TaskStatus.FAILED if task.error else TaskStatus.CANCELLED
                await self._end(task, session, status, task.error)
        elif failed:
            await self.stop(task, failed.error)
        elif not (is_busy or awaits_child):
            (last,) = await turns.limit(1)
            if last.stop_reason is StopReason.LENGTH:
                await self._end(task, session, TaskStatus.FAILED, CUT_SHORT)
            elif last.status is TurnStatus.COMPLETED:
                await self._end(task, session, TaskStatus.COMPLETED)
            else:
                await self._end(task, session, TaskStatus.CANCELLED)
        elif (now - (task.started_at or now)).total_seconds() > task.timeout_seconds:
            await self.stop(task, f"The task passed its limit of {task.timeout_seconds:,} s.")
        elif not await creator_has_access(task):
            await self.stop(task, NO_ACCESS)

    async def _end(
        self, task: Task, session: Session, status: TaskStatus, error: str | None = None
    ) -> None:
        last = await Turn.filter(session=session).exclude(content="").order_by("-number").first()
        task.status, task.error, task.ended_at = status, error, datetime.now(UTC)
        task.result = last.content if last else None
        await self.sessions.retire(session, SessionStatus.CLOSED)
        ended = TaskEnded(agent_id=task.agent_id, task_status=status, error=error)
        task.last_event = await self.events.append(session.id, task.id, ended)
        await self._save(task)

    async def _save(self, task: Task) -> None:
        await task.save()
        loop_id = task.origin_id if task.origin is TaskOrigin.LOOP else None
        self.workspace_events.publish_about(
            task, TaskChanged, task_id=task.id, task_status=task.status, loop_id=loop_id
        )
        self.wakeups.send_after_commit(work_topic(task.instance_id))


def _pending(instance: Instance) -> QuerySet[Task]:
    return Task.filter(is_settled=False, instance_id=instance.id, status=TaskStatus.PENDING)


async def _session_of(task: Task) -> Session:
    return found(await lock_session(task.session_id), "task")


async def _awaits_child(session: Session) -> bool:
    is_awaited = Q(status=WorkStatus.RUNNING) | Q(awaits_report=True)
    return await ChildRun.filter(is_awaited, session_id=session.id).exists()
