"""`/health`, and the liveness and readiness probes for orchestrators and load balancers."""

from collections.abc import Mapping

from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from roost.http.drain import Drain
from services.registry import Services


def health_routes(services: Services, drain: Drain) -> list[Route]:
    async def health(_: Request) -> Response:
        needed = await services.health.check()
        checks = needed | {"broker": services.operations.is_broker_connected}
        if drain.has_begun:
            return _answer(503, "draining", checks)
        if not all(needed.values()):
            return _answer(503, "unhealthy", checks)
        return _answer(200, "healthy" if checks["broker"] else "degraded", checks)

    async def live(_: Request) -> Response:
        return _answer(200, "alive", {})

    async def ready(_: Request) -> Response:
        # Checks only the database. A backend or broker outage would make every replica unready.
        if drain.has_begun:
            return _answer(503, "draining", {})
        if await services.health.has_database():
            return _answer(200, "ready", {})
        return _answer(503, "unready", {"database": False})

    return [Route("/health", health), Route("/health/live", live), Route("/health/ready", ready)]


def _answer(code: int, status: str, checks: Mapping[str, bool]) -> Response:
    parts = {name: "connected" if passed else "unavailable" for name, passed in checks.items()}
    return JSONResponse({"status": status} | parts, code, {"cache-control": "no-store"})
