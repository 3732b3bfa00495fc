"""Many instances: connecting them, keeping them, and listing them."""

import asyncio
import sys
import time
from collections.abc import AsyncIterator
from functools import partial

from benchmarks.bystander import bystander
from benchmarks.costs import costs_in_ms
from benchmarks.results import Result, figure
from benchmarks.rig import new_rig

INSTANCES, REST_SECONDS = 1000, 60
FLEET = """query($first: Int!) { instances(first: $first) {
    nodes { id name displayName status statusReason ssh { state } } } }"""


async def instances() -> AsyncIterator[Result]:
    async with new_rig() as rig:
        await rig.restart()  # so that what the migrations left in memory is not in the baseline
        await rig.await_rest()
        empty_kib = rig.roost.kib()
        await rig.instances(INSTANCES)
        await rig.await_rest()
        await rig.simulator.post(recount=True)
        await rig.restart()
        answering = time.monotonic() - rig.roost.launched_at
        async with bystander(rig) as noticed:
            await rig.await_running(INSTANCES)
        connecting = time.monotonic() - rig.roost.launched_at
        await rig.await_rest()
        cpu = rig.roost.cpu_seconds()
        await asyncio.sleep(REST_SECONDS)
        load = (rig.roost.cpu_seconds() - cpu) / REST_SECONDS
        each_kib = (rig.roost.kib() - empty_kib) / INSTANCES
        logins = await rig.simulator.post()
    yield Result("1,000 instances at rest: CPU", load * 100, "% of a core", 5)
    yield Result("1,000 instances at rest: memory each", each_kib, "KiB", 300)
    beside = (
        f"{logins['begun']:,} logins; first answer after {figure(answering)} s, "
        f"all running after {figure(connecting)} s; {noticed}"
    )
    yield Result("Their cold start: SSH logins at once", logins["most_at_once"], "", 50, beside)


async def fleet_query() -> AsyncIterator[Result]:
    async with (
        new_rig() as rig,
        rig.serving(sys.executable, "-m", "benchmarks.baselines.plain") as plain,
    ):
        (token,) = await rig.seed("users", 1)
        await rig.instances(100)
        ask, ask_plain = rig.client(rig.roost, token), rig.client(plain)
        await rig.await_rest()

        async def queries_for(first: int) -> float:
            """The least of several tries, since the server makes some of its own."""
            counts = []
            for _ in range(10):
                start, before = await rig.queries(), await rig.queries()
                await ask(FLEET, first=first)
                counts.append((before - start, await rig.queries() - before))
            return min(both for _, both in counts) - min(asking for asking, _ in counts)

        calls = (await rig.simulator.post())["calls"]
        ours, theirs = await costs_in_ms(
            (partial(ask, FLEET, first=100), rig.roost.cpu_seconds),
            (partial(ask_plain, FLEET, first=100), plain.cpu_seconds),
        )
        calls = (await rig.simulator.post())["calls"] - calls
        one, hundred = await queries_for(1), await queries_for(100)
    what = "A list of 100 instances"
    beside = f"{figure(ours)} ms against {figure(theirs)} ms"
    yield Result(f"{what}: CPU, to plain Strawberry", ours / theirs, "times", 1.5, beside)
    yield Result(f"{what}: SQL queries", hundred, "", one, "The target is those for a list of one")
    yield Result(f"{what}: calls to Kubernetes", calls, "", 0)
