"""The console's page and files. They hold nothing private, so they need no sign-in."""

import asyncio
import mimetypes
import secrets
from pathlib import Path

from starlette.requests import Request
from starlette.responses import (
    FileResponse,
    HTMLResponse,
    PlainTextResponse,
    RedirectResponse,
    Response,
)
from starlette.routing import Route

from roost.http.console.build import IS_CHECKOUT, ConsoleBuild
from services.common.concurrency import Supervisor

WAITING_PAGE = Path(__file__).with_name("waiting.html")
# Style attributes are allowed for the terminal's colours. They can load nothing from elsewhere.
POLICY = (
    "default-src 'none'; script-src 'self' 'nonce-{nonce}'; style-src 'self' 'nonce-{nonce}'; "
    "style-src-attr 'unsafe-inline'; img-src 'self' blob:; connect-src 'self'; frame-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'; trusted-types 'none'"
)
HEADERS = {"x-content-type-options": "nosniff", "referrer-policy": "same-origin"}
ASSET_HEADERS = HEADERS | {
    "cache-control": "public, max-age=31536000, immutable",  # a file's name has its digest
    "vary": "accept-encoding",
}


class Console:
    """Serves the console, and builds it when it is first asked for."""

    def __init__(self, cache_dir: Path, tasks: Supervisor) -> None:
        self._cache_dir = cache_dir
        self._tasks = tasks
        self._build: ConsoleBuild | None = None

    def routes(self) -> list[Route]:
        return [
            Route("/", _home),
            Route("/console", self._page),
            Route("/console/assets/{name}", self._asset),
            Route("/console/{screen:path}", self._page),
        ]

    async def _latest(self) -> ConsoleBuild:
        """Read the sources once, or in a checkout each time, so that a reload shows an edit."""
        if self._build and not IS_CHECKOUT:
            return self._build
        build = await asyncio.to_thread(ConsoleBuild, self._cache_dir)
        if self._build is None or self._build.digest != build.digest:
            self._build = build
        return self._build

    async def _page(self, _: Request) -> Response:
        build, nonce = await self._latest(), secrets.token_urlsafe(16)
        page = build.is_installed and build.file("dist/index.html")
        html = await asyncio.to_thread((page or WAITING_PAGE).read_text, encoding="utf-8")
        policy = {"content-security-policy": POLICY.format(nonce=nonce)}
        headers = HEADERS | policy | {"cache-control": "no-store"}
        return HTMLResponse(html.replace("{nonce}", nonce), headers=headers)

    async def _asset(self, request: Request) -> Response:
        build = self._build or await self._latest()
        if not await build.ensure_installed(self._tasks):
            return PlainTextResponse(
                "The console could not be fetched from npm; the server's log says why. Reload to "
                "try again. The API and the command line work without it.",
                503,
            )
        path = f"dist/assets/{request.path_params['name']}"
        if not (file := build.file(path)):
            return PlainTextResponse("Not Found", 404)
        headers, media_type = ASSET_HEADERS, mimetypes.guess_type(path)[0]
        takes_gzip = "gzip" in request.headers.get("accept-encoding", "")
        if takes_gzip and (compressed := build.file(f"{path}.gz")):
            file, headers = compressed, headers | {"content-encoding": "gzip"}
        return FileResponse(file, headers=headers, media_type=media_type)


async def _home(request: Request) -> Response:
    is_browser = "text/html" in request.headers.get("accept", "")
    return RedirectResponse("console" if is_browser else "graphql", headers={"vary": "accept"})
