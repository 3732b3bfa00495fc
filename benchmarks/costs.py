"""What a request costs, beside others that take turns with it."""

import statistics
import time
from collections.abc import Awaitable, Callable

ROUNDS, REQUESTS = 7, 40

Request = Callable[[], Awaitable[object]]
Clock = Callable[[], float]


async def costs_in_ms(*contenders: tuple[Request, Clock]) -> list[float]:
    rounds: list[list[float]] = [[] for _ in contenders]
    for _ in range(ROUNDS):
        for costs, (request, clock) in zip(rounds, contenders, strict=True):
            before = clock()
            for _ in range(REQUESTS):
                await request()
            costs.append((clock() - before) / REQUESTS * 1000)
    return [statistics.median(costs) for costs in rounds]


def timed(request: Request) -> tuple[Request, Clock]:
    """By the wall clock, for work that a database server may do."""
    return request, time.monotonic
