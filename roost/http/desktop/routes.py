"""The desktop's page, its scripts, and the WebSocket that relays VNC to an instance."""

from collections.abc import AsyncIterator
from contextlib import closing, suppress
from pathlib import Path

from starlette.requests import Request
from starlette.responses import FileResponse, PlainTextResponse, Response
from starlette.routing import BaseRoute, Route, WebSocketRoute
from starlette.websockets import WebSocket, WebSocketDisconnect

from roost.http.assets import NOVNC, Assets
from roost.http.client import HttpClient
from roost.http.refusals import formatted, status_of
from roost.settings import Settings
from services.common.concurrency import Supervisor
from services.registry import Services

HERE = Path(__file__).parent
MAX_REASON_BYTES = 120


def desktop_routes(services: Services, settings: Settings, tasks: Supervisor) -> list[BaseRoute]:
    """Only the socket needs a sign-in: the page and its scripts hold nothing private."""
    assets = Assets(settings.cache_dir, "noVNC", NOVNC)
    headers = {
        "content-security-policy": (
            "default-src 'self'; style-src 'unsafe-inline'; img-src 'self' data: blob:; "
            f"frame-ancestors 'self' {' '.join(settings.allowed_origins)}".strip()
        ),
        "x-content-type-options": "nosniff",
    }

    async def page(_: Request) -> Response:
        if await assets.ensure_installed(tasks):
            return FileResponse(HERE / "index.html", headers=headers)
        return PlainTextResponse("noVNC could not be fetched; the server's log says why.", 503)

    async def asset(request: Request) -> Response:
        path = request.path_params["path"]
        file = HERE / path if path == "start.js" else assets.file(path)
        return FileResponse(file, headers=headers) if file else PlainTextResponse("Not Found", 404)

    async def relay(socket: WebSocket) -> None:
        client = HttpClient(services, socket, settings.trusted_origins)
        code, reason = 1000, ""
        await socket.accept()  # before signing in, since a page cannot read why a handshake failed

        async def send(data: bytes) -> None:
            with suppress(RuntimeError, WebSocketDisconnect):  # the reader handles the close
                await socket.send_bytes(data)

        try:
            with closing(client):
                await client.admit()
                actor = await client.authenticate()
                client.count_as_socket()
                await services.desktops.relay(actor, socket.path_params["id"], _data(socket), send)
        except Exception as error:
            cause = formatted(error)
            code, reason = 4000 + status_of(cause), cause["message"]
        with suppress(RuntimeError, WebSocketDisconnect):
            await socket.close(code, reason.encode()[:MAX_REASON_BYTES].decode(errors="ignore"))

    return [
        Route("/desktop/assets/{path:path}", asset),
        Route("/desktop/{id}", page),
        WebSocketRoute("/desktop/{id}", relay),
    ]


async def _data(socket: WebSocket) -> AsyncIterator[bytes]:
    while (message := await socket.receive())["type"] == "websocket.receive":
        yield message.get("bytes") or b""
