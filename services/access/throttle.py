"""Rate-limits failed sign-ins by user and by address."""

import hashlib
import math
from datetime import UTC, datetime, timedelta

from tortoise.expressions import F

from models import LoginAttempts
from services.common.errors import RateLimitedError
from services.storage.database import transactional

WINDOW = timedelta(minutes=5)
FAILURES_PER_USER_AND_ADDRESS = 5
# These are far higher, so that a stranger cannot cheaply lock out a user, and one person cannot
# lock out everyone at a shared address.
FAILURES_PER_USER = 100
FAILURES_PER_ADDRESS = 100


class LoginAttempt:
    """One sign-in attempt.

    It counts as a failure until it succeeds, which also limits parallel guesses.
    """

    def __init__(self, username: str, address: str) -> None:
        self._pair = _key("pair", username, address)
        self._limits = {
            self._pair: FAILURES_PER_USER_AND_ADDRESS,
            _key("user", username): FAILURES_PER_USER,
            _key("address", address): FAILURES_PER_ADDRESS,
        }

    @transactional
    async def begin(self) -> None:
        now = datetime.now(UTC)
        await LoginAttempts.filter(resets_at__lte=now).delete()
        await LoginAttempts.bulk_create(
            [LoginAttempts(key=key, resets_at=now + WINDOW) for key in sorted(self._limits)],
            ignore_conflicts=True,
        )
        counters = LoginAttempts.filter(key__in=list(self._limits))
        for counter in await counters.order_by("key").select_for_update():
            if counter.count >= self._limits[counter.key]:
                wait = math.ceil((counter.resets_at - now).total_seconds())
                raise RateLimitedError(
                    f"Too many failed sign-ins. Try again in {wait} seconds.", retry_after=wait
                )
        await counters.update(count=F("count") + 1)

    async def succeed(self) -> None:
        await LoginAttempts.filter(key=self._pair).delete()
        for key in self._limits.keys() - {self._pair}:
            await LoginAttempts.filter(key=key, count__gt=0).update(count=F("count") - 1)


def _key(*parts: str) -> str:
    # Hashed, because people type their password into the username field.
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()
