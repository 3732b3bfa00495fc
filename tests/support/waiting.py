import asyncio
import inspect
import time


async def eventually(check, timeout=90):
    """Poll until `check` returns something true, and return that."""
    deadline, pause = time.monotonic() + timeout, 0.02
    while True:
        result = check()
        if inspect.isawaitable(result):
            result = await result
        if result:
            return result
        assert time.monotonic() < deadline, f"still false: {inspect.getsource(check).strip()}"
        await asyncio.sleep(pause)
        pause = min(pause * 1.2, 0.25)
