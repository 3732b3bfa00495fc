"""Much at once. Every item is numbered, and each must come once and in order."""

import time
from collections.abc import AsyncIterator
from typing import Any

from benchmarks.bystander import bystander
from benchmarks.client import Tally, subscribe
from benchmarks.results import Result, figure
from benchmarks.rig import new_rig

STORED_EVENTS = 100_000
VIEWERS, LINES_A_SECOND, SECONDS = 10, 50_000, 15
FLAT_MIB = 10


async def replay() -> AsyncIterator[Result]:
    async with new_rig() as rig:
        session_id = await rig.session(*await rig.instances(1))
        start = await rig.admin(
            "query($id: ID!) { session(id: $id) { eventCursor } }", id=session_id
        )
        await rig.seed("events", STORED_EVENTS, session_id)
        query = """subscription($id: ID!, $after: String) {
            sessionEvents(sessionId: $id, after: $after) {
                cursor at ... on TextDelta { text } } }"""
        tally = Tally()

        def hear(event: dict[str, Any]) -> None:
            tally.add(int(event["text"]) == tally.count)

        async with bystander(rig) as noticed:
            began, variables = time.monotonic(), {"id": session_id, "after": start["eventCursor"]}
            socket = await subscribe(rig.roost.port, rig.admin.token, query, hear, **variables)
            await tally.reach(STORED_EVENTS)
            took = time.monotonic() - began
        socket.close()
    what = "Replaying 100,000 stored events: growth of memory after the first third"
    yield Result(what, noticed.late_growth_mib, "MiB", FLAT_MIB, f"{figure(took)} s; {noticed}")


class Viewer(Tally):
    def hear(self, batch: dict[str, Any]) -> None:
        lines = batch["lines"]
        first, last = (int(lines[end]["text"].split()[2].rstrip(":")) for end in (0, -1))
        if (first, last) != (self.count, self.count + len(lines) - 1):
            raise RuntimeError(f"Lines {first} to {last} came after {self.count - 1}.")
        self.add(len(lines))


async def logs() -> AsyncIterator[Result]:
    async with new_rig() as rig:
        viewers = {token: Viewer() for token in await rig.seed("users", VIEWERS)}
        (instance_id,) = await rig.instances(1)
        query = """subscription($id: ID!) {
            instanceLogs(instanceId: $id) { cursor lines { time level text } } }"""
        for token, viewer in viewers.items():
            socket = await subscribe(rig.roost.port, token, query, viewer.hear, id=instance_id)
            rig.held.callback(socket.close)
        await rig.await_rest()
        async with bystander(rig) as noticed:
            cpu, began = rig.roost.cpu_seconds(), time.monotonic()
            await rig.simulator.post(lines=LINES_A_SECOND * SECONDS, rate=LINES_A_SECOND)
            for viewer in viewers.values():
                await viewer.reach(LINES_A_SECOND * SECONDS)
            took = time.monotonic() - began
            load = (rig.roost.cpu_seconds() - cpu) / took
    what = "A log at 50,000 lines a second to 10 viewers"
    lag = max(took - SECONDS, 0)
    yield Result(f"{what}: lag after {SECONDS} s", lag, "s", 1, f"{load:.0%} of a core; {noticed}")
    growth = noticed.late_growth_mib
    yield Result(f"{what}: growth of memory after the first third", growth, "MiB", FLAT_MIB)
