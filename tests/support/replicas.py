"""Several servers on one database, and clients that behave as behind a load balancer."""

import asyncio
import random
from contextlib import asynccontextmanager, suppress

import httpx
import websockets

from tests.support.api import SESSION_EVENTS, ApiError, unique
from tests.support.model import Hold, Tool
from tests.support.server import Server
from tests.support.waiting import eventually

OUTAGES = (httpx.TransportError, websockets.WebSocketException, OSError)
PATIENCE_SECONDS = 5  # after which a load balancer tries another replica
OUTAGE_SECONDS = 120


@asynccontextmanager
async def running_replicas(folder, database_url, count=2, **environment):
    """`database_url` may be a list, with one for each."""
    urls = [database_url] * count if isinstance(database_url, str) else database_url
    environment["ROOST_SECRET_KEY"] = "shared by all"
    servers = [Server(folder, ROOST_DATABASE_URL=url, **environment) for url in urls]
    for number, server in enumerate(servers):
        server.log_file = folder / f"replica-{number}.log"
    try:
        await asyncio.gather(*(server.start() for server in servers))
        yield servers
    finally:
        for server in servers:
            await server.shut_down()
        await servers[0].close()


async def metrics_of(server):
    response = await server.get(
        "/metrics", headers={"authorization": f"Bearer {server.admin.token}"}
    )
    pairs = (
        line.rpartition(" ") for line in response.text.splitlines() if not line.startswith("#")
    )
    return {name: float(value) for name, _, value in pairs} if response.is_success else {}


async def owned_counts(servers):
    return [(await metrics_of(server)).get("roost_owned_instances") for server in servers]


async def until_shared(servers, counts, timeout=30):
    async def is_shared():
        return await owned_counts(servers) == counts

    await eventually(is_shared, timeout)


def raise_unless_outage(error):
    if isinstance(error, ApiError) and error.code != "UNAVAILABLE":
        raise error


class Subscriber:
    """Follows a session on one replica, and resumes by cursor whenever it is cut off."""

    def __init__(self, server, session, cursor):
        self.server, self.session, self.cursor = server, session, cursor
        self.events = []
        self.may_read = asyncio.Event()
        self.may_read.set()

    async def run(self):
        while True:
            try:
                api = self.server.admin
                async with api.subscribe(
                    SESSION_EVENTS, id=self.session, after=self.cursor
                ) as stream:
                    while await self.may_read.wait() and (event := await stream.next()):
                        self.events.append(event)
                        self.cursor = event["cursor"]
            except (*OUTAGES, ApiError) as error:
                raise_unless_outage(error)
            await asyncio.sleep(0.1)


class Talker:
    """Sends prompts to any replica, again and again until one acknowledges each."""

    def __init__(self, servers, model, session, seed):
        self.servers, self.model, self.session = servers, model, session
        self.chance = random.Random(seed)
        self.acknowledged = []  # of (turn, script, the whole answer)

    def draft(self, padding=""):
        """A prompt whose answer stops at some point within it."""
        words = [f"{unique('w')}{padding} " for _ in range(6)]
        parts = [*words[:3], ".", Tool("read", {"path": "SOUL.md"}), *words[3:], "."]
        parts.insert(self.chance.randrange(1, len(parts)), hold := Hold())
        answer = f"{''.join(words[:3])}.\n\n{''.join(words[3:])}."
        return self.model.script(*parts), hold, answer

    async def send(self, script, answer):
        async with asyncio.timeout(OUTAGE_SECONDS):
            while not (turn := await self._try_a_replica(script.prompt)):
                await asyncio.sleep(0.1)
        self.acknowledged.append((turn, script, answer))
        return turn

    async def _try_a_replica(self, prompt):
        api = self.chance.choice(self.servers).admin
        try:
            async with asyncio.timeout(PATIENCE_SECONDS):
                return await api.send(
                    self.session, prompt, clientMessageId=prompt, whenBusy="QUEUE"
                )
        except (*OUTAGES, ApiError) as error:
            raise_unless_outage(error)


async def cancel_all(tasks):
    for task in tasks:
        task.cancel()
    for task in tasks:
        with suppress(asyncio.CancelledError):
            await task
