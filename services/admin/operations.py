"""Information about this server, and statistics of the whole installation."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime
from enum import StrEnum

from tortoise import connections

from models import (
    AuditEntry,
    Instance,
    Lease,
    Message,
    Session,
    Turn,
    TurnStatus,
    User,
    Workspace,
)
from services.access.actor import Actor
from services.adapters.backends.interface import Backend
from services.adapters.openclaw.package import OPENCLAW_VERSION
from services.common.limits import Limits
from services.common.version import VERSION
from services.events.wakeups import Wakeups
from services.fleet.links import Links
from services.storage.database import database_time, uses_postgres
from services.storage.leases import Leases, replicas_alive_at


class BackendKind(StrEnum):
    """Where instances run."""

    LOCAL = "local"
    KUBERNETES = "kubernetes"


class DatabaseKind(StrEnum):
    """Which database the installation uses."""

    SQLITE = "sqlite"
    POSTGRESQL = "postgresql"


@dataclass(frozen=True)
class ServerFacts:
    """This replica's versions, uptime and limits."""

    version: str
    openclaw_version: str
    backend: BackendKind
    replica_id: str
    started_at: datetime
    uptime_seconds: int
    active_sessions: int
    memory_bytes: int | None
    limits: Limits


@dataclass(frozen=True)
class ReplicaShare:
    """A live replica, and the number of instances that it owns."""

    id: str
    instance_count: int


@dataclass(frozen=True)
class Totals:
    """Row counts, database size and replicas of the whole installation."""

    workspaces: int
    users: int
    instances: int
    sessions: int
    turns: int
    running_turns: int
    queued_turns: int
    messages: int
    audit_entries: int
    database: DatabaseKind
    database_bytes: int
    replicas: list[ReplicaShare]


@dataclass(frozen=True)
class Operations:
    """Reports on this replica and on the installation."""

    backend: Backend
    leases: Leases
    wakeups: Wakeups
    links: Links
    limits: Limits
    started_at: datetime = field(default_factory=lambda: datetime.now(UTC))

    @property
    def replica_id(self) -> str:
        return self.leases.replica_id

    @property
    def owned_instance_count(self) -> int:
        return self.links.owned_count

    @property
    def is_broker_connected(self) -> bool:
        return self.wakeups.is_connected

    async def facts(self, actor: Actor) -> ServerFacts:
        return ServerFacts(
            version=VERSION,
            openclaw_version=OPENCLAW_VERSION,
            backend=BackendKind(self.backend.name),
            replica_id=self.leases.replica_id,
            started_at=self.started_at,
            uptime_seconds=max(int((datetime.now(UTC) - self.started_at).total_seconds()), 0),
            # A session runs one turn at a time.
            active_sessions=await actor.turns().filter(status=TurnStatus.RUNNING).count(),
            memory_bytes=_memory_bytes() if actor.user.is_admin else None,
            limits=self.limits,
        )

    async def totals(self, actor: Actor) -> Totals:
        actor.require_admin("read the server's statistics")
        return Totals(
            workspaces=await Workspace.all().count(),
            users=await User.all().count(),
            instances=await Instance.all().count(),
            sessions=await Session.all().count(),
            turns=await Turn.all().count(),
            running_turns=await Turn.filter(status=TurnStatus.RUNNING).count(),
            queued_turns=await Turn.filter(status=TurnStatus.QUEUED).count(),
            messages=await Message.all().count(),
            audit_entries=await AuditEntry.all().count(),
            database=DatabaseKind.POSTGRESQL if uses_postgres() else DatabaseKind.SQLITE,
            database_bytes=await _database_bytes(),
            replicas=await live_replicas(),
        )


async def live_replicas() -> list[ReplicaShare]:
    alive = replicas_alive_at(await database_time()).order_by("id")
    held = Counter(holder for (holder,) in await Lease.all().values_list("replica_id"))
    return [ReplicaShare(id_, held[id_]) for (id_,) in await alive.values_list("id")]


async def _database_bytes() -> int:
    (row,) = await connections.get("default").execute_query_dict(
        "SELECT pg_database_size(current_database()) AS size"
        if uses_postgres()
        else "SELECT page_count * page_size AS size FROM pragma_page_count(), pragma_page_size()"
    )
    return int(row["size"])


def _memory_bytes() -> int:
    import psutil  # imported late, so that an idle server need not load it

    return psutil.Process().memory_info().rss
