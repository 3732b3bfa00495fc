"""Takes the leases of instances, and runs a worker for each one that this replica holds."""

import asyncio
from dataclasses import dataclass

from models import OPEN_TURN_STATUSES, Errand, Instance, Turn
from services.backends.interface import Backend, InstanceRef
from services.chat.approvals import Approvals
from services.chat.dispatcher import TurnDispatcher
from services.chat.ledger import TurnLedger
from services.config.revisions import Configs
from services.events.wakeups import Wakeups
from services.fleet.links import Links
from services.fleet.reconciler import Reconciler
from services.fleet.records import InstanceRecords
from services.fleet.rotation import KeyRotation
from services.fleet.specs import SpecBuilder
from services.gateway.link import AgentLink
from services.leases import Leases
from services.tasks import Bell, Supervisor
from services.topics import FLEET_TOPIC, reconcile_topic, turns_topic

SWEEP_SECONDS = 2


@dataclass
class _Worker:
    task: asyncio.Task[None]
    generation: int


@dataclass
class Owner:
    leases: Leases
    backend: Backend
    wakeups: Wakeups
    specs: SpecBuilder
    records: InstanceRecords
    configs: Configs
    rotation: KeyRotation
    links: Links
    ledger: TurnLedger
    approvals: Approvals
    agent_wait_seconds: float

    def __post_init__(self) -> None:
        self._tasks = Supervisor()
        self._workers: dict[str, _Worker] = {}

    async def start(self) -> None:
        """Take up the fleet before the first request, which must not be told a stale status."""
        await self._sweep()
        self._tasks.keep("watch the backend", lambda: self.backend.watch(self._wake_reconciler))
        self._tasks.keep("hold leases", self._keep_sweeping)

    async def stop(self) -> None:
        await self._tasks.close()
        await self.leases.resign()
        self.wakeups.send(FLEET_TOPIC)

    async def _keep_sweeping(self) -> None:
        with self.wakeups.ringing(FLEET_TOPIC, Bell()) as bell:
            while True:
                await self._sweep()
                await bell.wait(SWEEP_SECONDS)

    async def _sweep(self) -> None:
        await self.leases.renew()
        fleet = await Instance.all().values_list("id", "name", "generation")
        instance_ids = {instance_id for instance_id, _, _ in fleet}
        holders = await self.leases.holders()
        if unowned := instance_ids - holders.keys():
            await self.leases.claim(unowned)
            holders = await self.leases.holders()
        mine = {name for name, holder in holders.items() if holder == self.leases.replica_id}

        for instance_id in self._workers.keys() - (mine & instance_ids):
            self._workers.pop(instance_id).task.cancel()
        if deleted := mine - instance_ids:
            await self.leases.release(deleted)
        for instance_id, name, generation in fleet:
            if instance_id in mine:
                await self._tend(InstanceRef(instance_id, name), generation)

        # Makes up for lost wake-ups, and lets turns that wait for their agent time out.
        for work in (Turn.filter(status__in=OPEN_TURN_STATUSES), Errand.filter(failures=0)):
            for (instance_id,) in await work.distinct().values_list("instance_id"):
                self.wakeups.ring_here(turns_topic(instance_id))

    async def _tend(self, ref: InstanceRef, generation: int) -> None:
        worker = self._workers.get(ref.id)
        if worker is None:
            await self.records.mark_disconnected(self.leases.fence(ref.id), ref.id)
            task = self._tasks.spawn(f"worker for {ref.name}", self._work(ref))
            self._workers[ref.id] = _Worker(task, generation)
        elif worker.generation != generation:
            worker.generation = generation
            self._wake_reconciler(ref.id)

    async def _work(self, ref: InstanceRef) -> None:
        fence = self.leases.fence(ref.id)
        link = AgentLink(ref.name, lambda: self.backend.dial(ref))
        reconciler = Reconciler(
            ref,
            fence,
            link,
            self.backend,
            self.specs,
            self.records,
            self.configs,
            self.rotation,
            self.wakeups,
        )
        async with Supervisor() as tasks, self.links.owning(ref.id, link):
            dispatcher = TurnDispatcher(
                ref.id,
                fence,
                link,
                self.ledger,
                self.approvals,
                self.wakeups,
                self.agent_wait_seconds,
                reconciler.is_confined,
                tasks,
            )
            tasks.keep(f"link to {ref.name}", link.run)
            tasks.keep(f"turns of {ref.name}", dispatcher.run)
            await tasks.keep(f"reconcile {ref.name}", reconciler.run)

    def _wake_reconciler(self, instance_id: str) -> None:
        self.wakeups.ring_here(reconcile_topic(instance_id))
