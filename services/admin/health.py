"""Health checks of the database and the backend."""

import asyncio
from collections.abc import Awaitable

import structlog

from services.adapters.backends.interface import CHECK_TIMEOUT_SECONDS, Backend
from services.common.errors import TransientError
from services.storage.leases import Leases
from services.storage.write_checks import require_room, require_writable

log = structlog.get_logger()


class Health:
    """Runs the health checks, each with a timeout."""

    def __init__(self, backend: Backend, leases: Leases) -> None:
        self._backend = backend
        self._leases = leases

    async def check(self) -> dict[str, bool]:
        checks: dict[str, Awaitable[object]] = {
            "database": self._require_writes_and_room(),
            "backend": self._backend.check(),
        }
        passed = await asyncio.gather(*(_passes(name, check) for name, check in checks.items()))
        return dict(zip(checks, passed, strict=True))

    async def has_database(self) -> bool:
        return await _passes("database", self._require_writes())

    async def _require_writes(self) -> None:
        """Only a real write shows a full disk, so this also goes by the last renewal of leases."""
        await require_writable()
        if failure := self._leases.write_failure:
            raise TransientError(str(failure))

    async def _require_writes_and_room(self) -> None:
        await self._require_writes()
        await require_room()


async def _passes(name: str, check: Awaitable[object]) -> bool:
    try:
        async with asyncio.timeout(CHECK_TIMEOUT_SECONDS):
            await check
    except Exception as error:
        # Log the cause and do not return it, since the result is public.
        log.warning("health check failed", check=name, cause=str(error) or "timed out")
        return False
    return True
