"""Says in words when a cron expression fires, and where that is not what it seems to say."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime

from cronsim import CronSim

from services.common.cron import FIELDS, CronField, values_of

MAX_LISTED = 8

_STEP = re.compile(r"([^/]+)/(\d+)")


def describe_cron(cron: str, zone: str) -> str:
    """Describe the times at which it really fires, so with no step that starts over early."""
    texts = cron.split()
    fields = [
        ",".join(_plain(term, field) for term in text.split(","))
        for text, field in zip(texts, FIELDS, strict=True)
    ]
    if fields[2] != texts[2] and fields[4] != "*":  # a star there changes how they combine
        fields[2] = texts[2]
    if fields[4] != texts[4] and fields[2] != "*":
        fields[4] = texts[4]
    return f"{CronSim(' '.join(fields), datetime.now(UTC)).explain()} ({zone})"


def cron_warnings(cron: str) -> list[str]:
    texts = cron.split()
    warnings = [
        warning
        for text, field in zip(texts, FIELDS, strict=True)
        for term in text.split(",")
        for warning in _about_step(term, field)
    ]
    if not (texts[2].startswith("*") or texts[4].startswith("*")):
        warnings.append("It has both a day of the month and a weekday, and fires on either.")
    if texts[0] == "*" and texts[1] != "*":
        warnings.append("It fires every minute of those hours. For once an hour, begin with 0.")
    return warnings


def _about_step(term: str, field: CronField) -> Iterator[str]:
    if not _is_misleading(term, field):
        return
    values = [str(value) for value in values_of(term, field)]
    listed = ", ".join([*values[:3], "…", values[-1]] if len(values) > MAX_LISTED else values)
    yield (
        f"{term} does not mean every {int(term.partition('/')[2])} {field.unit}s. The count starts "
        f"over each {field.period}, so it means the {field.name}{'s' * (len(values) > 1)} {listed}."
    )


def _is_misleading(term: str, field: CronField) -> bool:
    """Whether a step gives uneven gaps where it wraps around, or is never taken at all."""
    if not (found := _STEP.fullmatch(term)) or "L" in found[1].replace("JUL", "") or "#" in term:
        return False
    step, values = int(found[2]), values_of(term, field)
    if "-" in found[1] and values_of(found[1], field) != values_of("*", field):
        return len(values) == 1 and len(values_of(found[1], field)) > 1
    if field.period == "month":  # whose length varies
        return step > 1
    return field.count % step != 0


def _plain(term: str, field: CronField) -> str:
    values = values_of(term, field) if _is_misleading(term, field) else []
    return ",".join(map(str, values)) if 0 < len(values) <= MAX_LISTED + 1 else term
