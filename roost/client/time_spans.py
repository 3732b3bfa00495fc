"""Reads time spans such as `90d` and `1h 30m`, and moments that are given as a span or a date."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from roost.client.output import CommandError, ExitCode

_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86_400),
    **dict.fromkeys(("w", "week", "weeks"), 7 * 86_400),
    **dict.fromkeys(("y", "year", "years"), 365 * 86_400),
}
MAX_SECONDS = 50 * _SECONDS["y"]
_PART = r"\s*([0-9]{1,12}(?:\.[0-9]{1,6})?)\s*([A-Za-z]+)"


def seconds_in(typed: str, option: str) -> int:
    if (seconds := _parse_span(typed)) is None:
        raise CommandError(
            f"`{option}` must be a time span with a unit, like 45s, 30m, 12h or 7d.", ExitCode.USAGE
        )
    return seconds


def moment_in(typed: str, option: str) -> datetime:
    """Read a span from now, or an ISO date or time, which without a zone is a local one."""
    if (seconds := _parse_span(typed)) is not None:
        return datetime.now(UTC) + timedelta(seconds=seconds)
    with suppress(ValueError, OverflowError):
        return datetime.fromisoformat(typed.strip()).astimezone(UTC)
    raise CommandError(
        f"`{option}` must be a time span like 12h or 90d, or a date like 2030-01-31.",
        ExitCode.USAGE,
    )


def _parse_span(typed: str) -> int | None:
    if not re.fullmatch(f"(?:{_PART})+", typed.strip()):
        return None
    parts = re.findall(_PART, typed)
    if any(unit == "M" or unit.lower() not in _SECONDS for _, unit in parts):  # M may mean months
        return None
    seconds = round(sum(float(count) * _SECONDS[unit.lower()] for count, unit in parts))
    return seconds if seconds <= MAX_SECONDS else None
