"""Supervised background tasks, and the signals, limits and backoff that they wait on."""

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


class Signal:
    """An auto-reset event for one waiter. A notification stays set until a wait consumes it."""

    __slots__ = ("_deadline", "_is_notified", "_timer", "_timer_at", "_waiter")

    def __init__(self) -> None:
        self._is_notified = False
        self._waiter: asyncio.Future[None] | None = None
        self._deadline = self._timer_at = math.inf
        self._timer: asyncio.TimerHandle | None = None

    @property
    def is_awaited(self) -> bool:
        return self._waiter is not None and not self._waiter.done()

    def notify(self) -> None:
        self._is_notified = True
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)

    async def wait(self, timeout: float | None = None) -> bool:
        """Wait for a notification. Returns False if the timeout passed first."""
        if not self._is_notified:
            self._waiter = asyncio.get_running_loop().create_future()
            self._deadline = math.inf if timeout is None else time.monotonic() + timeout
            if self._deadline < self._timer_at:
                self._set_timer()
            try:
                await self._waiter
            finally:
                self._waiter = None
        was_notified, self._is_notified = self._is_notified, False
        return was_notified

    def _set_timer(self) -> None:
        """Schedule the timeout. Later waits reuse the timer, since one per wait would be costly."""
        if self._timer:
            self._timer.cancel()
        self._timer_at, delay = self._deadline, max(self._deadline - time.monotonic(), 0)
        self._timer = asyncio.get_running_loop().call_later(delay, self._on_timer)

    def _on_timer(self) -> None:
        is_due = self._deadline <= self._timer_at
        self._timer, self._timer_at = None, math.inf
        if self._waiter and not self._waiter.done():
            if is_due:
                self._waiter.set_result(None)
            elif self._deadline < math.inf:
                self._set_timer()


class SignalGroup:
    """A set of signals that are notified together."""

    def __init__(self) -> None:
        self._signals: set[Signal] = set()

    def __bool__(self) -> bool:
        return bool(self._signals)

    @property
    def all_wait(self) -> bool:
        return all(signal.is_awaited for signal in self._signals)

    def notify(self) -> None:
        for signal in self._signals:
            signal.notify()

    @contextmanager
    def listening(self, signal: Signal) -> Iterator[Signal]:
        self._signals.add(signal)
        try:
            yield signal
        finally:
            self._signals.discard(signal)


class StartLimiter:
    """Limits how many operations start at once.

    A slot is freed after `counted_seconds` at the latest, so slow operations cannot block the rest.
    """

    def __init__(self, at_once: int, counted_seconds: float) -> None:
        self._slots = asyncio.Semaphore(at_once)
        self._counted_seconds = counted_seconds

    @asynccontextmanager
    async def slot(self) -> AsyncIterator[Callable[[], None]]:
        """Wait for a slot and hold it. Yields a function that releases it early."""
        await self._slots.acquire()
        with ExitStack() as counted:
            counted.callback(self._slots.release)
            timer = asyncio.get_running_loop().call_later(self._counted_seconds, counted.close)
            counted.callback(timer.cancel)
            yield counted.close


class Backoff:
    """Exponential backoff up to a ceiling, with jitter so that a fleet does not retry in step."""

    def __init__(self, first: float, ceiling: float) -> None:
        self._first = self._next = first
        self._ceiling = ceiling

    def next_delay(self) -> float:
        delay, self._next = self._next, min(self._next * 2, self._ceiling)
        return delay * random.uniform(0.6, 1)

    def reset(self) -> None:
        self._next = self._first


class Supervisor:
    """Owns background tasks: logs their failures, and cancels them when it closes."""

    def __init__(self) -> None:
        self._tasks: set[asyncio.Task[Any]] = set()
        # Tasks must not inherit the transaction or the request of whoever happens to start them.
        self._context = contextvars.copy_context()

    def spawn(self, name: str, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(work, name=name, context=self._context.copy())
        self._tasks.add(task)
        task.add_done_callback(self._reap)
        return task

    def keep_running(self, name: str, work: Callable[[], Awaitable[None]]) -> asyncio.Task[None]:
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
    """Cancel the tasks now, and return a coroutine that waits for them to end.

    It repeats the cancellation while any still runs, since a library may swallow one.
    """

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
