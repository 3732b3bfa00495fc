"""A publish/subscribe connection over broadcaster's backends, with deadlines and bug fixes.

Its `Broadcast` class is left out: it races on subscribing and queues without bound, and one
subscription needs nothing that it adds.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from broadcaster import BroadcastBackend, Event

from services.common.errors import SetupError
from services.storage import postgres_url

CHANNEL = "roost"
TIMEOUT_SECONDS = 5
SCHEMES = ("memory", "redis", "rediss", *postgres_url.SCHEMES)


def check_broker_url(url: str) -> None:
    if url.partition("://")[0] not in SCHEMES:
        raise SetupError(
            "ROOST_BROADCAST_URL must start with postgresql://, redis:// or memory://."
        )
    if url.startswith("postgres"):
        parse_postgres_broker_url(url)


def parse_postgres_broker_url(url: str) -> postgres_url.PostgresUrl:
    return postgres_url.parse_postgres_url(url, "ROOST_BROADCAST_URL").without_standbys()


class Broker:
    """A connection to the message broker.

    Only one task may publish and one receive, since PostgreSQL's backend cannot take two calls at
    once.
    """

    def __init__(self, backend: BroadcastBackend) -> None:
        self._backend = backend

    async def publish(self, message: str) -> None:
        async with asyncio.timeout(TIMEOUT_SECONDS):
            await self._backend.publish(CHANNEL, message)

    async def receive(self, within: float) -> str:
        """Wait for the next message. A lost connection raises nothing, so silence times out."""
        async with asyncio.timeout(within):
            return str((await self._backend.next_published()).message)


@asynccontextmanager
async def open_broker(url: str) -> AsyncIterator[Broker]:
    backend = _backend_for(url)
    try:
        await backend.connect()  # only PostgreSQL's waits here, with a deadline for each host
        async with asyncio.timeout(TIMEOUT_SECONDS):
            await backend.subscribe(CHANNEL)
        yield Broker(backend)
    finally:
        with suppress(Exception):  # the connection may be the very thing that failed
            async with asyncio.timeout(TIMEOUT_SECONDS):
                await backend.disconnect()


def _backend_for(url: str) -> BroadcastBackend:
    if url.startswith("memory"):
        from broadcaster._backends.memory import MemoryBackend

        return MemoryBackend(url)
    if url.startswith("postgres"):
        from services.events.postgres_backend import PrimaryBackend

        return PrimaryBackend(parse_postgres_broker_url(url), TIMEOUT_SECONDS)

    from broadcaster._backends.redis import RedisBackend

    class DirectRedisBackend(RedisBackend):
        """Reads Redis directly: the listener task starts too early, and its failure is lost."""

        async def connect(self) -> None:
            """Do nothing, since subscribing opens the connection."""

        async def next_published(self) -> Event:
            while True:
                message = await self._pubsub.get_message(
                    ignore_subscribe_messages=True, timeout=None
                )
                if message:
                    return Event(CHANNEL, message["data"].decode(errors="replace"))

    return DirectRedisBackend(url)
