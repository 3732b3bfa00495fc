"""python -m benchmarks [SCENARIO ...] [--chart FILE]"""

import argparse
import gc
import os
from pathlib import Path

import uvloop

from benchmarks import fan_out, fleet, floods, history, model_gateway, snapshots, start, turns
from benchmarks.chart import draw
from benchmarks.processes import OTHER_CORES
from benchmarks.results import HEADER
from roost.server import allow_many_files

SCENARIOS = {
    scenario.__name__: scenario
    for scenario in (
        fan_out.fan_out,
        turns.turns,
        model_gateway.model_gateway,
        floods.replay,
        floods.logs,
        snapshots.snapshots,
        fan_out.idle_subscriptions,
        fleet.instances,
        fleet.fleet_query,
        history.history,
        start.start,
    )
}


async def main(names: list[str], chart: Path | None) -> None:
    results = []
    print(HEADER)
    for name in names:
        async for result in SCENARIOS[name]():
            print(result.as_row(), flush=True)
            results.append(result)
    if chart:
        draw(results, chart)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="make bench ARGS=")
    parser.add_argument("scenarios", nargs="*", help=f"of {', '.join(SCENARIOS)}; by default all")
    parser.add_argument("--chart", type=Path, help="an SVG file to draw the results in")
    options = parser.parse_args()
    if unknown := set(options.scenarios) - set(SCENARIOS):
        parser.error(f"There is no scenario {min(unknown)}.")
    os.sched_setaffinity(0, OTHER_CORES)
    allow_many_files()
    gc.set_threshold(100_000)  # its pauses would count as the server's delay
    uvloop.run(main(options.scenarios or list(SCENARIOS), options.chart))
