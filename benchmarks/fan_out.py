"""Many subscribers: to one stream, and to none that has news."""

import asyncio
import statistics
import sys
from collections.abc import AsyncIterator, Awaitable, Callable
from functools import partial
from typing import Any

from benchmarks.client import Tally, each, subscribe
from benchmarks.clock import stamp
from benchmarks.processes import REPOSITORY, Program
from benchmarks.results import Result, figure
from benchmarks.rig import Rig, new_rig
from services.adapters.npm import NODE
from tests.support.node import installed_copy

SUBSCRIBERS = 1000
ROUNDS, EVENTS = 5, 40
IDLE_SUBSCRIPTIONS, IDLE_SECONDS = 10_000, 20
DELTAS = """subscription($id: ID!) {
    turnEvents(turnId: $id) { __typename cursor at turnId ... on TextDelta { text } } }"""


class Audience:
    def __init__(self, server: Program, publish: Callable[[], Awaitable[object]]) -> None:
        self.costs: list[float] = []
        self._server = server
        self._publish = publish
        self._tally = Tally()

    async def gather(self, rig: Rig, tokens: list[str], turn_id: str) -> None:
        port = self._server.port
        for socket in await each(
            subscribe(port, t, DELTAS, self._hear, id=turn_id) for t in tokens
        ):
            rig.held.callback(socket.close)
        await rig.await_rest(self._server)
        await self._play()  # to warm up

    async def measure(self) -> None:
        before = self._server.cpu_seconds()
        await self._play()
        self.costs.append((self._server.cpu_seconds() - before) / (EVENTS * SUBSCRIBERS) * 1e6)

    async def _play(self) -> None:
        """One event at a time, so that no two share a write."""
        for _ in range(EVENTS):
            awaited = self._tally.count + SUBSCRIBERS
            await self._publish()
            await self._tally.reach(awaited)

    def _hear(self, event: dict[str, Any]) -> None:
        self._tally.add("text" in event)


async def fan_out() -> AsyncIterator[Result]:
    async with new_rig() as rig:
        tokens = await rig.seed("users", SUBSCRIBERS)
        turn_id = await rig.turn(*await rig.instances(1))
        await rig.await_runs(1)
        audiences = [Audience(rig.roost, partial(rig.simulator.post, deltas=1, rate=1))]
        node_folder = await installed_copy(REPOSITORY, "benchmarks/baselines/node", rig.folder)
        event = {"cursor": "c" * 15, "turn_id": turn_id, "text": stamp()}
        for command in (
            (sys.executable, "-m", "benchmarks.baselines.plain"),
            ("env", "NODE_ENV=production", NODE, node_folder / "server.mjs"),
        ):
            server = await rig.held.enter_async_context(rig.serving(*command))
            audiences.append(Audience(server, partial(rig.client(server).post, **event)))
        for audience in audiences:
            await audience.gather(rig, tokens, turn_id)
        for _ in range(ROUNDS):
            for audience in audiences:
                await audience.measure()
    ours, plain, node = (statistics.median(audience.costs) for audience in audiences)
    what = "One stream to 1,000 users: CPU per delivery"
    for name, theirs, limit in (("plain Strawberry", plain, 1 / 6), ("Node graphql-ws", node, 1)):
        beside = f"{figure(ours)} µs against {figure(theirs)} µs"
        yield Result(f"{what}, to {name}", ours / theirs, "times", limit, beside)


async def idle_subscriptions() -> AsyncIterator[Result]:
    async with new_rig() as rig:
        tokens = await rig.seed("users", SUBSCRIBERS)
        (instance_id,) = await rig.instances(1)
        sessions = await each(rig.session(instance_id) for _ in tokens)
        query = DELTAS.replace("turnEvents(turnId", "sessionEvents(sessionId")

        async def add(numbers: range) -> tuple[float, float, float]:
            """Returns the memory, the queries a second and the share of a core, at rest."""
            port = rig.roost.port
            for socket in await each(
                subscribe(port, tokens[n % SUBSCRIBERS], query, print, id=sessions[n // 10])
                for n in numbers
            ):
                rig.held.callback(socket.close)
            await rig.await_rest()
            if await rig.admin.metric("roost_subscriptions") != numbers.stop:
                raise RuntimeError("A subscription has ended.")
            queries, cpu = await rig.queries(), rig.roost.cpu_seconds()
            await asyncio.sleep(IDLE_SECONDS)
            rate = (await rig.queries() - queries) / IDLE_SECONDS
            return rig.roost.kib(), rate, (rig.roost.cpu_seconds() - cpu) / IDLE_SECONDS

        kib_before, few, _ = await add(range(10))
        kib, many, load = await add(range(10, IDLE_SUBSCRIPTIONS))
    what = "10,000 idle subscriptions, a socket each"
    each_kib = (kib - kib_before) / (IDLE_SUBSCRIPTIONS - 10)
    yield Result(f"{what}: memory each", each_kib, "KiB", 50, f"{load:.1%} of a core")
    beside = f"{figure(many)} a second against {figure(few)}"
    yield Result(f"{what}: SQL queries, to 10 subscriptions", many / few, "times", 1.2, beside)
