"""Doing many callers' work in one go."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from typing import Generic, TypeVar

from services.common.concurrency import Supervisor, uninterrupted
from services.common.errors import TransientError

T = TypeVar("T")
R = TypeVar("R")


class Batcher(Generic[T, R]):
    """A lone caller is served at once. Those who come meanwhile make up the next batch."""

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
        self._server: asyncio.Task[None] | None = None
        self._batch_is_over = asyncio.Event()

    async def submit(self, key: str, item: T) -> R | None:
        """None if the work left it out, or if the next batch has this key already.

        When this is cancelled, the item is either withdrawn or done with.
        """
        if key in self._waiting:
            return None
        result: asyncio.Future[R | None] = asyncio.get_running_loop().create_future()
        entry = self._waiting[key] = item, result
        if self._server is None or self._server.done():
            self._server = self._tasks.spawn(self._name, self._serve())
        try:
            return await result
        except asyncio.CancelledError:
            if self._waiting.get(key) is entry:
                del self._waiting[key]
            else:
                await uninterrupted(f"wait to {self._name}", self._batch_is_over.wait())
            raise

    async def _serve(self) -> None:
        while self._waiting:
            began = time.monotonic()
            await self._serve_batch()
            await asyncio.sleep(began + self._seconds_apart - time.monotonic())

    async def _serve_batch(self) -> None:
        batch, self._waiting = self._waiting, {}
        self._batch_is_over.clear()
        failure: Exception = TransientError(f"Roost was stopped as it went to {self._name}.")
        try:
            results = await self._work({key: item for key, (item, _) in batch.items()})
            for key, (_, future) in batch.items():
                if not future.done():
                    future.set_result(results.get(key))
        except Exception as error:
            failure = error
        finally:
            self._batch_is_over.set()
            for _, future in batch.values():
                if not future.done():
                    future.set_exception(failure)
