import asyncio

from structlog.testing import capture_logs

from services.common.concurrency import Supervisor
from services.common.leaks import LEAK_MESSAGE, reporting_leaked_tasks


async def test_only_a_task_that_outlives_its_block_is_reported():
    older = asyncio.create_task(asyncio.Event().wait(), name="older")
    with capture_logs() as entries:
        async with reporting_leaked_tasks(grace_seconds=0), Supervisor() as tasks:
            tasks.spawn("supervised", asyncio.Event().wait())
            stray = asyncio.create_task(asyncio.Event().wait(), name="stray")
    for task in (older, stray):
        task.cancel()

    ((message, (reported,)),) = [(entry["event"], entry["tasks"]) for entry in entries]
    assert message == LEAK_MESSAGE
    assert "name='stray'" in reported
