"""Uploads and downloads, which GraphQL carries badly."""

import re
from collections.abc import AsyncIterator, Awaitable, Callable, Collection
from contextlib import suppress
from urllib.parse import quote

from anyascii import anyascii
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response, StreamingResponse
from starlette.routing import Route
from starlette.types import Send

from models import File
from roost.http.client import HttpClient
from roost.http.multipart import files_in
from roost.http.refusals import formatted, refusal
from schema.files import download_path
from services.access.actor import Actor
from services.errors import NotFoundError
from services.registry import Services
from services.uploads.uploads import Refused

# Even a browser that ignored `Content-Disposition` and the type would run nothing.
_INERT = {"content-security-policy": "sandbox; default-src 'none'"}
_PRIVATE = {"cache-control": "no-store", "x-content-type-options": "nosniff"}


def file_routes(services: Services, allowed_origins: Collection[str]) -> list[Route]:
    async def upload(request: Request, actor: Actor) -> Response:
        results = await services.uploads.upload(actor, request.path_params["id"], files_in(request))
        status = 201 if any(isinstance(result, File) for result in results) else 422
        return JSONResponse({"results": [_result(result) for result in results]}, status)

    async def download(request: Request, actor: Actor) -> Response:
        file, content = await services.uploads.download(actor, request.path_params["id"])
        headers = _download_headers(file)
        return (
            Response(headers=headers) if request.method == "HEAD" else _Download(content, headers)
        )

    def route(
        method: str, path: str, handle: Callable[[Request, Actor], Awaitable[Response]]
    ) -> Route:
        async def endpoint(request: Request) -> Response:
            try:
                client = HttpClient(services, request, allowed_origins)
                await client.admit()
                response = await handle(request, await client.authenticate())
            except ClientDisconnect:
                response = Response(status_code=400)
            except Exception as error:
                response = refusal(error)
            response.headers.update(_PRIVATE)
            return response

        return Route(path, endpoint, methods=[method])

    return [route("POST", "/sessions/{id}/files", upload), route("GET", "/files/{id}", download)]


class _Download(StreamingResponse):
    def __init__(self, content: AsyncIterator[bytes], headers: dict[str, str]) -> None:
        super().__init__(content, headers=headers)

    async def stream_response(self, send: Send) -> None:
        with suppress(NotFoundError):  # deleted meanwhile: the client sees the body cut short
            await super().stream_response(send)


def _download_headers(file: File) -> dict[str, str]:
    plain_name = re.sub(r"[^\w. -]", "_", anyascii(file.name))
    charset = "; charset=utf-8" if file.encoding == "utf-8" else ""
    return _INERT | {
        "content-type": file.mime_type + charset,
        "content-length": str(file.size),
        "content-disposition": (
            f"attachment; filename=\"{plain_name}\"; filename*=UTF-8''{quote(file.name, safe='')}"
        ),
    }


def _result(result: File | Refused) -> dict[str, object]:
    if isinstance(result, Refused):
        return {"name": result.name, "file": None, "error": formatted(result.error)}
    file = {
        "id": result.id,
        "name": result.name,
        "kind": result.kind.name,
        "mimeType": result.mime_type,
        "encoding": result.encoding,
        "size": result.size,
        "url": download_path(result),
        "createdAt": result.created_at.isoformat(timespec="microseconds"),
    }
    return {"name": result.name, "file": file, "error": None}
