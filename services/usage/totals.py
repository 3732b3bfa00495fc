"""Calendar months, and sums over the daily usage rows."""

import re
from dataclasses import dataclass, fields
from datetime import UTC, date, datetime, timedelta
from typing import Any, Self

from tortoise.functions import Sum
from tortoise.queryset import QuerySet

from models import DailyUsage
from services.common.errors import BadInputError
from services.common.text import trim


@dataclass(frozen=True)
class Month:
    """A calendar month in UTC."""

    first_day: date

    @classmethod
    def current(cls) -> Self:
        return cls(datetime.now(UTC).date().replace(day=1))

    @classmethod
    def parse(cls, typed: str | None) -> Self:
        if typed is None:
            return cls.current()
        if match := re.fullmatch(r"(2[0-9]{3})[-/](0?[1-9]|1[0-2])", trim(typed)):
            return cls(date(int(match[1]), int(match[2]), 1))
        raise BadInputError("Write `month` like 2026-04.", field="month")

    def __str__(self) -> str:
        return f"{self.first_day:%Y-%m}"

    @property
    def end(self) -> datetime:
        later = self.first_day + timedelta(days=31)
        return datetime(later.year, later.month, 1, tzinfo=UTC)

    def days(self) -> list[date]:
        count = (self.end.date() - self.first_day).days
        return [self.first_day + timedelta(days=offset) for offset in range(count)]

    def of(self, rows: QuerySet[DailyUsage]) -> QuerySet[DailyUsage]:
        return rows.filter(day__gte=self.first_day, day__lt=self.end.date())


@dataclass(frozen=True)
class Totals:
    """Summed usage. Each field has the name of a column of `DailyUsage`."""

    requests: int = 0
    child_runs: int = 0
    model_calls: int = 0
    input_tokens: int = 0
    output_tokens: int = 0
    cache_read_tokens: int = 0
    cache_write_tokens: int = 0
    cost_nano_usd: int = 0
    estimated_calls: int = 0
    unpriced_calls: int = 0

    @property
    def tokens(self) -> int:
        cached = self.cache_read_tokens + self.cache_write_tokens
        return self.input_tokens + self.output_tokens + cached


_SUMS = {f"sum_{field.name}": field.name for field in fields(Totals)}


async def total_of(rows: QuerySet[DailyUsage]) -> Totals:
    (sums,) = await _summed(rows).values_list(*_SUMS)
    return Totals(*(int(value or 0) for value in sums))


async def totals_by(rows: QuerySet[DailyUsage], column: str) -> dict[Any, Totals]:
    groups = await _summed(rows).group_by(column).values_list(column, *_SUMS)
    return {key: Totals(*map(int, sums)) for key, *sums in groups}


def _summed(rows: QuerySet[DailyUsage]) -> QuerySet[DailyUsage]:
    return rows.annotate(**{alias: Sum(column) for alias, column in _SUMS.items()})
