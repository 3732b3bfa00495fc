"""Wake-ups: notifications to tasks, on any replica, that the database has changed.

A wake-up carries only a topic and may be lost, so every listener also polls.
"""

import asyncio
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import structlog

from services.common.concurrency import Backoff, Signal, SignalGroup
from services.events.broker import Broker, check_broker_url, open_broker
from services.storage.database import after_commit

log = structlog.get_logger()

TOPICS_PER_MESSAGE = 100  # keeps a message under PostgreSQL's 8,000 bytes
HEARTBEAT_SECONDS = 3
FLUSH_SECONDS = 1


class Wakeups:
    """Delivers wake-ups by topic: directly in this process, and to other replicas by the broker."""

    def __init__(self, broadcast_url: str) -> None:
        check_broker_url(broadcast_url)
        self.is_connected = False
        self._url = broadcast_url
        self._sender = secrets.token_hex(8)
        self._signal_groups: dict[str, SignalGroup] = {}
        self._outbox: set[str] = set()
        self._outbox_filled = Signal()
        self._outbox_emptied = Signal()

    @contextmanager
    def listening(self, topic: str, signal: Signal) -> Iterator[Signal]:
        group = self._signal_groups.setdefault(topic, SignalGroup())
        try:
            with group.listening(signal):
                yield signal
        finally:
            if not group:
                del self._signal_groups[topic]

    def send_after_commit(self, topic: str) -> None:
        after_commit(lambda: self.send(topic))

    def send(self, topic: str) -> None:
        self.notify_here(topic)
        self.send_to_others(topic)

    def send_to_others(self, topic: str) -> None:
        if self.is_connected:
            self._outbox.add(topic)
            self._outbox_filled.notify()

    def notify_here(self, topic: str) -> None:
        if group := self._signal_groups.get(topic):
            group.notify()

    async def flush(self) -> None:
        """Wait briefly for the queued wake-ups to be published."""
        with suppress(TimeoutError):
            async with asyncio.timeout(FLUSH_SECONDS):
                while self._outbox:
                    await self._outbox_emptied.wait()

    async def run(self) -> None:
        """Exchange wake-ups with the other replicas, and reconnect whenever that fails."""
        backoff, is_reported = Backoff(0.1, 3), False
        while True:
            try:
                async with open_broker(self._url) as broker:
                    if is_reported:
                        log.info("The broker is back.")
                    backoff.reset()
                    self.is_connected, is_reported = True, False
                    await self._exchange(broker)
            except Exception as error:  # each kind of broker has errors of its own
                if not is_reported:
                    cause = str(error) or type(error).__name__
                    log.warning("The broker is away, so news is slower to spread.", cause=cause)
                is_reported = True
            self.is_connected = False
            self._outbox.clear()
            await asyncio.sleep(backoff.next_delay())

    async def _exchange(self, broker: Broker) -> None:
        try:
            async with asyncio.TaskGroup() as both:
                both.create_task(self._receive(broker), name="receive wake-ups")
                both.create_task(self._publish(broker), name="publish wake-ups")
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None

    async def _receive(self, broker: Broker) -> None:
        while True:
            # This replica's own heartbeats come back too, so a live connection is never silent.
            sender, _, topics = (await broker.receive(3 * HEARTBEAT_SECONDS)).partition(" ")
            if sender != self._sender:
                for topic in topics.split():
                    self.notify_here(topic)

    async def _publish(self, broker: Broker) -> None:
        while True:
            if not self._outbox:
                self._outbox_emptied.notify()
                await self._outbox_filled.wait(HEARTBEAT_SECONDS)
            count = min(len(self._outbox), TOPICS_PER_MESSAGE)
            await broker.publish(
                " ".join([self._sender, *(self._outbox.pop() for _ in range(count))])
            )
