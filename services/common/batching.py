"""Batching of concurrent calls into one operation."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from typing import Generic, TypeVar

from services.common.concurrency import Supervisor, uninterrupted
from services.common.errors import TransientError

T = TypeVar("T")
R = TypeVar("R")


class Batcher(Generic[T, R]):
    """Collects concurrent calls into batches, and runs one batch at a time.

    A call that finds the batcher idle runs at once. Calls that arrive meanwhile form the next
    batch.
    """

    def __init__(
        self,
        name: str,
        work: Callable[[Mapping[str, T]], Awaitable[Mapping[str, R]]],
        tasks: Supervisor,
        seconds_apart: float,
    ) -> None:
        self._name = name
        self._work = work
        self._tasks = tasks
        self._seconds_apart = seconds_apart
        self._waiting: dict[str, tuple[T, asyncio.Future[R | None]]] = {}
        self._worker: asyncio.Task[None] | None = None
        self._batch_done = asyncio.Event()

    async def submit(self, key: str, item: T) -> R | None:
        """Add an item to the next batch, and return its result.

        Returns None if the batch gives no result for the key, or if the key is already queued. On
        cancellation a queued item is withdrawn, and a batch that already has it is awaited first.
        """
        if key in self._waiting:
            return None
        result: asyncio.Future[R | None] = asyncio.get_running_loop().create_future()
        entry = self._waiting[key] = item, result
        if self._worker is None or self._worker.done():
            self._worker = self._tasks.spawn(self._name, self._run())
        try:
            return await result
        except asyncio.CancelledError:
            if self._waiting.get(key) is entry:
                del self._waiting[key]
            else:
                await uninterrupted(f"wait to {self._name}", self._batch_done.wait())
            raise

    async def _run(self) -> None:
        while self._waiting:
            began = time.monotonic()
            await self._run_batch()
            await asyncio.sleep(began + self._seconds_apart - time.monotonic())

    async def _run_batch(self) -> None:
        batch, self._waiting = self._waiting, {}
        self._batch_done.clear()
        failure: Exception = TransientError(f"Roost was stopped as it went to {self._name}.")
        try:
            results = await self._work({key: item for key, (item, _) in batch.items()})
            for key, (_, future) in batch.items():
                if not future.done():
                    future.set_result(results.get(key))
        except Exception as error:
            failure = error
        finally:
            self._batch_done.set()
            for _, future in batch.values():
                if not future.done():
                    future.set_exception(failure)
