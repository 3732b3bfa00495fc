"""Keeps the list of the hosts that an instance has asked for, and reports refusals."""

import asyncio
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from models import EgressHost, Instance
from services.common.concurrency import Signal
from services.events.kinds import EgressRefused
from services.events.workspace_events import WorkspaceEvents
from services.storage.database import transactional
from services.storage.leases import Fence

MAX_HOSTS = 500  # after which those that were asked for longest ago go
STORED_AT_ONCE = 20
SECONDS_APART = 1
REPEAT_EVENT_AFTER = timedelta(minutes=1)


@dataclass
class _Attempts:
    connections: int = 0
    refusals: int = 0
    refusal: str | None = None  # of the latest
    needs_admin: bool = False


class HostLog:
    """Gathers attempts in memory, and stores a few hosts a second, however many there are."""

    def __init__(self, fence: Fence, workspace_events: WorkspaceEvents) -> None:
        self._fence = fence
        self._workspace_events = workspace_events
        self._unstored: dict[tuple[str, int], _Attempts] = {}
        self._signal = Signal()

    def note(self, host: str, port: int, refusal: str | None, *, needs_admin: bool = False) -> None:
        attempts = self._unstored.setdefault((host, port), _Attempts())
        attempts.connections += refusal is None
        attempts.refusals += refusal is not None
        attempts.refusal, attempts.needs_admin = refusal, needs_admin
        if len(self._unstored) > MAX_HOSTS:
            del self._unstored[next(iter(self._unstored))]
        self._signal.notify()

    async def run(self) -> None:
        while self._unstored or await self._signal.wait():
            if places := list(self._unstored)[:STORED_AT_ONCE]:
                await self._store({place: self._unstored.pop(place) for place in places})
                await asyncio.sleep(SECONDS_APART)

    @transactional
    async def _store(self, batch: dict[tuple[str, int], _Attempts]) -> None:
        await self._fence.hold()
        instance, now = await Instance.get(id=self._fence.name), datetime.now(UTC)
        rows = EgressHost.filter(instance=instance)
        for (host, port), attempts in batch.items():
            row = await rows.get_or_none(host=host, port=port) or EgressHost(
                instance=instance, host=host, port=port, last_at=now
            )
            is_news = row.refusal != attempts.refusal or now - row.last_at > REPEAT_EVENT_AFTER
            row.connections += attempts.connections
            row.refusals += attempts.refusals
            row.refusal, row.needs_admin, row.last_at = attempts.refusal, attempts.needs_admin, now
            await row.save()
            if attempts.refusal and is_news:
                event = EgressRefused(host=host, port=port, reason=attempts.refusal)
                self._workspace_events.publish(instance.workspace_id, instance.id, event)
        surplus = rows.order_by("-last_at").offset(MAX_HOSTS).limit(STORED_AT_ONCE)
        if ids := [id_ for (id_,) in await surplus.values_list("id")]:
            await rows.filter(id__in=ids).delete()
