"""The event log: gapless streams, written in the transaction of the change that they report."""

import asyncio
from collections.abc import AsyncGenerator, Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Self

from tortoise.expressions import F

from models import Event, EventStream
from services.cursors import decode_position, encode_cursor, expired_cursor, invalid_cursor
from services.database import transactional
from services.events.feed import BATCH_LENGTH, Feeds
from services.events.kinds import KINDS, Payload
from services.events.wakeups import Wakeups
from services.tasks import Bell, Supervisor

SWEEP_SECONDS = 2


@dataclass(frozen=True, slots=True)
class StoredEvent:
    stream_id: str
    position: int
    at: datetime
    subject_id: str
    payload: Payload
    size: int

    @classmethod
    def parse(
        cls, stream_id: str, position: int, at: datetime, subject_id: str, kind: str, data: str
    ) -> Self:
        return cls(
            stream_id, position, at, subject_id, KINDS[kind].model_validate_json(data), len(data)
        )

    @property
    def cursor(self) -> str:
        return encode_cursor(self.stream_id, self.position)


class EventLog:
    def __init__(self, wakeups: Wakeups, tasks: Supervisor) -> None:
        self._wakeups = wakeups
        self._feeds = Feeds[StoredEvent](tasks)

    async def create_stream(self, stream_id: str) -> None:
        await EventStream.create(id=stream_id)

    @transactional
    async def append(self, stream_id: str, subject_id: str, *payloads: Payload) -> int:
        """Store events, and return the position of the last."""
        await EventStream.filter(id=stream_id).update(head=F("head") + len(payloads))
        head = await self.head(stream_id)
        now = datetime.now(UTC)
        await Event.bulk_create(
            Event(
                stream_id=stream_id,
                position=position,
                at=now,
                kind=type(payload).__name__,
                subject_id=subject_id,
                data=payload.model_dump_json(),
            )
            for position, payload in enumerate(payloads, head - len(payloads) + 1)
        )
        self._wakeups.send_after_commit(stream_id)
        return head

    async def heads(self, stream_ids: Iterable[str]) -> dict[str, int]:
        return dict(await EventStream.filter(id__in=list(stream_ids)).values_list("id", "head"))

    async def head(self, stream_id: str) -> int:
        return (await self.heads([stream_id])).get(stream_id, 0)

    async def latest_cursors(self, stream_ids: Sequence[str]) -> list[str]:
        heads = await self.heads(stream_ids)
        return [encode_cursor(id_, heads.get(id_, 0)) for id_ in stream_ids]

    async def position_of(self, stream_id: str, cursor: str | None) -> int:
        """Where a subscription begins: after its cursor, or else now."""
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
        """The next few that are kept."""
        rows = (
            await Event.filter(stream_id=stream_id, position__gt=after)
            .order_by("position")
            .limit(BATCH_LENGTH)
            .values_list("position", "at", "subject_id", "kind", "data")
        )
        return [StoredEvent.parse(stream_id, *row) for row in rows]

    async def payloads_about(self, stream_id: str, subject_id: str, after: int) -> list[Payload]:
        payloads: list[Payload] = []
        while events := await self.read(stream_id, after):
            payloads += (event.payload for event in events if event.subject_id == subject_id)
            after = events[-1].position
        return payloads

    def follow(
        self, stream_id: str, after: int, bell: Bell
    ) -> AsyncGenerator[Sequence[StoredEvent]]:
        return self._feeds.follow(stream_id, _Stream(self, self._wakeups, stream_id), after, bell)

    async def make_up_for_lost_wakeups(self) -> None:
        """Look at all followed streams in one query, whatever the number of subscribers."""
        seen: dict[str, int] = {}
        while True:
            await asyncio.sleep(SWEEP_SECONDS)
            heads = await self.heads(self._feeds.keys())
            for stream_id, _ in heads.items() - seen.items():
                self._wakeups.ring_here(stream_id)
            seen = heads


@dataclass(frozen=True, slots=True)
class _Stream:
    log: EventLog
    wakeups: Wakeups
    id: str

    async def head(self) -> int:
        return await self.log.head(self.id)

    async def read(self, after: int) -> Sequence[StoredEvent]:
        events = await self.log.read(self.id, after)
        if events and events[0].position != after + 1:
            raise expired_cursor()
        return events

    async def follow(self, after: int) -> AsyncGenerator[Sequence[StoredEvent]]:
        with self.wakeups.ringing(self.id, Bell()) as bell:
            while True:
                if events := await self.read(after):
                    after = events[-1].position
                    yield events
                if len(events) < BATCH_LENGTH:
                    await bell.wait()
