import asyncio

from services.common.concurrency import Supervisor
from services.events import wakeups as module
from tests.support.waiting import eventually


async def test_a_flush_ends_when_the_wakeups_are_sent_and_not_at_its_deadline(monkeypatch):
    monkeypatch.setattr(module, "FLUSH_SECONDS", 3600)
    monkeypatch.setattr(module, "HEARTBEAT_SECONDS", 3600)
    wakeups = module.Wakeups("memory://")
    async with Supervisor() as tasks, asyncio.timeout(30):
        tasks.spawn("exchange wake-ups", wakeups.run())
        await eventually(lambda: wakeups.is_connected)
        for _ in range(3):
            wakeups.send("a-topic")
            await wakeups.flush()
