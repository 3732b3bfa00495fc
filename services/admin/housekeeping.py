"""Runs periodic maintenance jobs. Each is safe for several replicas to run at once."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence

import structlog

from services.common.errors import is_transient

log = structlog.get_logger()

INTERVAL_SECONDS = 600


async def run_housekeeping(chores: Sequence[Callable[[], Awaitable[object]]]) -> None:
    while True:
        for chore in chores:
            try:
                await chore()
            except Exception as error:  # one failure must not stop the other jobs
                log.error("chore failed", cause=repr(error), exc_info=not is_transient(error))
        await asyncio.sleep(INTERVAL_SECONDS)
