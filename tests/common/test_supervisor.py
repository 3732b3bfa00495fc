import asyncio
from contextlib import suppress

from services.common import concurrency
from services.common.concurrency import Supervisor


async def test_closing_ends_a_task_that_swallows_its_first_cancellation(monkeypatch):
    monkeypatch.setattr(concurrency, "CLEAN_UP_SECONDS", 0.05)
    has_begun, never = asyncio.Event(), asyncio.Event()

    async def stubborn():
        has_begun.set()
        with suppress(asyncio.CancelledError):
            await never.wait()
        await never.wait()

    async def worker():
        async with Supervisor() as inner:
            await inner.keep_running("stubborn", stubborn)

    async with Supervisor() as outer:
        task = outer.spawn("worker", worker())
        await has_begun.wait()
    assert task.cancelled()
