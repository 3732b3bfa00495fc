"""Leases: at most one replica at a time does a named job, and only it can write for that job."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from tortoise.expressions import Subquery

from models import Lease, Replica
from models.base import new_id
from services.database import transactional

LEASE_TIME = timedelta(seconds=10)


class LeaseLostError(Exception):
    pass


@dataclass(frozen=True)
class Fence:
    name: str
    replica_id: str

    async def hold(self) -> None:
        """Begin each transaction with this: the lease then cannot move until it has ended."""
        lease = Lease.filter(name=self.name, replica_id=self.replica_id).select_for_update()
        if not await lease:
            raise LeaseLostError(self.name)


class Leases:
    def __init__(self) -> None:
        self.replica_id = new_id("replica")

    def fence(self, name: str) -> Fence:
        return Fence(name, self.replica_id)

    async def renew(self) -> None:
        """One write keeps all of this replica's leases."""
        expires_at = datetime.now(UTC) + LEASE_TIME
        if not await Replica.filter(id=self.replica_id).update(expires_at=expires_at):
            await Replica.create(id=self.replica_id, expires_at=expires_at)

    async def holders(self) -> dict[str, str]:
        """Which live replica holds each lease."""
        return dict(await Lease.filter(replica_id__in=_alive()).values_list("name", "replica_id"))

    @transactional
    async def claim(self, names: Collection[str]) -> None:
        """Take those of the leases that are free or have run out."""
        lapsed = Lease.filter(name__in=list(names)).exclude(replica_id__in=_alive())
        await lapsed.update(replica_id=self.replica_id)
        leases = [Lease(name=name, replica_id=self.replica_id) for name in sorted(names)]
        await Lease.bulk_create(leases, batch_size=500, ignore_conflicts=True)

    async def release(self, names: Collection[str]) -> None:
        await Lease.filter(name__in=list(names), replica_id=self.replica_id).delete()

    async def resign(self) -> None:
        """Free all of this replica's leases."""
        await Replica.filter(id=self.replica_id).delete()

    async def dismiss_others(self) -> None:
        """For a server that knows it is alone, and need not wait for a dead one's time to pass."""
        await Replica.exclude(id=self.replica_id).delete()


def _alive() -> Subquery:
    return Subquery(Replica.filter(expires_at__gt=datetime.now(UTC)).values("id"))
