"""Schedules, which create tasks at the times of a cron expression."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any

from models import Schedule, ScheduleSource, Task, TaskOrigin, TaskStatus
from services.access.actor import Actor
from services.access.rows import conditions_for
from services.automation.assignments import (
    AssignmentChanges,
    assign_work,
    find_for_change,
    hold,
    owners_of,
    ownership,
    refuse_if_named_twice,
    require_references,
    usable_instance,
    why_disabled,
)
from services.automation.task_store import TaskStore
from services.chat.turns import MAX_PROMPT_BYTES
from services.common.changes import UNCHANGED, Change, given_or
from services.common.cron import clean_cron, clean_zone, next_after
from services.common.errors import ConflictError, RoostError
from services.common.field_rules import between, label, note, present, prose, updated
from services.events.kinds import ScheduleChanged, ScheduleDeleted
from services.events.workspace_events import WorkspaceEvents
from services.storage.database import transactional
from services.storage.paging import Page, PageRequest, paginate
from services.usage.meter import quota_refusal

MAX_UPCOMING_HOURS = 720
MAX_UPCOMING_TIMES = 100


@dataclass(frozen=True, kw_only=True)
class ScheduleChanges(AssignmentChanges):
    """The fields of a schedule that a caller may set."""

    name: Change[str] = UNCHANGED
    description: Change[str] = UNCHANGED
    cron: Change[str] = UNCHANGED
    timezone: Change[str] = UNCHANGED
    prompt: Change[str] = UNCHANGED
    max_failures: Change[int] = UNCHANGED
    enabled: Change[bool] = UNCHANGED


@dataclass(frozen=True, kw_only=True)
class NewSchedule(ScheduleChanges):
    """A schedule to create."""

    name: str = field()
    cron: str = field()
    prompt: str = field()


@dataclass(frozen=True)
class TriggerCounts:
    """How many schedules or webhooks there are, and how often they have run."""

    total: int
    enabled: int
    disabled: int
    total_runs: int


async def count_triggers(actor: Actor, model: Any, runs: str, **wanted: Any) -> TriggerCounts:
    """Count the visible schedules or webhooks. `runs` names the column that counts their runs."""
    rows = actor.rows(model).filter(**await conditions_for(actor, **wanted))
    pairs = await rows.values_list("enabled", runs)
    enabled = sum(is_enabled for is_enabled, _ in pairs)
    return TriggerCounts(
        len(pairs), enabled, len(pairs) - enabled, sum(count for _, count in pairs)
    )


def preview(actor: Actor, cron: str, timezone: str) -> Schedule:
    """Make a schedule that is not stored, to show when it would fire."""
    cron, timezone = clean_cron(cron, "cron"), clean_zone(timezone, "timezone")
    due = next_after(cron, timezone, datetime.now(UTC))
    return Schedule(user_id=actor.user.id, cron=cron, timezone=timezone, next_run_at=due)


def upcoming_times(schedule: Schedule, count: int) -> list[datetime]:
    times: list[datetime] = []
    due: datetime | None = schedule.next_run_at
    for _ in range(between(1, MAX_UPCOMING_TIMES)(count, "count")):
        if due:
            times.append(due)
            due = next_after(schedule.cron, schedule.timezone, due)
    return times


@dataclass(frozen=True)
class Schedules:
    """Creates, updates, triggers and disables schedules, and counts their failures."""

    tasks: TaskStore
    workspace_events: WorkspaceEvents

    async def upcoming(
        self, actor: Actor, hours: int, page: PageRequest, **wanted: Any
    ) -> Page[Schedule]:
        until = datetime.now(UTC) + timedelta(hours=between(1, MAX_UPCOMING_HOURS)(hours, "hours"))
        conditions = await conditions_for(actor, next_run_at__lte=until, **wanted)
        return await paginate(actor.rows(Schedule).filter(**conditions), page, key="next_run_at")

    async def create(self, actor: Actor, instance_id: str, new: NewSchedule) -> Schedule:
        instance = await usable_instance(actor, instance_id)
        return await self.create_on(actor, instance.id, new)

    @transactional
    async def create_on(
        self, actor: Actor, instance_id: str, new: NewSchedule, **columns: Any
    ) -> Schedule:
        """Create a schedule. The caller must already be authorized for the instance."""
        owners = await ownership(actor, instance_id, given_or(new.agent_id, None))
        return await self.change(Schedule(**owners, role="", max_iterations=48, **columns), new)

    async def update(self, actor: Actor, schedule_id: str, changes: ScheduleChanges) -> Schedule:
        return await self._update(await _editable(actor, schedule_id), changes)

    @transactional
    async def _update(self, seen: Schedule, changes: ScheduleChanges) -> Schedule:
        return await self.change(await hold(seen), changes)

    async def change(self, schedule: Schedule, changes: ScheduleChanges) -> Schedule:
        """Validate and save the changes. The caller holds the instance's lock."""
        timing = schedule.cron, schedule.timezone, schedule.enabled
        schedule.name = updated(schedule.name, changes.name, label, "name")
        schedule.description = updated(
            schedule.description, changes.description, note, "description"
        )
        schedule.cron = updated(schedule.cron, changes.cron, clean_cron, "cron")
        schedule.timezone = updated(schedule.timezone, changes.timezone, clean_zone, "timezone")
        schedule.prompt = updated(
            schedule.prompt, changes.prompt, prose(MAX_PROMPT_BYTES), "prompt"
        )
        schedule.max_failures = updated(
            schedule.max_failures, changes.max_failures, between(1, 1000), "maxFailures"
        )
        schedule.enabled = updated(schedule.enabled, changes.enabled, present, "enabled")
        await assign_work(schedule, changes, enables=changes.enabled is True)
        await refuse_if_named_twice(schedule, schedule.name, "schedules")
        if changes.enabled is True:
            schedule.failure_count, schedule.disabled_reason = 0, None
        if timing != (schedule.cron, schedule.timezone, schedule.enabled):
            _plan_next(schedule)
        return await self._save(schedule)

    async def delete(self, actor: Actor, schedule_id: str) -> str:
        return await self.remove(await _editable(actor, schedule_id))

    @transactional
    async def remove(self, seen: Schedule) -> str:
        schedule = await hold(seen)
        await schedule.delete()
        self.workspace_events.publish_about(schedule, ScheduleDeleted, schedule_id=schedule.id)
        return schedule.id

    async def trigger(self, actor: Actor, schedule_id: str) -> Schedule:
        return await self._trigger(await _editable(actor, schedule_id))

    @transactional
    async def _trigger(self, seen: Schedule) -> Schedule:
        schedule = await hold(seen)
        if await _has_run_under_way(schedule):
            raise ConflictError(
                "This schedule's last run is still under way. Wait for it, or cancel it.",
                reason="RUN_UNDER_WAY",
            )
        await require_references(schedule)
        await self._run(schedule)
        return await self._save(schedule)

    async def disable(self, schedule: Schedule, reason: str) -> None:
        """Disable a schedule and record why. The caller holds the instance's lock."""
        if schedule.enabled or schedule.disabled_reason != reason:
            _disable(schedule, reason)
            await self._save(schedule)

    # Called by the instance's `AutomationScheduler`.

    async def fire_if_due(self, schedule_id: str) -> None:
        """Fire a due schedule once, however many of its run times were missed."""
        for schedule in await Schedule.filter(id=schedule_id, next_run_at__lte=datetime.now(UTC)):
            _plan_next(schedule)
            if reason := await why_disabled(schedule):
                _disable(schedule, reason)
            elif await _has_run_under_way(schedule) or await quota_refusal(schedule):
                schedule.skipped_count += 1
            else:
                try:
                    await self._run(schedule)
                except RoostError as error:
                    _count_failure(schedule, str(error))
            await self._save(schedule)

    async def on_task_ended(self, task: Task) -> None:
        for schedule in await Schedule.filter(id=task.origin_id):
            if task.status is TaskStatus.COMPLETED:
                schedule.failure_count = 0
            elif task.status is TaskStatus.FAILED:
                _count_failure(schedule, task.error or "")
            await self._save(schedule)

    async def _run(self, schedule: Schedule) -> None:
        task = Task(**owners_of(schedule), title=schedule.name, prompt=schedule.prompt)
        task.origin, task.origin_id = TaskOrigin.SCHEDULE, schedule.id
        await self.tasks.submit(task)
        schedule.run_count += 1
        schedule.last_run_at, schedule.last_task_id = datetime.now(UTC), task.id

    async def _save(self, schedule: Schedule) -> Schedule:
        await schedule.save()
        self.workspace_events.publish_about(schedule, ScheduleChanged, schedule_id=schedule.id)
        return schedule


async def _editable(actor: Actor, schedule_id: str) -> Schedule:
    schedule = await find_for_change(actor, Schedule, schedule_id)
    if schedule.source is ScheduleSource.FILE:
        raise ConflictError(
            f"This schedule is declared in {schedule.source_path}. Change that file.",
            reason="DECLARED_IN_FILE",
        )
    return schedule


async def _has_run_under_way(schedule: Schedule) -> bool:
    return await Task.exists(id=schedule.last_task_id or "", is_settled=False)


def _plan_next(schedule: Schedule) -> None:
    due = next_after(schedule.cron, schedule.timezone, datetime.now(UTC))
    schedule.next_run_at = due if schedule.enabled else None


def _count_failure(schedule: Schedule, error: str) -> None:
    schedule.failure_count += 1
    if schedule.enabled and schedule.failure_count >= schedule.max_failures:
        several = f"{schedule.failure_count} runs in a row failed. The last"
        _disable(schedule, f"{several if schedule.failure_count > 1 else 'A run failed'}: {error}")


def _disable(schedule: Schedule, reason: str) -> None:
    schedule.enabled, schedule.disabled_reason = False, reason
    _plan_next(schedule)
