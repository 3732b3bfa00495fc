"""Stores that an instance is in use, falls asleep or wakes, and lets a request wait for it."""

import asyncio
import time
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from models import (
    OPEN_TURN_STATUSES,
    DesiredState,
    Instance,
    InstanceStatus,
    Turn,
)
from services.common.errors import UnavailableError, found
from services.common.field_rules import between
from services.events.topics import SLEEP_TOPIC
from services.events.wakeups import Wakeups
from services.fleet.records import InstanceRecords, lock_instance
from services.fleet.status import FALLING_ASLEEP, WAITING_TO_WAKE, WAKING
from services.storage.database import transactional
from services.storage.leases import Fence

MAX_SLEEP_AFTER_SECONDS = 366 * 86_400
POLL_SECONDS = 0.25
# A use is stored as lasting this long, and renewed while it goes on. That saves most writes.
USE_LASTS = timedelta(seconds=5)
USE_RENEWED_WITHIN = timedelta(seconds=3)


def clean_sleep_after(seconds: int | None, field: str) -> int | None:
    return None if seconds is None else between(1, MAX_SLEEP_AFTER_SECONDS)(seconds, field)


def queue_to_wake(instance: Instance) -> None:
    """Have an instance that is about to start wait its turn, as one that was asleep does."""
    instance.is_asleep = True
    instance.wake_requested_at = instance.wake_requested_at or datetime.now(UTC)


@dataclass(frozen=True)
class Sleep:
    records: InstanceRecords
    wakeups: Wakeups
    wait_seconds: float

    async def note_use(self, instance: Instance) -> None:
        now = datetime.now(UTC)
        if instance.active_until is None or instance.active_until < now + USE_RENEWED_WITHIN:
            instance.active_until = now + USE_LASTS
            await Instance.filter(id=instance.id).update(active_until=instance.active_until)
            # It may have fallen asleep before that write, and cannot after it. A wake is not
            # taken over here, since it changes other fields too.
            instance.is_asleep |= await Instance.exists(id=instance.id, is_asleep=True)

    async def until_awake(self, instance: Instance, *, needs_agent: bool) -> Instance:
        """Wake an instance, or wait for an operation on it, and return it as it is then."""
        deadline = time.monotonic() + self.wait_seconds
        while instance.desired is DesiredState.RUNNING:
            await self.note_use(instance)
            is_waking = instance.woken_at and (needs_agent or not _is_connected_anew(instance))
            if not (instance.is_asleep or instance.maintenance or is_waking):
                break
            if instance.is_asleep and not instance.wake_requested_at:
                await self.request_wake(instance.id)
            if time.monotonic() > deadline:
                raise UnavailableError(
                    f"{instance.name} is not ready yet. {instance.status_reason or ''} Try again.",
                    reason="INSTANCE_NOT_RUNNING",
                )
            await asyncio.sleep(POLL_SECONDS)
            instance = found(await Instance.get_or_none(id=instance.id), "instance")
        return instance

    @transactional
    async def request_wake(self, instance_id: str) -> None:
        instance = await lock_instance(instance_id)
        if instance.is_asleep and not instance.wake_requested_at:
            await self.wake_locked(instance)

    async def wake_locked(self, instance: Instance) -> Instance:
        """Queue an instance whose row is locked. One that is falling asleep does so first."""
        queue_to_wake(instance)
        is_down = instance.status is not InstanceStatus.STOPPING
        self.wakeups.send_after_commit(SLEEP_TOPIC)
        return await self.records.save_desired(
            instance, InstanceStatus.STARTING if is_down else None, reason=WAITING_TO_WAKE
        )

    # Called by the instance's owner.

    @transactional
    async def wake(self, fence: Fence) -> None:
        await fence.hold()
        instance = await lock_instance(fence.name)
        if instance.is_asleep and instance.wake_requested_at:
            instance.is_asleep, instance.wake_requested_at = False, None
            instance.woken_at = datetime.now(UTC)
            instance.active_until = instance.woken_at + USE_LASTS
            await self.records.save_desired(instance, instance.status, reason=WAKING)

    @transactional
    async def fall_asleep(self, fence: Fence, seen: Instance) -> None:
        """Put an instance to sleep, unless it has been used or changed since it was `seen`.

        A turn that is stored later cannot begin, since the generation has moved, and so wakes it.
        """
        await fence.hold()  # waits for a turn that is starting at this moment
        instance = await lock_instance(seen.id)
        if (instance.generation, instance.active_until) != (seen.generation, seen.active_until):
            return
        if not await Turn.exists(instance_id=instance.id, status__in=OPEN_TURN_STATUSES):
            instance.is_asleep = True
            await self.records.save_desired(
                instance, InstanceStatus.STOPPING, reason=FALLING_ASLEEP
            )


def _is_connected_anew(instance: Instance) -> bool:
    """An earlier connection is to an operation's pod, which is about to be replaced."""
    connected_at, woken_at = instance.ssh_connected_at, instance.woken_at
    return bool(connected_at and woken_at and connected_at > woken_at)
