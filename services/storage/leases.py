"""Leases: at most one replica at a time does a named job, and only it can write for that job."""

import math
import time
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime, timedelta

from tortoise.expressions import Subquery
from tortoise.queryset import QuerySet

from models import Lease, Replica
from models.base import new_id
from services.common.errors import SetupError, TransientError, write_failure
from services.storage.database import database_time, transactional

LEASE_SECONDS = 10
# A replica stops trusting its leases this long before the others may take them.
MARGIN_SECONDS = 1
DEAD_REPLICA_RETENTION = timedelta(hours=1)


def replicas_alive_at(now: datetime) -> QuerySet[Replica]:
    return Replica.filter(expires_at__gt=now)


class LeaseLostError(TransientError):
    """This replica's lease has expired or has passed to another replica."""


@dataclass(frozen=True)
class Fence:
    """A fencing token: this replica's claim to one lease, valid for one term."""

    name: str
    leases: "Leases"
    term: int

    def check(self) -> None:
        """Raise if the lease may have expired.

        Call this before any action outside the database, which no lock can guard.
        """
        if not self.leases.is_in_term(self.term):
            raise LeaseLostError(f"The lease of {self.name} has run out.")

    async def hold(self) -> None:
        """Lock the lease's row, or raise if the lease is lost.

        Begin each transaction with this, so that the lease cannot move until the transaction ends.
        """
        self.check()
        lease = Lease.filter(name=self.name, replica_id=self.leases.replica_id)
        if not await lease.select_for_update(no_key=True):  # a group commit may share it
            raise LeaseLostError(f"Another replica has the lease of {self.name}.")

    async def delete_lease(self) -> None:
        """Delete the lease, in the transaction that ends its job, so no later write succeeds."""
        await self.leases.release([self.name])


class Leases:
    """Claims, renews and releases this replica's leases.

    Expiry goes by the database's clock, so replicas' clocks need not agree.
    """

    def __init__(self, runtime: str) -> None:
        self.replica_id = new_id("replica")
        self.write_failure: Exception | None = None  # set while renewals find no way to write
        self._runtime = runtime
        self._term = 0  # increases after each lapse, as when the process was frozen
        self._trusted_until = 0.0
        self._is_alone = False

    def fence(self, name: str) -> Fence:
        return Fence(name, self, self._term)

    def is_in_term(self, term: int) -> bool:
        return term == self._term and time.monotonic() < self._trusted_until

    async def join(self, *, is_alone: bool) -> None:
        """Register this replica, and delete the rows of long-dead ones.

        With `is_alone`, it does not wait for a dead replica's leases, and its own never expire.
        """
        self._is_alone = is_alone
        now = await database_time()
        gone = (
            Replica.all()
            if is_alone
            else Replica.filter(expires_at__lt=now - DEAD_REPLICA_RETENTION)
        )
        await gone.delete()
        if other := await replicas_alive_at(now).exclude(runtime=self._runtime).first():
            raise SetupError(
                f"Another replica runs this database's instances in {other.runtime}, and this one "
                f"would run them in {self._runtime}. All replicas must use the same."
            )
        await self.renew()

    async def renew(self) -> None:
        """Extend all of this replica's leases with one write."""
        began = time.monotonic()
        expires_at = await database_time() + timedelta(seconds=LEASE_SECONDS)
        try:
            await self._extend_until(expires_at)
        except Exception as error:
            self.write_failure = write_failure(error)
            raise
        self.write_failure = None
        if not self.is_in_term(self._term):
            self._term += 1
        self._trusted_until = math.inf if self._is_alone else began + LEASE_SECONDS - MARGIN_SECONDS

    async def _extend_until(self, expires_at: datetime) -> None:
        if not await Replica.filter(id=self.replica_id).update(expires_at=expires_at):
            await Replica.create(id=self.replica_id, expires_at=expires_at, runtime=self._runtime)

    def _alive(self, now: datetime) -> QuerySet[Replica]:
        return Replica.all() if self._is_alone else replicas_alive_at(now)

    async def survey(self, now: datetime) -> tuple[int, dict[str, str]]:
        """How many replicas are alive, and which of them holds each lease."""
        alive = [id_ for (id_,) in await self._alive(now).values_list("id")]
        holders = await Lease.filter(replica_id__in=alive).values_list("name", "replica_id")
        return len(alive), dict(holders)

    async def is_eldest(self) -> bool:
        alive = self._alive(await database_time())
        return not await alive.filter(id__lt=self.replica_id).exists()

    @transactional
    async def claim(self, names: Collection[str], now: datetime) -> None:
        """Take those of the leases that are free or have run out."""
        alive = Subquery(self._alive(now).values("id"))
        lapsed = Lease.filter(name__in=list(names)).exclude(replica_id__in=alive)
        # Skip locked leases: another replica is claiming them, or their holder is still writing.
        free = [lease.name for lease in await lapsed.select_for_update(skip_locked=True)]
        await lapsed.filter(name__in=free).update(replica_id=self.replica_id)
        known = {name for (name,) in await Lease.filter(name__in=list(names)).values_list("name")}
        new = [Lease(name=name, replica_id=self.replica_id) for name in sorted({*names} - known)]
        await Lease.bulk_create(new, batch_size=500, ignore_conflicts=True)

    async def release(self, names: Collection[str]) -> None:
        await Lease.filter(name__in=list(names), replica_id=self.replica_id).delete()

    async def resign(self) -> None:
        """Free all of this replica's leases."""
        self._trusted_until = 0
        await Replica.filter(id=self.replica_id).delete()
