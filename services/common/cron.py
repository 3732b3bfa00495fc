"""Validates cron expressions and time zones, and computes the next run time."""

import re
import unicodedata
from datetime import UTC, datetime
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from cronsim import CronSim, CronSimError

from services.common.errors import BadInputError
from services.common.text import trim

MAX_LENGTH = 500
_ALIASES = {
    "@HOURLY": "0 * * * *",
    "@DAILY": "0 0 * * *",
    "@MIDNIGHT": "0 0 * * *",
    "@WEEKLY": "0 0 * * 0",
    "@MONTHLY": "0 0 1 * *",
    "@YEARLY": "0 0 1 1 *",
    "@ANNUALLY": "0 0 1 1 *",
}
_LOOKALIKES = str.maketrans({"\u2013": "-", "\u2014": "-", "\u2212": "-", "?": "*"})


def clean_cron(typed: str | None, field: str) -> str:
    text = unicodedata.normalize("NFKC", trim(typed or "")).upper().translate(_LOOKALIKES)
    text = re.sub(" ?([,/-]) ?", r"\1", " ".join(text.strip("\"'`").split()))
    text = _ALIASES.get(text, text)
    try:
        if len(text.split()) != 5 or len(text) > MAX_LENGTH:
            raise CronSimError("It needs five fields")
        if next_after(text, "UTC", datetime.now(UTC)) is None:
            raise CronSimError("That time never comes")
    except (CronSimError, ValueError) as error:
        raise BadInputError(
            f"`{field}` is not a cron expression. {error}. Write the minute, hour, day, month and "
            "weekday, like 0 9 * * 1-5.",
            field=field,
        ) from None
    return text


def clean_zone(typed: str | None, field: str) -> str:
    if zone := _zones().get(re.sub(r"\s*/\s*", "/", trim(typed or "")).lower().replace(" ", "_")):
        return zone
    raise BadInputError(
        f"`{field}` must be UTC or a zone's full name, like Europe/Berlin. An abbreviation or an "
        "offset does not say when the clocks change.",
        field=field,
    )


def next_after(cron: str, zone: str, moment: datetime) -> datetime | None:
    # Skip past times, which cronsim can return in the hour that repeats when DST ends.
    times = (due.astimezone(UTC) for due in CronSim(cron, moment.astimezone(ZoneInfo(zone))))
    return next((due for due in times if due > moment), None)


@cache
def _zones() -> dict[str, str]:
    named = {zone.lower(): zone for zone in available_timezones() if "/" in zone}
    return named | dict.fromkeys(("utc", "gmt", "z"), "UTC")
