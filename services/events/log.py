"""The event log: gapless streams, written in the transaction of the change that they report."""

import asyncio
import math
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Self

from models import Event, EventStream
from services.common.batching import Batcher
from services.common.concurrency import Signal, Supervisor
from services.events.feed import BATCH_LENGTH, Feeds
from services.events.kinds import KINDS, Payload
from services.events.offsets import add_missing_offsets
from services.events.store import Addition, store
from services.events.wakeups import Wakeups
from services.storage.cursors import decode_position, encode_cursor, expired_cursor, invalid_cursor
from services.storage.database import transactional
from services.storage.leases import Fence

SWEEP_SECONDS = 2
GROUP_SECONDS = 0.015  # the minimum interval between group commits


@dataclass(slots=True)
class StoredEvent:
    """An event with its position in its stream."""

    stream_id: str
    position: int
    at: datetime
    subject_id: str
    payload: Payload
    size: int
    presented: object = field(default=None, compare=False)  # the API's form, shared by subscribers

    @classmethod
    def parse(
        cls, stream_id: str, position: int, at: datetime, subject_id: str, kind: str, data: str
    ) -> Self:
        return cls(
            stream_id, position, at, subject_id, KINDS[kind].model_validate_json(data), len(data)
        )

    @classmethod
    def of(cls, row: Event) -> Self:
        return cls.parse(row.stream_id, row.position, row.at, row.subject_id, row.kind, row.data)

    @property
    def cursor(self) -> str:
        return encode_cursor(self.stream_id, self.position)


class EventLog:
    """Appends events to streams, reads them back, and follows them for subscribers."""

    def __init__(self, wakeups: Wakeups, tasks: Supervisor) -> None:
        self._wakeups = wakeups
        self._feeds = Feeds[StoredEvent](tasks)
        self._group = Batcher("commit events", self._commit_group, tasks, GROUP_SECONDS)

    async def create_stream(self, stream_id: str) -> None:
        await EventStream.create(id=stream_id)

    @transactional
    async def append(self, stream_id: str, subject_id: str, *payloads: Payload) -> int:
        """Store events, and return the position of the last."""
        addition = Addition(subject_id, list(map(_encoded, payloads)))
        stored = await store({stream_id: addition}, datetime.now(UTC), waits=True)
        self._wakeups.send_after_commit(stream_id)
        return stored[stream_id] + len(payloads)

    def append_in_group(
        self, fence: Fence, stream_id: str, subject_id: str, take: Callable[[], Payload]
    ) -> Awaitable[Payload | None]:
        """Store an event that reports no other change, in a group commit with other streams.

        `take` is called just before the write, so the payload may grow until then. The group commit
        waits for no lock, so it may skip the event, and the result is then None.
        """
        fence.check()
        return self._group.submit(stream_id, (fence, subject_id, take))

    async def _commit_group(
        self, group: Mapping[str, tuple[Fence, str, Callable[[], Payload]]]
    ) -> dict[str, Payload]:
        now, payloads, additions = datetime.now(UTC), {}, {}
        for stream_id, (fence, subject_id, take) in group.items():
            payload = payloads[stream_id] = take()
            holder = fence.leases.replica_id
            additions[stream_id] = Addition(subject_id, [_encoded(payload)], fence.name, holder)
        stored = await store(additions, now, waits=False)
        for stream_id, before in stored.items():
            addition = additions[stream_id]
            size = len(addition.events[0][1])
            event = StoredEvent(
                stream_id, before + 1, now, addition.subject_id, payloads[stream_id], size
            )
            if self._feeds.offer(stream_id, before, [event]):  # saves reading it back
                self._wakeups.send_to_others(stream_id)
            else:
                self._wakeups.send(stream_id)
        return {stream_id: payloads[stream_id] for stream_id in stored}

    async def heads(self, stream_ids: Iterable[str]) -> dict[str, int]:
        return dict(await EventStream.filter(id__in=list(stream_ids)).values_list("id", "head"))

    async def head(self, stream_id: str) -> int:
        return (await self.heads([stream_id])).get(stream_id, 0)

    async def latest_cursors(self, stream_ids: Sequence[str]) -> list[str]:
        heads = await self.heads(stream_ids)
        return [encode_cursor(id_, heads.get(id_, 0)) for id_ in stream_ids]

    async def position_of(self, stream_id: str, cursor: str | None) -> int:
        """The position at which a subscription starts: its cursor's, or else the stream's head."""
        head = await self.head(stream_id)
        position = head if cursor is None else decode_position(stream_id, cursor)
        if position > head:
            raise invalid_cursor()
        if position < head and not await self.is_kept(stream_id, position + 1):
            raise expired_cursor()
        return position

    async def is_kept(self, stream_id: str, position: int) -> bool:
        return await Event.exists(stream_id=stream_id, position=position)

    async def read(self, stream_id: str, after: int) -> list[StoredEvent]:
        """Read the next batch of retained events after a position."""
        rows = (
            await Event.filter(stream_id=stream_id, position__gt=after)
            .order_by("position")
            .limit(BATCH_LENGTH)
            .values_list("position", "at", "subject_id", "kind", "data")
        )
        events = [StoredEvent.parse(stream_id, *row) for row in rows]
        await add_missing_offsets(events)
        return events

    async def payloads_about(
        self, stream_id: str, subject_id: str, after: int, up_to: int | None = None
    ) -> list[Payload]:
        payloads: list[Payload] = []
        last = math.inf if up_to is None else up_to
        while after < last and (events := await self.read(stream_id, after)):
            payloads += (
                e.payload for e in events if e.subject_id == subject_id and e.position <= last
            )
            after = events[-1].position
        return payloads

    def follow(
        self, stream_id: str, after: int, signal: Signal
    ) -> AsyncGenerator[Sequence[StoredEvent]]:
        return self._feeds.follow(
            stream_id, _Stream(self, self._wakeups, self._feeds, stream_id), after, signal
        )

    async def make_up_for_lost_wakeups(self) -> None:
        """Poll the heads of all followed streams in one query, in case a wake-up was lost."""
        while True:
            await asyncio.sleep(SWEEP_SECONDS)
            for stream_id, head in (await self.heads(self._feeds.keys())).items():
                if head > self._feeds.head_of(stream_id):
                    self._wakeups.notify_here(stream_id)


def _encoded(payload: Payload) -> tuple[str, str]:
    return type(payload).__name__, payload.model_dump_json()


@dataclass(frozen=True, slots=True)
class _Stream:
    log: EventLog
    wakeups: Wakeups
    feeds: Feeds[StoredEvent]
    id: str

    async def head(self) -> int:
        return await self.log.head(self.id)

    async def read(self, after: int) -> Sequence[StoredEvent]:
        events = await self.log.read(self.id, after)
        if events and events[0].position != after + 1:
            raise expired_cursor()
        return events

    async def follow(self, after: int) -> AsyncGenerator[Sequence[StoredEvent]]:
        with self.wakeups.listening(self.id, Signal()) as signal:
            while True:
                after = max(after, self.feeds.head_of(self.id))  # the feed is also given events
                if events := await self.read(after):
                    after = events[-1].position
                    yield events
                if len(events) < BATCH_LENGTH:
                    await signal.wait()
