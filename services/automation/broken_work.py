"""Stops unattended work whose agent or role was deleted. The caller holds the instances' locks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from tortoise.queryset import QuerySet

from models import (
    Assignment,
    Loop,
    LoopStatus,
    Schedule,
    StageStatus,
    Task,
    TaskStatus,
    Webhook,
)
from services.agents.references import AGENT_DELETED, References
from services.automation.loop_definitions import recipe_of
from services.automation.loop_steps import LoopSteps, current_of
from services.automation.schedules import Schedules
from services.automation.task_store import TaskStore
from services.automation.webhooks import Webhooks

Row = TypeVar("Row", bound=Assignment)


@dataclass(frozen=True)
class BrokenWork:
    """Disables schedules and webhooks, and fails tasks and loops, after such a deletion."""

    tasks: TaskStore
    schedules: Schedules
    webhooks: Webhooks
    loops: LoopSteps

    async def stop(self, instance_ids: Sequence[str], references: References) -> None:
        here = {"instance_id__in": instance_ids}
        for schedule, reason in await _broken(Schedule.filter(**here), references):
            await self.schedules.disable(schedule, reason)
        for webhook, reason in await _broken(Webhook.filter(**here), references):
            await self.webhooks.disable(webhook, reason)
        # A running task keeps the rights that its turn began with, unless its agent is gone.
        tasks = Task.filter(**here, is_settled=False)
        for task, reason in await _broken(tasks.filter(status=TaskStatus.PENDING), references):
            await self.tasks.stop(task, reason)
        for task in await tasks.filter(status=TaskStatus.RUNNING):
            if task.agent_id not in references.agents:
                await self.tasks.stop(task, AGENT_DELETED)
        for loop in await Loop.filter(**here, status__in=(LoopStatus.RUNNING, LoopStatus.PAUSED)):
            if error := await _why_stuck(loop, references):
                await self.loops.end(loop, LoopStatus.FAILED, error=error)


async def _broken(rows: QuerySet[Row], references: References) -> list[tuple[Row, str]]:
    broken: list[tuple[Row, str]] = []
    for agent_id, role in await rows.distinct().values_list("agent_id", "role"):
        if error := references.error(agent_id, role):
            matching = await rows.filter(agent_id=agent_id, role=role).order_by("id")
            broken += [(row, str(error)) for row in matching]
    return broken


async def _why_stuck(loop: Loop, references: References) -> str | None:
    """Return why a loop cannot finish its current iteration, or None.

    Later iterations are checked as each of their stages starts.
    """
    if loop.agent_id not in references.agents:
        return AGENT_DELETED
    recipe, (_, stages) = recipe_of(loop), await current_of(loop)
    for stage in stages:
        error = references.error(loop.agent_id, recipe.stages[stage.position].role)
        if error and stage.status is StageStatus.PENDING:
            return f"Stage {stage.position + 1} ({stage.role}) cannot run. {error}"
    return None
