"""Adds up usage by the day, and checks it against the quotas."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from enum import StrEnum

from tortoise.expressions import F, Q
from tortoise.queryset import QuerySet

from models import DailyUsage, Owned, Quota, Session
from services.adapters.gateway.updates import Usage
from services.adapters.openclaw.config import OFFLINE_MODEL
from services.common.errors import QuotaExceededError
from services.events.kinds import QuotaNeared, QuotaReached
from services.events.workspace_events import WorkspaceEvents
from services.usage.prices import repriced
from services.usage.totals import Month, Totals, total_of


@dataclass(frozen=True)
class Payer:
    """Whom usage is charged to. Without a user, it is the instance's alone."""

    workspace_id: str
    instance_id: str
    user_id: str | None = None
    agent_id: str | None = None

    @classmethod
    def of(cls, session: Session, agent_id: str | None) -> "Payer":
        return cls(session.workspace_id, session.instance_id, session.user_id, agent_id)


class QuotaState(StrEnum):
    OK = "ok"
    NEAR = "near"
    REACHED = "reached"


@dataclass(frozen=True)
class QuotaUse:
    """A quota and the usage that counts against it in one month."""

    quota: Quota
    month: Month
    used: Totals

    @property
    def _shares(self) -> list[tuple[int, int]]:
        tokens = (self.used.tokens, self.quota.monthly_tokens)
        cost = (self.used.cost_nano_usd, self.quota.monthly_nano_usd)
        return [(used, limit) for used, limit in (tokens, cost) if limit is not None]

    @property
    def percent_used(self) -> float:
        return max((100 * used / most if most else 100 for used, most in self._shares), default=0)

    @property
    def state(self) -> QuotaState:
        if any(used >= limit for used, limit in self._shares):
            return QuotaState.REACHED
        is_near = self.percent_used >= self.quota.warn_at_percent
        return QuotaState.NEAR if is_near else QuotaState.OK


async def quota_use_of(quota: Quota) -> QuotaUse:
    ids = {name: getattr(quota, name) for name in ("workspace_id", "instance_id", "user_id")}
    month = Month.current()
    rows = DailyUsage.filter(**{name: id_ for name, id_ in ids.items() if id_})
    return QuotaUse(quota, month, await total_of(month.of(rows)))


async def quota_refusal(work: Session | Owned) -> QuotaExceededError | None:
    """Return the error for the first exhausted quota that applies to the work, or None."""
    return await refusal_by(await quotas_over(work))


async def refusal_by(quotas: Iterable[Quota]) -> QuotaExceededError | None:
    for quota in quotas:
        if quota.monthly_tokens is None and quota.monthly_nano_usd is None:
            continue
        if (standing := await quota_use_of(quota)).state is QuotaState.REACHED:
            whose = "user" if quota.user_id else "instance" if quota.instance_id else "workspace"
            return QuotaExceededError(
                f"The {whose}'s quota for {standing.month} is used up. Wait for the next month, "
                "or have it raised with `setQuota`.",
                quotaId=quota.id,
                resetsAt=standing.month.end.isoformat(),
            )
    return None


async def require_quota(work: Session | Owned) -> None:
    if refusal := await quota_refusal(work):
        raise refusal


async def billable(workspace_id: str, report: Usage, *, uses_gateway: bool) -> Usage:
    """Return what counts of an agent's report of a run. The gateway counts its own calls."""
    if uses_gateway and report.model != OFFLINE_MODEL:
        return Usage(
            report.model, context_tokens=report.context_tokens, context_window=report.context_window
        )
    return await repriced(workspace_id, report)


@dataclass(frozen=True)
class Meter:
    """Adds usage to the daily rows, and publishes an event when a quota is neared or reached."""

    workspace_events: WorkspaceEvents

    async def count(self, payer: Payer, usage: Usage, **runs: int) -> None:
        """Add usage to today's row, and check the quotas that apply.

        Call it once in a transaction, before any write to the workspace's stream (lock order).
        """
        key = {
            "day": datetime.now(UTC).date(),
            "workspace_id": payer.workspace_id,
            "instance_id": payer.instance_id,
            "agent_id": payer.agent_id or "",
            "user_id": payer.user_id or "",
            "model": usage.model or "",
        }
        figures = {name: getattr(usage, name, runs.get(name, 0)) for name in asdict(Totals())}
        if not (increases := {name: F(name) + value for name, value in figures.items() if value}):
            return
        if not await DailyUsage.filter(**key).update(**increases):
            await DailyUsage.bulk_create([DailyUsage(**key)], ignore_conflicts=True)
            await DailyUsage.filter(**key).update(**increases)
        # Lock the quotas, so that of two calls that end at once, the second sees the first's usage.
        for quota in await quotas_over(payer).select_for_update() if usage.tokens else ():
            await self.announce(quota, payer.workspace_id)

    async def announce(self, quota: Quota, workspace_id: str) -> None:
        """Publish that a quota is neared or reached, if its state or the month has changed."""
        standing = await quota_use_of(quota)
        mark = f"{standing.month} {standing.state}"
        if mark == quota.announced:
            return
        await Quota.filter(id=quota.id).update(announced=mark)
        if standing.state is QuotaState.REACHED:
            reached = QuotaReached(quota_id=quota.id, user_id=quota.user_id)
            self.workspace_events.publish(workspace_id, quota.instance_id, reached)
        elif standing.state is QuotaState.NEAR:
            neared = QuotaNeared(
                quota_id=quota.id, user_id=quota.user_id, percent_used=standing.percent_used
            )
            self.workspace_events.publish(workspace_id, quota.instance_id, neared)


def quotas_over(work: Session | Owned | Payer) -> QuerySet[Quota]:
    return Quota.filter(
        Q(workspace_id=work.workspace_id) | Q(workspace_id=None, user_id=work.user_id or ""),
        Q(instance_id=None) | Q(instance_id=work.instance_id),
        Q(user_id=None) | Q(user_id=work.user_id),
    ).order_by("id")
