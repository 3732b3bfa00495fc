"""Reports on a month's usage, limited to what the viewer may see."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from enum import StrEnum
from typing import Any

from tortoise.queryset import QuerySet

from models import Agent, DailyUsage, Instance, User, Workspace
from models.base import Entity
from services.access.actor import Actor
from services.access.rows import conditions_for
from services.common.model_ids import without_model_ids
from services.storage.paging import PageRequest
from services.usage.totals import Month, Totals, total_of, totals_by


class UsageDimension(StrEnum):
    USER = "user_id"
    WORKSPACE = "workspace_id"
    INSTANCE = "instance_id"
    AGENT = "agent_id"
    MODEL = "model"


_NAMES: dict[UsageDimension, tuple[type[Entity], str]] = {
    UsageDimension.USER: (User, "username"),
    UsageDimension.WORKSPACE: (Workspace, "name"),
    UsageDimension.INSTANCE: (Instance, "display_name"),
    UsageDimension.AGENT: (Agent, "display_name"),
}


@dataclass(frozen=True)
class Day:
    """One day's usage."""

    date: date
    totals: Totals


@dataclass(frozen=True)
class Share:
    """The usage of one user, workspace, instance, agent or model in a breakdown."""

    key: str | None
    name: str | None
    totals: Totals
    instance_id: str | None  # of an agent, since every instance has one named Main


@dataclass(frozen=True)
class Report:
    """A month's filtered usage rows, which are summed on demand."""

    actor: Actor
    month: Month
    rows: QuerySet[DailyUsage]

    async def totals(self) -> Totals:
        return await total_of(self.rows)

    async def days(self) -> list[Day]:
        totals = await totals_by(self.rows, "day")
        return [Day(day, totals.get(day, Totals())) for day in self.month.days()]

    async def breakdown(self, by: UsageDimension, first: int | None) -> list[Share]:
        size, totals = PageRequest(first).size(), await totals_by(self.rows, by.value)
        keys = sorted(totals, key=lambda k: (-totals[k].cost_nano_usd, -totals[k].tokens, k))[:size]
        names = {key: key for key in keys}
        if by in _NAMES:
            model, column = _NAMES[by]
            names = dict(await self.actor.rows(model).filter(id__in=keys).values_list("id", column))
        instances: dict[str, str] = {}
        if by is UsageDimension.AGENT:
            agents = self.actor.agents().filter(id__in=keys)
            instances = dict(await agents.values_list("id", "instance_id"))
        return [
            Share(key or None, names.get(key) or None, totals[key], instances.get(key))
            for key in keys
        ]


async def report(actor: Actor, month: str | None, **wanted: Any) -> Report:
    period = Month.parse(month)
    wanted["model"] = wanted["model"] and without_model_ids(wanted["model"]).strip()[:500]
    rows = actor.usage().filter(**await conditions_for(actor, **wanted))
    return Report(actor, period, period.of(rows))


async def this_month_on_instances(wanted: Sequence[tuple[Actor, str]]) -> list[Totals]:
    """Sum a batch of instances' usage. A batch comes from one operation, and so has one actor."""
    actor, ids = wanted[0][0], [instance_id for _, instance_id in wanted]
    rows = Month.parse(None).of(actor.usage().filter(instance_id__in=ids))
    totals = await totals_by(rows, "instance_id")
    return [totals.get(instance_id, Totals()) for instance_id in ids]
