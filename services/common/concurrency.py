"""Named, supervised background tasks, and the means by which they wait."""

import asyncio
import contextvars
import math
import random
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Coroutine, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager
from typing import Any, Self, TypeVar

import structlog

from services.common.errors import is_transient

T = TypeVar("T")
log = structlog.get_logger()

CLEAN_UP_SECONDS = 15  # longer than any task takes to end, such as an agent's stop


class Bell:
    """Wakes one waiter. A ring is kept until it is heard, so none is lost between waits."""

    __slots__ = ("_alarm", "_alarm_at", "_deadline", "_rung", "_waiter")

    def __init__(self) -> None:
        self._rung = False
        self._waiter: asyncio.Future[None] | None = None
        self._deadline = self._alarm_at = math.inf
        self._alarm: asyncio.TimerHandle | None = None

    @property
    def is_awaited(self) -> bool:
        return self._waiter is not None and not self._waiter.done()

    def ring(self) -> None:
        self._rung = True
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)

    async def wait(self, timeout: float | None = None) -> bool:
        """Tell whether the bell rang before the time ran out."""
        if not self._rung:
            self._waiter = asyncio.get_running_loop().create_future()
            self._deadline = math.inf if timeout is None else time.monotonic() + timeout
            if self._deadline < self._alarm_at:
                self._set_alarm()
            try:
                await self._waiter
            finally:
                self._waiter = None
        rung, self._rung = self._rung, False
        return rung

    def _set_alarm(self) -> None:
        """It outlasts its wait and serves later ones, since a timer for each would be costly."""
        if self._alarm:
            self._alarm.cancel()
        self._alarm_at, delay = self._deadline, max(self._deadline - time.monotonic(), 0)
        self._alarm = asyncio.get_running_loop().call_later(delay, self._hear_alarm)

    def _hear_alarm(self) -> None:
        is_due = self._deadline <= self._alarm_at
        self._alarm, self._alarm_at = None, math.inf
        if self._waiter and not self._waiter.done():
            if is_due:
                self._waiter.set_result(None)
            elif self._deadline < math.inf:
                self._set_alarm()


class Chime:
    """Rings every bell that is listening."""

    def __init__(self) -> None:
        self._bells: set[Bell] = set()

    def __bool__(self) -> bool:
        return bool(self._bells)

    @property
    def all_wait(self) -> bool:
        return all(bell.is_awaited for bell in self._bells)

    def ring(self) -> None:
        for bell in self._bells:
            bell.ring()

    @contextmanager
    def ringing(self, bell: Bell) -> Iterator[Bell]:
        self._bells.add(bell)
        try:
            yield bell
        finally:
            self._bells.discard(bell)


class Turnstile:
    """Lets a few through at a time. One that dawdles is no longer counted, so none can block it."""

    def __init__(self, at_once: int, counted_seconds: float) -> None:
        self._slots = asyncio.Semaphore(at_once)
        self._counted_seconds = counted_seconds

    @asynccontextmanager
    async def passing(self) -> AsyncIterator[Callable[[], None]]:
        """Yields a function with which to say earlier that one is through."""
        await self._slots.acquire()
        with ExitStack() as counted:
            counted.callback(self._slots.release)
            timer = asyncio.get_running_loop().call_later(self._counted_seconds, counted.close)
            counted.callback(timer.cancel)
            yield counted.close


class Backoff:
    """Delays that double up to a ceiling, jittered so that a fleet does not retry in step."""

    def __init__(self, first: float, ceiling: float) -> None:
        self._first = self._next = first
        self._ceiling = ceiling

    def next_delay(self) -> float:
        delay, self._next = self._next, min(self._next * 2, self._ceiling)
        return delay * random.uniform(0.6, 1)

    def reset(self) -> None:
        self._next = self._first


class Supervisor:
    """Owns tasks: logs their failures, and ends them when it closes."""

    def __init__(self) -> None:
        self._tasks: set[asyncio.Task[Any]] = set()
        # Tasks must not inherit the transaction or the request of whoever happens to start them.
        self._context = contextvars.copy_context()

    def spawn(self, name: str, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(work, name=name, context=self._context.copy())
        self._tasks.add(task)
        task.add_done_callback(self._reap)
        return task

    def keep(self, name: str, work: Callable[[], Awaitable[None]]) -> asyncio.Task[None]:
        """Run `work` until it returns, starting it again whenever it fails."""
        return self.spawn(name, _retry(name, work))

    async def close(self) -> None:
        while tasks := list(self._tasks):
            await uninterrupted("closing tasks", end_tasks(tasks))

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def _reap(self, task: asyncio.Task[Any]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            if is_transient(error):
                log.warning("task interrupted", task=task.get_name(), cause=repr(error))
            else:
                log.error("task failed", task=task.get_name(), exc_info=error)


def end_tasks(tasks: Collection[asyncio.Task[Any]]) -> Coroutine[Any, Any, None]:
    """Cancel them now, and again while they go on, since a library may swallow a cancellation."""

    async def until_ended() -> None:
        if tasks and (left := (await asyncio.wait(tasks, timeout=CLEAN_UP_SECONDS))[1]):
            await end_tasks(left)

    for task in tasks:
        task.cancel()
    return until_ended()


async def _retry(name: str, work: Callable[[], Awaitable[None]]) -> None:
    backoff = Backoff(0.1, 2)
    while True:
        started = time.monotonic()
        try:
            return await work()
        except Exception as error:
            if is_transient(error):
                log.warning("task interrupted, and will be restarted", task=name, cause=repr(error))
            else:
                log.exception("task failed, and will be restarted", task=name)
        if time.monotonic() - started > 30:
            backoff.reset()
        await asyncio.sleep(backoff.next_delay())


async def uninterrupted(name: str, work: Coroutine[Any, Any, T]) -> T:
    """Let `work` finish. If the caller is cancelled meanwhile, that takes effect afterwards."""
    task = asyncio.create_task(work, name=name)
    cancellation: asyncio.CancelledError | None = None
    while not task.done():
        try:
            await asyncio.wait([task])
        except asyncio.CancelledError as error:
            cancellation = error
    if cancellation:
        raise cancellation from (None if task.cancelled() else task.exception())
    return task.result()
