"""The model calls that one instance has under way, for the runs that they belong to."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from models import ModelCallOutcome
from services.adapters.gateway.failures import Failure

STORE_SECONDS = 10
MAX_FAILURES_KEPT = 1000


@dataclass(frozen=True)
class _OpenCall:
    work_id: str | None
    cut: Callable[[ModelCallOutcome], None]
    is_stored: asyncio.Future[None] = field(default_factory=asyncio.Future)


class OpenCalls:
    """Links the model gateway to runs. A work id is that of a turn or a child run."""

    def __init__(self) -> None:
        self.is_draining = False
        self._calls: dict[str, _OpenCall] = {}
        self._failures: dict[str, Failure] = {}

    def __len__(self) -> int:
        return len(self._calls)

    def __contains__(self, call_id: object) -> bool:
        return call_id in self._calls

    @contextmanager
    def tracking(
        self, call_id: str, work_id: str | None, cut: Callable[[ModelCallOutcome], None]
    ) -> Iterator[None]:
        self._calls[call_id] = _OpenCall(work_id, cut)
        try:
            yield
        finally:
            self._calls.pop(call_id).is_stored.set_result(None)

    def note_failure(self, work_id: str, failure: Failure | None) -> None:
        """Keep the true cause for which the work's latest call was refused, or forget it."""
        self._failures.pop(work_id, None)
        if failure:
            self._failures[work_id] = failure
        if len(self._failures) > MAX_FAILURES_KEPT:
            del self._failures[next(iter(self._failures))]

    async def end(self, work_id: str) -> Failure | None:
        """Cancel the work's calls, wait until they are stored, and return the noted failure."""
        calls = [call for call in self._calls.values() if call.work_id == work_id]
        for call in calls:
            call.cut(ModelCallOutcome.CANCELLED)
        if calls:
            await asyncio.wait([call.is_stored for call in calls], timeout=STORE_SECONDS)
        return self._failures.pop(work_id, None)

    async def wait_idle(self, seconds: float) -> None:
        if self._calls:
            await asyncio.wait([call.is_stored for call in self._calls.values()], timeout=seconds)
