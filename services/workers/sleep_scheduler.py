"""Decides which instances fall asleep and which wake.

Every replica ranks the whole fleet in the same way, and acts only on the instances that it owns.
"""

import asyncio
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from operator import attrgetter

from tortoise.expressions import Q

from models import (
    OPEN_OPERATION_STATUSES,
    OPEN_TURN_STATUSES,
    Approval,
    ChildRun,
    DesiredState,
    Instance,
    InstanceOperation,
    InstanceStatus,
    Schedule,
    Terminal,
    Turn,
    WorkStatus,
)
from services.adapters.gateway.runs import has_own_work
from services.automation.scheduler import instances_with_work
from services.common.concurrency import Signal
from services.common.errors import NotFoundError
from services.common.limits import Limits
from services.events.topics import SLEEP_TOPIC
from services.events.wakeups import Wakeups
from services.fleet.links import Links
from services.fleet.reconciler import Reconciler
from services.fleet.sleep import Sleep
from services.storage.leases import LeaseLostError
from services.storage.settings import read_settings

SWEEP_SECONDS = 2
WAKE_AHEAD = timedelta(minutes=2)  # of a schedule

_COLUMNS = (
    *("id", "generation", "status", "maintenance", "sleep_after_seconds", "is_asleep"),
    *("wake_requested_at", "woken_at", "active_until"),
)


@dataclass(frozen=True)
class SleepScheduler:
    sleep: Sleep
    links: Links
    wakeups: Wakeups
    limits: Limits
    reconciler_of: Callable[[str], Reconciler | None]  # for the instances that this replica owns
    has_open_calls: Callable[[str], bool]

    async def run(self) -> None:
        with self.wakeups.listening(SLEEP_TOPIC, Signal()) as signal:
            while True:
                with suppress(NotFoundError, LeaseLostError):  # the next sweep sees it gone
                    await self._sweep()
                await signal.wait(SWEEP_SECONDS)

    async def _sweep(self) -> None:
        cap = (await read_settings()).max_awake_instances
        may_sleep = Q() if cap else Q(sleep_after_seconds__isnull=False) | Q(is_asleep=True)
        fleet = await Instance.filter(may_sleep, desired=DesiredState.RUNNING).only(*_COLUMNS)
        if not fleet:
            return
        needed = await _instances_in_demand()
        await self._note_uses(fleet, needed)

        now = datetime.now(UTC)
        awake = [each for each in fleet if _holds_a_process(each)]
        waiting = sorted(filter(_waits_to_wake, fleet), key=attrgetter("wake_requested_at"))
        since = now - timedelta(seconds=self.limits.agent_start_seconds)
        waking = sum(bool(each.woken_at and each.woken_at > since) for each in awake)
        wakes = waiting[: max(self.limits.max_concurrent_wakes - waking, 0)]
        for instance in wakes[: max(cap - len(awake), 0)] if cap else wakes:
            if reconciler := self.reconciler_of(instance.id):
                await self.sleep.wake(reconciler.fence)

        idle = [each for each in awake if each.id not in needed and _idle_seconds(each, now) > 0]
        idle.sort(key=attrgetter("active_until"))
        surplus = sum(not each.is_asleep for each in awake) + len(wakes) - cap if cap else 0
        due = [
            instance
            for rank, instance in enumerate(idle)
            if rank < surplus
            or _idle_seconds(instance, now) > (instance.sleep_after_seconds or math.inf)
        ]
        await self._put_to_sleep(due)

    async def _note_uses(self, fleet: Sequence[Instance], needed: set[str]) -> None:
        operations = InstanceOperation.filter(status__in=OPEN_OPERATION_STATUSES)
        in_operation = {id_ for (id_,) in await operations.values_list("instance_id")}
        for instance in fleet:
            is_in_use = self.links.take_use(instance.id)
            if reconciler := self.reconciler_of(instance.id):
                plan = reconciler.plan()
                is_needed = instance.id in needed or bool(plan and plan.has_channels)
                if is_needed and instance.is_asleep and not instance.wake_requested_at:
                    await self.sleep.request_wake(instance.id)
                is_in_use |= (
                    is_needed
                    or instance.id in in_operation
                    or instance.status in (InstanceStatus.CREATING, InstanceStatus.STARTING)
                    or instance.active_until is None
                    or self.has_open_calls(instance.id)
                )
            if is_in_use and not instance.is_asleep:
                await self.sleep.note_use(instance)

    async def _put_to_sleep(self, instances: Sequence[Instance]) -> None:
        """Ask the agents first, since one may run a command in the background."""
        own = [
            (instance, reconciler.fence, gateway)
            for instance in instances
            if (reconciler := self.reconciler_of(instance.id))
            and (gateway := reconciler.link.gateway)
        ]
        answers = await asyncio.gather(*(has_own_work(gateway) for *_, gateway in own))
        for (instance, fence, _), is_busy in zip(own, answers, strict=True):
            if is_busy or self.links.take_use(instance.id):
                await self.sleep.note_use(instance)
            else:
                await self.sleep.fall_asleep(fence, instance)


async def _instances_in_demand() -> set[str]:
    """Return the ids of the instances that have work now, or a schedule that is due soon."""
    kinds = (
        Turn.filter(status__in=OPEN_TURN_STATUSES),
        ChildRun.filter(Q(status=WorkStatus.RUNNING) | Q(awaits_report=True)),
        Approval.all(),
        Terminal.filter(closed_at=None),
        Schedule.filter(next_run_at__lte=datetime.now(UTC) + WAKE_AHEAD),
    )
    ids = {id_ for rows in kinds for (id_,) in await rows.distinct().values_list("instance_id")}
    return ids | await instances_with_work()


def _holds_a_process(instance: Instance) -> bool:
    if instance.is_asleep:
        return instance.status is InstanceStatus.STOPPING
    return instance.status is not InstanceStatus.FAILED


def _waits_to_wake(instance: Instance) -> bool:
    return bool(instance.wake_requested_at) and instance.status is not InstanceStatus.STOPPING


def _idle_seconds(instance: Instance, now: datetime) -> float:
    if instance.status is not InstanceStatus.RUNNING or instance.active_until is None:
        return 0
    return float((now - instance.active_until).total_seconds())
