"""Root fields for schedules."""

from typing import Annotated

import strawberry
from strawberry import ID

import models
from models import ScheduleSource
from resolvers.common.arguments import InWorkspace, OnInstance, as_changes, as_new
from schema.automation.schedules import (
    CreateScheduleInput,
    CronPreview,
    Schedule,
    ScheduleConnection,
    UpdateScheduleInput,
)
from schema.automation.tasks import TriggerStats
from schema.common.context import Info
from schema.common.describe import arg, resolver
from schema.common.lists import order_of, search_in
from schema.common.orders import ScheduleOrder
from schema.common.relay import After, Before, First, Last
from services.access.rows import finder, newest_first
from services.automation.schedules import (
    NewSchedule,
    ScheduleChanges,
    TriggerCounts,
    count_triggers,
    preview,
)
from services.storage.paging import Page, PageRequest

ScheduleId = Annotated[ID, arg("The schedule's id.")]


@strawberry.type
class ScheduleQuery:
    @resolver(Schedule | None)
    async def schedule(self, info: Info, id: ScheduleId) -> models.Schedule | None:
        """A schedule, by its id."""
        return await info.context.load(finder(models.Schedule), id)

    @resolver(ScheduleConnection)
    async def schedules(
        self,
        info: Info,
        workspace_id: InWorkspace = None,
        instance_id: OnInstance = None,
        enabled: Annotated[bool | None, arg("Only these.")] = None,
        source: Annotated[ScheduleSource | None, arg("Only these.")] = None,
        search: Annotated[str | None, search_in("the name")] = None,
        order_by: ScheduleOrder = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Schedule]:
        """The schedules that the viewer may see, newest first."""
        return await newest_first(
            info.context.actor,
            models.Schedule,
            PageRequest(first, after, last, before, order_of(order_by)),
            search=search,
            workspace_id=workspace_id,
            instance_id=instance_id,
            enabled=enabled,
            source=source,
        )

    @resolver(ScheduleConnection)
    async def upcoming_schedules(
        self,
        info: Info,
        hours: Annotated[int, arg("How far to look ahead: up to 720.")] = 24,
        workspace_id: InWorkspace = None,
        instance_id: OnInstance = None,
        first: First = None,
        after: After = None,
    ) -> Page[models.Schedule]:
        """The schedules that are due soon, the soonest first."""
        return await info.context.services.schedules.upcoming(
            info.context.actor,
            hours,
            PageRequest(first, after),
            workspace_id=workspace_id,
            instance_id=instance_id,
        )

    @resolver(CronPreview)
    async def cron_preview(
        self,
        info: Info,
        cron: Annotated[str, arg("Five fields, like `0 9 * * 1-5`, or a word like `@daily`.")],
        timezone: Annotated[str, arg("The zone to read it in, like Europe/Berlin.")] = "UTC",
    ) -> models.Schedule:
        """When a schedule would fire, for a form to show before it is saved."""
        return preview(info.context.actor, cron, timezone)

    @resolver(TriggerStats)
    async def schedule_stats(
        self, info: Info, workspace_id: InWorkspace = None, instance_id: OnInstance = None
    ) -> TriggerCounts:
        """The schedules that the viewer may see, counted."""
        return await count_triggers(
            info.context.actor,
            models.Schedule,
            "run_count",
            workspace_id=workspace_id,
            instance_id=instance_id,
        )


@strawberry.type
class ScheduleMutation:
    @resolver(Schedule)
    async def create_schedule(
        self, info: Info, input: Annotated[CreateScheduleInput, arg("The schedule.")]
    ) -> models.Schedule:
        """Have a task made at set times, with the viewer's access."""
        new = as_new(NewSchedule, input, skip="instance_id")
        return await info.context.services.schedules.create(
            info.context.actor, input.instance_id, new
        )

    @resolver(Schedule)
    async def update_schedule(
        self, info: Info, input: Annotated[UpdateScheduleInput, arg("The changes.")]
    ) -> models.Schedule:
        """Change, enable or disable a schedule."""
        changes = as_changes(ScheduleChanges, input, skip="id")
        return await info.context.services.schedules.update(info.context.actor, input.id, changes)

    @resolver(Schedule)
    async def trigger_schedule(self, info: Info, id: ScheduleId) -> models.Schedule:
        """Run a schedule now, even a disabled one. Its `lastTask` is that run."""
        return await info.context.services.schedules.trigger(info.context.actor, id)

    @resolver()
    async def delete_schedule(self, info: Info, id: ScheduleId) -> ID:
        """Delete a schedule. Its tasks stay."""
        return ID(await info.context.services.schedules.delete(info.context.actor, id))
