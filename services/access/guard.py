"""Authorizes open streams again whenever their viewer's rights may have changed."""

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterator, Sequence
from contextlib import aclosing, contextmanager
from datetime import UTC, datetime
from typing import TypeVar

from services.access.actor import Actor
from services.access.tokens import authenticate
from services.common.concurrency import Signal
from services.events.kinds import AccessChanged
from services.events.log import EventLog

T = TypeVar("T")

ACCESS_STREAM = "access"


class _Permit:
    """Tracks whether one open stream has to be authorized again."""

    __slots__ = ("is_stale", "signal")

    def __init__(self) -> None:
        self.signal = Signal()
        self.is_stale = True  # rights may have changed since the operation was authorized

    def invalidate(self) -> None:
        self.is_stale = True
        self.signal.notify()


class StreamGuard:
    """Follows the `access` event stream, and rechecks the subscriptions that each event affects."""

    def __init__(self, events: EventLog) -> None:
        self.changes_seen = 0  # so that others can tell when an actor may be out of date
        self._events = events
        self._permits: dict[str, set[_Permit]] = {}

    async def access_changed(self, subject_id: str) -> None:
        """Make every stream that depends on this user, token or instance authorize again."""
        await self._events.append(ACCESS_STREAM, subject_id, AccessChanged())

    async def guard(
        self,
        actor: Actor,
        about: str,
        authorize: Callable[[Actor], Awaitable[object]],
        open_batches: Callable[[Signal], AsyncGenerator[Sequence[T]]],
        visible: Callable[[Actor, T], bool] = lambda _actor, _item: True,
    ) -> AsyncGenerator[T]:
        """Yield a stream's items until it ends, or until `authorize` raises."""
        with self._permit(actor, about) as permit:

            async def confirm() -> None:
                nonlocal actor
                permit.is_stale = False
                current = await authenticate(actor.token.digest, actor.address)
                if current.rights != actor.rights:  # keep one copy per stream if nothing changed
                    actor = current
                await authorize(actor)

            await confirm()
            async with aclosing(open_batches(permit.signal)) as batches:
                async for batch in batches:
                    for item in batch:
                        if permit.is_stale:
                            await confirm()
                        if visible(actor, item):
                            yield item
                    if permit.is_stale:
                        await confirm()

    async def until_refused(
        self, actor: Actor, about: str, authorize: Callable[[Actor], Awaitable[object]]
    ) -> None:
        """Wait until access is lost, for a connection without items. It ends only by raising."""

        async def nothing(signal: Signal) -> AsyncGenerator[Sequence[None]]:
            while await signal.wait():
                yield ()

        await anext(self.guard(actor, about, authorize, nothing))

    async def run(self) -> None:
        head = await self._events.head(ACCESS_STREAM)
        self.changes_seen += 1
        for subject_id in self._permits:  # changes before `head` were missed
            self._invalidate(subject_id)
        async with aclosing(self._events.follow(ACCESS_STREAM, head, Signal())) as batches:
            async for batch in batches:
                self.changes_seen += len(batch)
                for event in batch:
                    self._invalidate(event.subject_id)

    def _invalidate(self, subject_id: str) -> None:
        for permit in self._permits.get(subject_id, ()):
            permit.invalidate()

    @contextmanager
    def _permit(self, actor: Actor, about: str) -> Iterator[_Permit]:
        permit = _Permit()
        subject_ids = (actor.user.id, actor.token.id, about)
        for subject_id in subject_ids:
            self._permits.setdefault(subject_id, set()).add(permit)
        expiry = None
        if actor.token.expires_at:
            # Recheck just after the token expires, so that the wall clock has surely passed it.
            seconds = (actor.token.expires_at - datetime.now(UTC)).total_seconds() + 0.5
            expiry = asyncio.get_running_loop().call_later(seconds, permit.invalidate)
        try:
            yield permit
        finally:
            if expiry:
                expiry.cancel()
            for subject_id in subject_ids:
                self._permits[subject_id].discard(permit)
                if not self._permits[subject_id]:
                    del self._permits[subject_id]
