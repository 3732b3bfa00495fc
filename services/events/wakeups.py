"""Tells tasks, on this replica and the others, that the database has news for them.

A wake-up carries nothing but a topic, and may be lost: whoever listens also looks at intervals.
"""

import asyncio
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from broadcaster import Broadcast

from services.database import after_commit
from services.tasks import Bell, Chime, Supervisor

CHANNEL = "roost"
TOPICS_PER_MESSAGE = 100  # keeps a message under PostgreSQL's 8,000 bytes
BROKER_TIMEOUT_SECONDS = 5


class Wakeups:
    def __init__(self, broadcast_url: str) -> None:
        self._url = broadcast_url
        self._sender = secrets.token_hex(8)
        self._chimes: dict[str, Chime] = {}
        self._outbox: set[str] = set()
        self._outbox_filled = Bell()

    @contextmanager
    def ringing(self, topic: str, bell: Bell) -> Iterator[Bell]:
        chime = self._chimes.setdefault(topic, Chime())
        try:
            with chime.ringing(bell):
                yield bell
        finally:
            if not chime:
                del self._chimes[topic]

    def send_after_commit(self, topic: str) -> None:
        after_commit(lambda: self.send(topic))

    def send(self, topic: str) -> None:
        self.ring_here(topic)
        self._outbox.add(topic)
        self._outbox_filled.ring()

    def ring_here(self, topic: str) -> None:
        if chime := self._chimes.get(topic):
            chime.ring()

    async def run(self) -> None:
        """Exchange wake-ups with the other replicas, over one subscription and one publisher."""
        broadcast = Broadcast(self._url)
        await asyncio.wait_for(broadcast.connect(), BROKER_TIMEOUT_SECONDS)
        try:
            async with Supervisor() as tasks:
                tasks.spawn("receive wake-ups", self._receive(broadcast))
                await self._publish(broadcast)
        finally:
            with suppress(Exception):  # the connection may be the very thing that failed
                await asyncio.wait_for(broadcast.disconnect(), BROKER_TIMEOUT_SECONDS)

    async def _receive(self, broadcast: Broadcast) -> None:
        async with broadcast.subscribe(CHANNEL) as subscriber:
            while event := await subscriber.get():
                sender, *topics = event.message.split()
                if sender != self._sender:
                    for topic in topics:
                        self.ring_here(topic)

    async def _publish(self, broadcast: Broadcast) -> None:
        while True:
            await self._outbox_filled.wait()
            while count := min(len(self._outbox), TOPICS_PER_MESSAGE):
                message = " ".join([self._sender, *(self._outbox.pop() for _ in range(count))])
                await asyncio.wait_for(broadcast.publish(CHANNEL, message), BROKER_TIMEOUT_SECONDS)
