"""Takes this replica's share of the instances, and runs a worker for each."""

import asyncio
import math
import random
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass

from models import OPEN_TURN_STATUSES, Errand, Instance, Terminal, Turn, TurnStatus
from services.adapters.backends.interface import Backend, InstanceRef
from services.automation.scheduler import instances_with_work
from services.common.concurrency import Signal, Supervisor, end_tasks
from services.common.errors import NotFoundError, TransientError
from services.events.topics import (
    FLEET_TOPIC,
    operations_topic,
    reconcile_topic,
    terminal_topic,
    turns_topic,
    work_topic,
)
from services.events.wakeups import Wakeups
from services.fleet.links import Links
from services.fleet.records import InstanceRecords
from services.lifecycle.schedules import instances_with_operations
from services.storage.database import database_time, uses_postgres
from services.storage.leases import Fence, Leases
from services.storage.stalls import keep_ending_stalled_transactions
from services.workers.instance import InstanceWorker

SWEEP_SECONDS = 2
HANDED_OVER_PER_SWEEP = 20
RESIGN_SECONDS = 5


@dataclass
class _Worker:
    task: asyncio.Task[None]
    fence: Fence
    generation: int


class InstanceOwnership:
    """Balances instances across replicas with leases, and runs a worker for each one held here.

    A periodic sweep claims free instances up to an equal share, releases idle ones beyond it, and
    makes up for lost wake-ups.
    """

    def __init__(
        self,
        leases: Leases,
        worker: InstanceWorker,
        backend: Backend,
        records: InstanceRecords,
        links: Links,
        wakeups: Wakeups,
    ) -> None:
        self._leases = leases
        self._worker = worker
        self._backend = backend
        self._records = records
        self._links = links
        self._wakeups = wakeups
        self._tasks = Supervisor()
        self._workers: dict[str, _Worker] = {}
        self._open_turns: dict[str, str] = {}  # turn id to instance id, at the last sweep

    async def start(self) -> None:
        """Claim instances before the first request is served, so that it sees no stale status."""
        # Renew in a separate task, since a sweep that claims many instances takes a while.
        self._tasks.keep_running("renew leases", self._keep_renewing)
        await self._sweep()
        self._tasks.keep_running("watch the backend", lambda: self._backend.watch(self._wake))
        if uses_postgres():
            self._tasks.keep_running("end stalled transactions", keep_ending_stalled_transactions)
        self._tasks.keep_running("share out instances", self._keep_sweeping)
        self._wakeups.send(FLEET_TOPIC)

    async def stop(self, drain_seconds: float) -> None:
        """Let model calls finish, stop the workers, and release every lease. Idempotent."""
        await self._worker.drain(drain_seconds)
        await self._tasks.close()
        self._workers.clear()
        with suppress(Exception):  # without a database, the leases run out by themselves
            async with asyncio.timeout(RESIGN_SECONDS):
                await self._leases.resign()
        self._wakeups.send(FLEET_TOPIC)

    async def _keep_renewing(self) -> None:
        while True:
            await asyncio.sleep(SWEEP_SECONDS)
            await self._leases.renew()

    async def _keep_sweeping(self) -> None:
        with self._wakeups.listening(FLEET_TOPIC, Signal()) as signal:
            while True:
                await self._sweep()
                await signal.wait(SWEEP_SECONDS)

    async def _sweep(self) -> None:
        leases = self._leases
        lapsed = [id_ for id_, w in self._workers.items() if not leases.is_in_term(w.fence.term)]
        await self._stop_workers(lapsed)
        fleet = {
            row[0]: row for row in await Instance.all().values_list("id", "name", "generation")
        }
        mine, share = await self._claim_share(fleet)
        await self._stop_workers(self._workers.keys() - mine)
        new = {}
        for instance_id in mine:
            _, name, generation = fleet[instance_id]
            if (worker := self._workers.get(instance_id)) is None:
                new[InstanceRef(instance_id, name)] = generation
            elif worker.generation != generation:
                worker.generation = generation
                self._wake(instance_id)
        await self._start_workers(new)

        busy = await self._wake_dispatchers()
        for instance_id in await instances_with_work() & mine:
            self._wakeups.notify_here(work_topic(instance_id))

        for instance_id in await instances_with_operations() & mine:
            busy.add(instance_id)
            self._wakeups.notify_here(operations_topic(instance_id))

        for (instance_id,) in await Terminal.filter(closed_at=None).values_list("instance_id"):
            busy.add(instance_id)
            self._wakeups.notify_here(terminal_topic(instance_id))

        busy.update(filter(self._worker.has_open_calls, mine))
        idle = [id_ for id_ in mine - busy if not self._links.is_lent(id_)]
        if surplus := idle[: min(max(len(mine) - share, 0), HANDED_OVER_PER_SWEEP)]:
            await self._stop_workers(surplus)
            await leases.release(surplus)
            self._wakeups.send(FLEET_TOPIC)

    async def _wake_dispatchers(self) -> set[str]:
        """Wake the dispatchers that have work, and return the ids of the busy instances.

        This makes up for lost wake-ups, and lets waiting turns time out.
        """
        turns = await Turn.filter(status__in=OPEN_TURN_STATUSES).values_list(
            "id", "instance_id", "status", "cancel_requested", "awaits_restart"
        )
        earlier, self._open_turns = self._open_turns, {turn[0]: turn[1] for turn in turns}
        # A running turn needs no wake-up. One that is no longer open may have been deleted.
        due = {earlier[gone] for gone in earlier.keys() - self._open_turns.keys()}
        due |= {
            instance_id
            for _, instance_id, status, cancel_requested, awaits_restart in turns
            if status is TurnStatus.QUEUED or cancel_requested or awaits_restart
        }
        errands = Errand.filter(failures=0).distinct()
        with_errands = {id_ for (id_,) in await errands.values_list("instance_id")}
        for instance_id in due | with_errands:
            self._wakeups.notify_here(turns_topic(instance_id))
        return with_errands.union(self._open_turns.values())

    async def _claim_share(self, fleet: Collection[str]) -> tuple[set[str], int]:
        """Claim free instances up to an equal share. Returns those now held, and the share."""
        leases, now = self._leases, await database_time()
        replicas, holders = await leases.survey(now)
        share = math.ceil(len(fleet) / max(replicas, 1))
        room = share - sum(holders.get(id_) == leases.replica_id for id_ in fleet)
        unowned = [id_ for id_ in fleet if id_ not in holders]
        if unowned and room > 0:
            await leases.claim(random.sample(unowned, min(room, len(unowned))), now)
            _, holders = await leases.survey(now)
        held = {name for name, holder in holders.items() if holder == leases.replica_id}
        if deleted := held.difference(fleet):
            await leases.release(deleted)
        return held - deleted, share

    async def _start_workers(self, instances: Mapping[InstanceRef, int]) -> None:
        """Mark the instances as disconnected, then start a worker for each.

        All are marked first, since running workers would slow the marking of the rest.
        """
        fences = {}
        for ref in instances:
            fence = self._leases.fence(ref.id)
            with suppress(TransientError, NotFoundError):  # lease lost, or instance deleted
                await self._records.mark_disconnected(fence, ref.id)
                fences[ref] = fence
        for ref, fence in fences.items():
            task = self._tasks.spawn(f"worker for {ref.name}", self._worker.run(ref, fence))
            self._workers[ref.id] = _Worker(task, fence, instances[ref])

    async def _stop_workers(self, instance_ids: Collection[str]) -> None:
        tasks = [self._workers.pop(id_).task for id_ in instance_ids if id_ in self._workers]
        await end_tasks(tasks)

    def _wake(self, instance_id: str) -> None:
        self._wakeups.notify_here(reconcile_topic(instance_id))
