"""Per-caller limits on the request rate, open sockets and operations per socket."""

import math
import time
from collections import Counter
from collections.abc import Callable

from services.common.errors import RateLimitedError
from services.common.limits import Limits

MINUTE = 60
CALLERS_BEFORE_PRUNING = 1000


class RateLimits:
    """Enforces the limits in this replica's memory.

    A caller is a user's id, an instance's id, or the address of an anonymous client.
    """

    def __init__(self, limits: Limits, clock: Callable[[], float] = time.monotonic) -> None:
        self._limits = limits
        self._clock = clock
        self._sockets: Counter[str] = Counter()
        self._arrival_times: dict[str, float] = {}
        self._prune_at = CALLERS_BEFORE_PRUNING

    def count_request(self, caller: str) -> None:
        """Rate-limit by GCRA, allowing a burst of one minute's requests."""
        now, allowed = self._clock(), self._limits.max_requests_per_minute
        backlog = max(self._arrival_times.get(caller, now) - now, 0) + MINUTE / allowed
        if backlog > MINUTE + 1e-6:
            wait = math.ceil(backlog - MINUTE)
            raise RateLimitedError(
                f"That is more than {allowed:,} requests a minute. Try again in {wait} s.",
                reason="REQUEST_RATE",
                retry_after=wait,
            )
        self._arrival_times[caller] = now + backlog
        if len(self._arrival_times) > self._prune_at:
            self._arrival_times = {key: at for key, at in self._arrival_times.items() if at > now}
            self._prune_at = 2 * len(self._arrival_times) + CALLERS_BEFORE_PRUNING

    def count_operation(self, caller: str, running: int) -> None:
        """Count a new operation on a socket that already has `running` of them."""
        if running >= (allowed := self._limits.max_operations_per_socket):
            raise RateLimitedError(
                f"A socket may run {allowed:,} operations at once. Complete one first.",
                reason="OPERATION_LIMIT",
                retry_after=1,
            )
        self.count_request(caller)

    def add_socket(self, caller: str) -> None:
        if self._sockets[caller] >= (allowed := self._limits.max_sockets_per_user):
            raise RateLimitedError(
                f"A user may have {allowed:,} sockets open. Close one first.",
                reason="SOCKET_LIMIT",
                retry_after=5,
            )
        self._sockets[caller] += 1

    def remove_socket(self, caller: str) -> None:
        self._sockets[caller] -= 1
        if not self._sockets[caller]:
            del self._sockets[caller]
