"""Validates cron expressions and time zones, and computes the next run time."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from cronsim import CronSim, CronSimError
from cronsim.cronsim import Field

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
_LOOKALIKES = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-") | {"?": "*", "\u2217": "*"}
)
_WEEKDAYS = "SUNDAY MONDAY TUESDAY WEDNESDAY THURSDAY FRIDAY SATURDAY"
_MONTHS = "JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER"
_QUOTES = "\"'`\u201c\u201d\u201e\u2018\u2019"
_RANGE = re.compile(r"(\w+)-(\w+)(?:/(\d+))?")
_HOW_TO = "Write the minute, hour, day, month and weekday, like 0 9 * * 1-5."


@dataclass(frozen=True)
class CronField:
    """One of an expression's five fields. Its values start over with each `period`."""

    parser: Field
    name: str
    unit: str
    period: str
    first: int
    count: int
    words: str = ""  # that may stand for its values


FIELDS = (
    CronField(Field.MINUTE, "minute", "minute", "hour", 0, 60),
    CronField(Field.HOUR, "hour", "hour", "day", 0, 24),
    CronField(Field.DAY, "day", "day", "month", 1, 31),
    CronField(Field.MONTH, "month", "month", "year", 1, 12, _MONTHS),
    CronField(Field.DOW, "weekday", "day", "week", 0, 7, _WEEKDAYS),
)


def clean_cron(typed: str | None, field: str) -> str:
    text = unicodedata.normalize("NFKC", trim(typed or "")).upper().translate(_LOOKALIKES)
    text = re.sub(r" ?([,-]|/(?= ?\d)) ?", r"\1", " ".join(text.strip(_QUOTES).split()))
    try:
        if len(text) > MAX_LENGTH:
            raise CronSimError(f"It has over {MAX_LENGTH} characters")
        fields = _five_fields(_ALIASES.get(f"@{text.removeprefix('@')}", text))
        text = " ".join(map(_clean_field, fields, FIELDS))
        if next_after(text, "UTC", datetime.now(UTC)) is None:
            raise CronSimError("That time never comes")
    except (CronSimError, ValueError) as error:
        raise BadInputError(
            f"`{field}` is not a cron expression. {error}. {_HOW_TO}", field=field
        ) from None
    return text


def values_of(term: str, field: CronField) -> list[int]:
    """List the values that a term stands for. Sunday is 0."""
    values = (value for value in field.parser.parse(term) if isinstance(value, int))
    return sorted({(value - field.first) % field.count + field.first for value in values})


def _five_fields(text: str) -> list[str]:
    if text.startswith(("TZ=", "CRON_TZ=")):
        raise CronSimError("Its zone belongs in `timezone`")
    if len(fields := text.split()) == 5:
        return fields
    if len(fields) in (6, 7) and re.fullmatch(r"[\d*,/#L()-]+|[A-Z]{3}([-,#]\S+)?", fields[5]):
        raise CronSimError(
            f"It has {len(fields)} fields. Leave out the seconds and the year, and name the "
            "weekdays, since programs with those fields number them differently"
        )
    raise CronSimError("It needs five fields, and no command")


def _clean_field(text: str, field: CronField) -> str:
    def short_name(word: re.Match[str]) -> str:
        names = (name for name in field.words.split() if name.startswith(word[1]))
        return next((name[:3] for name in names), word[0])

    text = re.sub(r"([A-Z]{3,})\.?", short_name, text)
    if field.parser is Field.DOW:
        text = text.replace("WEEKDAYS", "MON-FRI").replace("WEEKENDS", "SAT,SUN")
        text = re.sub(r"(\d|[A-Z]{3})#?L", lambda day: f"{field.parser.int(day[1])}L", text)
    return ",".join(_unwrapped(term, field) for term in text.split(","))


def _unwrapped(term: str, field: CronField) -> str:
    """Rewrite a range that passes the end of its field, like SAT-SUN or 22-2, as one cron takes."""
    if not (found := _RANGE.fullmatch(term)):
        return term
    start, end = field.parser.int(found[1]), field.parser.int(found[2])
    if start <= end or not int(found[3] or 1):
        return term
    last = field.first + field.count - 1
    values = [*range(start, last + 1), *range(field.first, end + 1)]
    if found[3] or field.words:
        names = [name[:3] for name in field.words.split()] if not found[1].isdigit() else []
        taken = values[:: int(found[3] or 1)]
        return ",".join(names[value - field.first] if names else str(value) for value in taken)
    spans = ((start, last), (field.first, end))
    return ",".join(f"{low}-{high}" if low < high else str(low) for low, high in spans)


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
