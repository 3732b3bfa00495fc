"""Detects tasks that no supervisor has ended."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import structlog

LEAK_MESSAGE = "tasks were leaked"

log = structlog.get_logger()


@asynccontextmanager
async def reporting_leaked_tasks(grace_seconds: float = 5) -> AsyncIterator[None]:
    """Log the tasks that begin within the block and outlive it by more than the grace period."""
    before = asyncio.all_tasks()
    yield
    if left := asyncio.all_tasks() - before:
        _, left = await asyncio.wait(left, timeout=grace_seconds)
    if left:
        log.error(LEAK_MESSAGE, tasks=sorted(repr(task) for task in left))
