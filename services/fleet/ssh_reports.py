"""Statistics and events of SSH connections, per instance and across all visible instances."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from tortoise.expressions import Subquery
from tortoise.functions import Count

from models import AuditEntry, AuditEventType, Instance, SshConnectionState
from services.access.actor import Actor
from services.adapters.gateway.link_records import LinkFigures
from services.fleet.links import Links
from services.storage.paging import MAX_PAGE_SIZE, Page, PageRequest, paginate

HOUR, DAY = 3600, 86_400
UPTIME_BUCKETS = (
    ("< 1h", 0),
    ("1-6h", HOUR),
    ("6-24h", 6 * HOUR),
    ("1-7d", DAY),
    ("> 7d", 7 * DAY),
)
RECONNECTIONS_SPAN = timedelta(days=1)
SSH_EVENT_TYPES = (
    AuditEventType.CONNECTION,
    AuditEventType.CONNECTION_FAILED,
    AuditEventType.DISCONNECTION,
    AuditEventType.RECONNECTION,
    AuditEventType.KEY_ROTATION,
    AuditEventType.FINGERPRINT_MISMATCH,
    AuditEventType.IP_RESTRICTED,
    AuditEventType.HEALTH_CHECK,
    AuditEventType.TUNNEL_STATUS,
)


@dataclass(frozen=True)
class UptimeBucket:
    """The number of connections whose uptime is in one range."""

    label: str
    from_seconds: int
    count: int


@dataclass(frozen=True)
class HealthRate:
    """The share of an instance's health checks that passed."""

    instance_id: str
    success_rate: float
    total_checks: int


@dataclass(frozen=True)
class ReconnectionCount:
    """How often an instance has reconnected."""

    instance_id: str
    count: int


@dataclass(frozen=True)
class SshMetrics:
    """SSH statistics across the instances that the viewer may see."""

    uptime_buckets: list[UptimeBucket]
    health_rates: list[HealthRate]
    reconnection_counts: list[ReconnectionCount]


class SshReports:
    """Reports on SSH connections, from the links' statistics and the audit log."""

    def __init__(self, links: Links) -> None:
        self._links = links

    async def figures(self, instances: Sequence[Instance]) -> list[LinkFigures]:
        figures = await self._links.figures({instance.id for instance in instances})
        return [figures.get(instance.id) or LinkFigures() for instance in instances]

    async def events(self, instance: Instance, page: PageRequest) -> Page[AuditEntry]:
        entries = AuditEntry.filter(instance_id=instance.id, event_type__in=SSH_EVENT_TYPES)
        return await paginate(entries, page, descending=True)

    async def overview(self, actor: Actor) -> Counter[SshConnectionState]:
        by_state = actor.instances().annotate(count=Count("id")).group_by("ssh_state")
        return Counter(dict(await by_state.values_list("ssh_state", "count")))

    async def metrics(self, actor: Actor, since: datetime | None) -> SshMetrics:
        figures = await self._links.figures(
            {i for (i,) in await actor.instances().values_list("id")}
        )
        uptimes = Counter(
            max(start for _, start in UPTIME_BUCKETS if start <= link.uptime_seconds)
            for link in figures.values()
            if link.connected_at
        )
        rates = [
            HealthRate(instance_id, link.success_rate, link.total_checks)
            for instance_id, link in figures.items()
            if link.total_checks
        ]
        reconnections = (
            await AuditEntry.filter(
                event_type=AuditEventType.RECONNECTION,
                created_at__gte=since or datetime.now(UTC) - RECONNECTIONS_SPAN,
                instance_id__in=Subquery(actor.instances().values("id")),
            )
            .annotate(count=Count("id"))
            .group_by("instance_id")
            .order_by("-count", "instance_id")
            .limit(MAX_PAGE_SIZE)
            .values_list("instance_id", "count")
        )
        return SshMetrics(
            [UptimeBucket(label, start, uptimes[start]) for label, start in UPTIME_BUCKETS],
            sorted(rates, key=lambda rate: (rate.success_rate, rate.instance_id))[:MAX_PAGE_SIZE],
            [ReconnectionCount(*row) for row in reconnections],
        )
