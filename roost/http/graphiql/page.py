"""The GraphiQL page, its scripts and its example tabs."""

from pathlib import Path

from starlette.requests import Request
from starlette.responses import FileResponse, JSONResponse, PlainTextResponse, Response

from roost.http.assets import GRAPHIQL, Assets
from services.common.concurrency import Supervisor

HERE = Path(__file__).parent
SCRIPTS = ("start.js", "storage.js")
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
    """Serves GraphiQL, and fetches its files on the first visit."""

    def __init__(self, cache_dir: Path, tasks: Supervisor) -> None:
        self._assets = Assets(cache_dir, "GraphiQL", GRAPHIQL)
        self._tasks = tasks

    async def page(self) -> Response:
        if await self._assets.ensure_installed(self._tasks):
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
        if name in SCRIPTS:  # a cached copy would outlast an upgrade
            return FileResponse(HERE / name, headers=HEADERS | {"cache-control": "no-cache"})
        file = self._assets.file(name)
        return FileResponse(file, headers=HEADERS) if file else PlainTextResponse("Not Found", 404)
