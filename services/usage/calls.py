"""Reads the stored model calls, and tells this replica's observers of each that ends."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any

from tortoise.functions import Avg, Count

from models import ChildRun, ModelCall, ModelCallOutcome, ProviderKind, ProviderState, Turn
from models.base import first_id_at
from services.access.actor import Actor
from services.access.rows import newest_first
from services.common.model_ids import without_model_ids
from services.storage.paging import Page, PageRequest, paginate

RECENT = timedelta(hours=1)


@dataclass(frozen=True)
class CallStats:
    """A provider's recent calls. The times are the means of those that completed."""

    calls: int = 0
    failures: int = 0
    first_token_ms: int | None = None
    duration_ms: int | None = None


@dataclass(frozen=True)
class ModelCalls:
    """Lists calls, within what the viewer may see."""

    observers: list[Callable[[ModelCall], None]] = field(default_factory=list)

    async def page(self, actor: Actor, page: PageRequest, **wanted: Any) -> Page[ModelCall]:
        wanted["model"] = wanted["model"] and without_model_ids(wanted["model"]).strip()[:500]
        return await newest_first(actor, ModelCall, page, **wanted)

    async def of_work(self, work: Turn | ChildRun, page: PageRequest) -> Page[ModelCall]:
        """Page a visible turn's or child run's own calls."""
        if isinstance(work, Turn):
            return await paginate(ModelCall.filter(turn_id=work.id, child_run_id=None), page)
        return await paginate(ModelCall.filter(child_run_id=work.id), page)

    async def recent_stats(self, states: Sequence[ProviderState]) -> list[CallStats | None]:
        since = first_id_at(ModelCall.id_prefix, datetime.now(UTC) - RECENT)
        workspace_ids = list(
            {each.workspace_id for each in states if each.kind is ProviderKind.MODEL}
        )
        calls = ModelCall.filter(workspace_id__in=workspace_ids, id__gte=since).annotate(
            count=Count("id"), first=Avg("first_token_ms"), whole=Avg("duration_ms")
        )
        columns = ("workspace_id", "provider", "outcome")
        groups = await calls.group_by(*columns).values_list(*columns, "count", "first", "whole")

        def stats_of(state: ProviderState) -> CallStats:
            own = {row[2]: row[3:] for row in groups if row[:2] == (state.workspace_id, state.name)}
            _, *times = own.get(ModelCallOutcome.COMPLETED, (0, None, None))
            return CallStats(
                sum(count for count, *_ in own.values()),
                own.get(ModelCallOutcome.FAILED, (0,))[0],
                *(None if time is None else round(time) for time in times),
            )

        return [stats_of(state) if state.kind is ProviderKind.MODEL else None for state in states]
