"""Advances an instance's unattended work. The replica that owns the instance runs it.

It keeps no state: each step reads the rows under the instance's lock, and is one fenced
transaction. So a crash at any point repeats nothing and skips nothing.
"""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial

import structlog

from models import (
    ChannelDelivery,
    Instance,
    Loop,
    LoopStatus,
    Schedule,
    Task,
    TaskOrigin,
    TaskStatus,
)
from services.automation.evaluations import Evaluations
from services.automation.issues import Issues
from services.automation.loop_steps import LoopSteps
from services.automation.schedules import Schedules
from services.automation.task_store import TaskStore
from services.chat.sessions import Sessions
from services.chat.task_reports import report_on
from services.common.concurrency import Signal
from services.common.errors import is_transient
from services.events.topics import work_topic
from services.events.wakeups import Wakeups
from services.fleet.records import lock_instance
from services.storage.database import transactional
from services.storage.leases import Fence

log = structlog.get_logger()


async def instances_with_work() -> set[str]:
    """Return the ids of the instances that have unfinished or due work.

    Each sweep wakes their `AutomationScheduler` and `ChannelSender`, which need no other timer.
    """
    kinds = (
        Task.filter(is_settled=False),
        Loop.filter(status=LoopStatus.RUNNING),
        Schedule.filter(next_run_at__lte=datetime.now(UTC)),
        ChannelDelivery.filter(due_at__lte=datetime.now(UTC)),
    )
    return {id_ for rows in kinds for (id_,) in await rows.distinct().values_list("instance_id")}


@dataclass(frozen=True)
class AutomationScheduler:
    """On each wake-up, ends and starts tasks, fires due schedules and advances loops."""

    tasks: TaskStore
    schedules: Schedules
    loops: LoopSteps
    issues: Issues
    evaluations: Evaluations
    sessions: Sessions
    wakeups: Wakeups

    async def run(self, fence: Fence) -> None:
        with self.wakeups.listening(work_topic(fence.name), Signal()) as signal:
            while await signal.wait():
                await self._run_pass(fence)

    async def _run_pass(self, fence: Fence) -> None:
        here = {"instance_id": fence.name}
        begun = Task.filter(**here, is_settled=False).exclude(status=TaskStatus.PENDING)
        due = Schedule.filter(**here, next_run_at__lte=datetime.now(UTC))
        looping = Loop.filter(**here, status=LoopStatus.RUNNING)
        for rows, work in (
            (begun, self._check_task),
            (due, self.schedules.fire_if_due),
            (looping, self.loops.advance),
        ):
            for (row_id,) in await rows.order_by("id").values_list("id"):
                try:
                    await _step(fence, partial(work, row_id))
                except Exception as error:  # one failing row must not block the others
                    if is_transient(error):
                        raise
                    log.exception("step failed, and will be tried again", about=row_id)
        await _step(fence, partial(self._start_waiting, fence.name))

    async def _start_waiting(self, instance_id: str) -> None:
        await self.tasks.start_waiting(await Instance.get(id=instance_id))

    async def _check_task(self, task_id: str) -> None:
        """Enforce an open task's limits, and settle it if it has ended."""
        for task in await Task.filter(id=task_id, is_settled=False):
            if task.is_open:
                await self.tasks.enforce_limits(task)
            if not task.is_open:
                await self._settle(task)

    async def _settle(self, task: Task) -> None:
        """Mark an ended task as handled, and notify its origin and its parent session."""
        handlers = {
            TaskOrigin.SCHEDULE: self.schedules.on_task_ended,
            TaskOrigin.LOOP: self.loops.on_task_ended,
            TaskOrigin.ISSUE: self.issues.on_task_ended,
            TaskOrigin.EVALUATION: self.evaluations.on_task_ended,
        }
        await Task.filter(id=task.id).update(is_settled=True)
        if on_task_ended := handlers.get(task.origin):
            await on_task_ended(task)
        if task.parent_session_id:
            await self.sessions.notify(task.parent_session_id, report_on(task))


@transactional
async def _step(fence: Fence, work: Callable[[], Awaitable[None]]) -> None:
    await fence.hold()
    await lock_instance(fence.name)
    await work()
