"""The fields of everything that runs by a cron expression."""

import strawberry
from strawberry import Parent

import models
from schema.common.describe import resolver
from services.common import cron_words

Timed = models.Schedule | models.SnapshotSchedule


@strawberry.type
class CronInWords:
    """The fields that explain `cron`."""

    @resolver()
    @staticmethod
    def cron_description(schedule: Parent[Timed]) -> str:
        """When it fires, in English, like `At 09:00 on Saturday and Sunday (UTC)`."""
        return cron_words.describe_cron(schedule.cron, schedule.timezone)

    @resolver()
    @staticmethod
    def cron_warnings(schedule: Parent[Timed]) -> list[str]:
        """Where `cron` does not do what it seems to, as with `*/90` for the minute."""
        return cron_words.cron_warnings(schedule.cron)
