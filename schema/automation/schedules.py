"""Types for schedules."""

from datetime import datetime
from typing import Annotated

import strawberry
from strawberry import ID, UNSET, Parent

import models
from models import ScheduleSource
from schema.automation.tasks import ON_INSTANCE, Assignment, AssignmentInput, Task, TaskConnection
from schema.common.context import Info
from schema.common.cron import CronInWords
from schema.common.describe import arg, describe_enum, field, resolver
from schema.common.links import link
from schema.common.relay import After, Before, First, Last, Node, connection_of
from services.access.rows import newest_first
from services.automation import schedules
from services.storage.paging import Page, PageRequest

describe_enum(
    ScheduleSource,
    "Where a schedule came from.",
    API="`createSchedule`.",
    AGENT="An agent, in a turn.",
    FILE="A file on the server. The API can only read it.",
)

_CRON = "Five fields, like `0 9 * * 1-5`, or a word like `@daily`."


@strawberry.type
class UpcomingTimes:
    """The field that lists when a schedule fires."""

    @resolver()
    @staticmethod
    def upcoming_times(
        schedule: Parent[models.Schedule], count: Annotated[int, arg("Up to 100.")] = 5
    ) -> list[datetime]:
        """The next times at which it is due."""
        return schedules.upcoming_times(schedule, count)


@strawberry.type(description="When a schedule with some `cron` and `timezone` would fire.")
class CronPreview(CronInWords, UpcomingTimes):
    cron: str = field("The expression, as it would be stored.")


@strawberry.type(description="Makes a task at set times.")
class Schedule(Node, Assignment, CronInWords, UpcomingTimes):
    row_type = models.Schedule

    name: str = field("The title of its tasks.")
    description: str | None = field("What it is for.")
    cron: str = field("The minute, hour, day, month and weekday.")
    timezone: str = field("The zone that those are in.")
    prompt: str = field("What its tasks ask.")
    source: ScheduleSource = field("Where it came from.")
    source_path: str | None = field("The name of the file that declares it.")
    enabled: bool = field("Whether it fires.")
    disabled_reason: str | None = field("Why Roost disabled it.")
    next_run_at: datetime | None = field("When it fires next.")
    last_run_at: datetime | None = field("When it last made a task.")
    run_count: int = field("How many tasks it has made.")
    skipped_count: int = field("How often it was due while its last run was still under way.")
    failure_count: int = field("How many of its latest runs failed in a row.")
    max_failures: int = field("How many of those disable it.")
    last_task = link(Task, models.Task, "last_task_id", "Its latest run.")

    @resolver(TaskConnection)
    @staticmethod
    async def runs(
        schedule: Parent[models.Schedule],
        info: Info,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Task]:
        """Its tasks, newest first. `taskCounts` counts them by status."""
        page = PageRequest(first, after, last, before)
        return await newest_first(info.context.actor, models.Task, page, origin_id=schedule.id)


ScheduleConnection = connection_of(Schedule)


@strawberry.input
class _ScheduleInput(AssignmentInput):
    description: str | None = field("What it is for.", default=UNSET)
    timezone: str | None = field("Like Europe/Berlin, and UTC at first.", default=UNSET)
    max_failures: int | None = field(
        "Failures in a row that disable it: 3 at first.", default=UNSET
    )
    enabled: bool | None = field("True at first. True also forgets its failures.", default=UNSET)


@strawberry.input(description="A new schedule.")
class CreateScheduleInput(_ScheduleInput):
    instance_id: ID = field(ON_INSTANCE)
    name: str = field("The title of its tasks.")
    cron: str = field(_CRON)
    prompt: str = field("What its tasks ask.")


@strawberry.input(description="Changes to a schedule. An omitted field is left alone.")
class UpdateScheduleInput(_ScheduleInput):
    id: ID = field("The schedule.")
    name: str | None = field("The title of its tasks.", default=UNSET)
    cron: str | None = field(_CRON, default=UNSET)
    prompt: str | None = field("What its tasks ask.", default=UNSET)
