"""From launch to the first answer, on a database that exists."""

import statistics
import sys
import time
from collections.abc import AsyncIterator
from pathlib import Path

from benchmarks.results import Result, figure
from benchmarks.rig import new_rig

ROUNDS = 7


async def start() -> AsyncIterator[Result]:
    async with new_rig(started=False) as rig:
        commands = (
            (Path(sys.executable).with_name("roost"), "serve", "--port"),
            (sys.executable, "-m", "benchmarks.baselines.bare", rig.folder / "bare.db"),
        )
        seconds: list[list[float]] = [[], []]
        mib: list[list[float]] = [[], []]
        for _ in range(ROUNDS):
            for side, command in enumerate(commands):
                async with rig.serving(*command) as server:
                    await rig.client(server)("{ viewer { id } }")
                    seconds[side].append(time.monotonic() - server.launched_at)
                    await rig.await_rest(server)
                    mib[side].append(server.kib() / 1024)
    for what, unit, values in (
        ("Start to first answer", "s", seconds),
        ("Idle memory", "MiB", mib),
    ):
        ours, theirs = map(statistics.median, values)
        beside = f"{figure(ours)} {unit} against {figure(theirs)} {unit}"
        yield Result(f"{what}, to a bare app", ours / theirs, "times", 2, beside)
