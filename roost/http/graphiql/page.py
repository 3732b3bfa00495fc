import asyncio
from pathlib import Path

import structlog
from starlette.requests import Request
from starlette.responses import FileResponse, JSONResponse, PlainTextResponse, Response

from roost.http.graphiql.assets import GraphiqlAssets
from services.npm import InstallError
from services.tasks import Supervisor

log = structlog.get_logger()

HERE = Path(__file__).parent
HEADERS = {
    "content-security-policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; font-src data:; "
        "img-src 'self' data:; frame-ancestors 'none'"
    ),
    "x-content-type-options": "nosniff",
}


def example_tabs() -> list[str]:
    return [path.read_text(encoding="utf-8") for path in sorted(HERE.glob("tabs/*.graphql"))]


class Graphiql:
    def __init__(self, cache_dir: Path, tasks: Supervisor) -> None:
        self._assets = GraphiqlAssets(cache_dir)
        self._files = self._assets.files | {"start.js": HERE / "start.js"}
        self._tasks = tasks
        self._installing: asyncio.Task[bool] | None = None

    async def page(self) -> Response:
        # Visitors share one attempt, which goes on if they leave.
        if self._installing is None or self._installing.done():
            self._installing = self._tasks.spawn("fetch GraphiQL", self._install())
        if await asyncio.shield(self._installing):
            return FileResponse(HERE / "index.html", headers=HEADERS)
        return PlainTextResponse(
            "GraphiQL could not be fetched from npm; the server's log says why. Reload to try "
            "again. The API at this address works without it.",
            503,
        )

    async def asset(self, request: Request) -> Response:
        name = request.path_params["name"]
        if name == "tabs.json":
            return JSONResponse([{"query": query} for query in example_tabs()])
        if name not in self._files or not self._files[name].exists():
            return PlainTextResponse("Not Found", 404)
        return FileResponse(self._files[name], headers=HEADERS)

    async def _install(self) -> bool:
        try:
            await self._assets.install()
        except InstallError as error:
            log.error(f"GraphiQL could not be fetched: {error}")
            return False
        return True
