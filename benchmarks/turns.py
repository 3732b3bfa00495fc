"""Many turns at once, each on an instance of its own."""

import asyncio
import time
from collections.abc import AsyncIterator
from functools import partial
from typing import Any

from benchmarks.client import Socket, Tally, each, subscribe
from benchmarks.clock import age_in_ms
from benchmarks.results import Result, figure, percentile
from benchmarks.rig import ADMIN_TOKEN, Rig, new_rig

TURNS, RATE, SECONDS = 100, 50, 10
EVENTS = """subscription($id: ID!) { turnEvents(turnId: $id) {
    __typename cursor ... on TextDelta { text } ... on TurnEnded { turnStatus } } }"""


class Readers:
    def __init__(self, rig: Rig) -> None:
        self.ended = Tally()
        self._rig = rig
        self._words = Tally()
        self._delays: list[float] = []

    def hear_text(self, text: str) -> None:
        self._delays += map(age_in_ms, words := text.split())
        self._words.add(len(words))

    def on_event(self, event: dict[str, Any]) -> None:
        self.hear_text(event.get("text", ""))
        self.ended.add(event.get("turnStatus") == "COMPLETED")

    def hear_frame(self, _: Socket, frame: dict[str, Any]) -> None:
        self.hear_text(frame["payload"].get("data", {}).get("delta", ""))

    async def read(self, deltas: int) -> float:
        """Returns the 99th percentile of the delay."""
        self._delays, awaited = [], self._words.count + TURNS * deltas
        await self._rig.simulator.post(deltas=deltas, rate=RATE)
        await self._words.reach(awaited)
        return percentile(self._delays, 0.99)


async def _direct_delay(rig: Rig) -> float:
    readers = Readers(rig)
    for number in range(TURNS):
        params = {"idempotencyKey": f"run-{number}", "sessionKey": f"session-{number}"}
        request = {"type": "req", "id": "1", "method": "agent", "params": params}
        rig.held.callback(
            (await Socket(rig.gateway_port, request, readers.hear_frame).open()).close
        )
    await rig.await_runs(TURNS)
    delay = await readers.read(RATE * SECONDS)
    await rig.simulator.post(finish=True)
    return delay


async def turns_on(database: str) -> AsyncIterator[Result]:
    async with new_rig(database) as rig:
        instances = await rig.instances(TURNS)
        direct = await _direct_delay(rig)
        readers, began = Readers(rig), time.monotonic()
        turns = await each(map(rig.turn, instances))
        await rig.await_runs(TURNS)
        follow = partial(subscribe, rig.roost.port, ADMIN_TOKEN, EVENTS, readers.on_event)
        for socket in await each(follow(id=turn) for turn in turns):
            rig.held.callback(socket.close)
        await readers.read(1)  # which opens each answer's message
        opening = time.monotonic() - began
        await rig.await_rest()

        cpu, began = rig.roost.cpu_seconds(), time.monotonic()
        delay = await readers.read(RATE * SECONDS)
        load = (rig.roost.cpu_seconds() - cpu) / (time.monotonic() - began)

        began = time.monotonic()
        await asyncio.gather(rig.simulator.post(finish=True), readers.ended.reach(TURNS))
        closing = time.monotonic() - began
    beside = (
        f"{figure(delay)} ms against {figure(direct)} ms; {load:.0%} of a core; "
        f"{figure(opening)} s to begin all, {figure(closing)} s to end them"
    )
    what = f"100 turns at 50 deltas a second, on {database}: p99 delay above a direct connection"
    yield Result(what, delay - direct, "ms", 50, beside)


async def turns() -> AsyncIterator[Result]:
    for database in ("SQLite", "PostgreSQL"):
        async for result in turns_on(database):
            yield result
