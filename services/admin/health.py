"""Health checks of the database and the backend."""

import asyncio
from collections.abc import Awaitable

import structlog

from models import Installation
from services.adapters.backends.interface import CHECK_TIMEOUT_SECONDS, Backend

log = structlog.get_logger()


class Health:
    """Runs the health checks, each with a timeout."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    async def check(self) -> dict[str, bool]:
        checks: dict[str, Awaitable[object]] = {
            "database": Installation.exists(),
            "backend": self._backend.check(),
        }
        passed = await asyncio.gather(*(_passes(name, check) for name, check in checks.items()))
        return dict(zip(checks, passed, strict=True))

    async def has_database(self) -> bool:
        return await _passes("database", Installation.exists())


async def _passes(name: str, check: Awaitable[object]) -> bool:
    try:
        async with asyncio.timeout(CHECK_TIMEOUT_SECONDS):
            await check
    except Exception as error:
        # Log the cause and do not return it, since the result is public.
        log.warning("health check failed", check=name, cause=str(error) or "timed out")
        return False
    return True
