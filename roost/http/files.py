"""HTTP routes for uploads and downloads, since GraphQL is unsuited to large binary data."""

import re
from collections.abc import AsyncIterator, Awaitable, Callable, Collection
from contextlib import AsyncExitStack, suppress
from urllib.parse import quote

from anyascii import anyascii
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response, StreamingResponse
from starlette.routing import Route
from starlette.types import Receive, Scope, Send

from models import File
from roost.http.body import limited
from roost.http.client import HttpClient
from roost.http.multipart import files_in
from roost.http.refusals import formatted, refusal
from schema.chat.uploads import download_path
from services.access.actor import Actor
from services.adapters.openclaw.skill_package import MAX_ZIP_BYTES
from services.chat.uploads.renditions import warnings_of
from services.chat.uploads.uploads import Refused
from services.common.errors import RoostError
from services.common.text import storable
from services.registry import Services
from services.remote.files import MAX_UPLOAD_BYTES

# Stops a download's scripts, even in a browser that ignores `Content-Disposition` and the type.
_NO_SCRIPTS = {"content-security-policy": "sandbox; default-src 'none'"}
_PRIVATE = {"cache-control": "no-store", "x-content-type-options": "nosniff"}


def file_routes(services: Services, allowed_origins: Collection[str]) -> list[Route]:
    async def upload(request: Request, actor: Actor) -> Response:
        results = await services.uploads.upload(actor, request.path_params["id"], files_in(request))
        status = 201 if any(isinstance(result, File) for result in results) else 422
        return JSONResponse({"results": [_result(result) for result in results]}, status)

    async def download(request: Request, actor: Actor) -> Response:
        file, content = await services.uploads.download(actor, request.path_params["id"])
        charset = "; charset=utf-8" if file.encoding == "utf-8" else ""
        headers = _download_headers(file.name, file.mime_type + charset, file.size)
        return _Download(content, headers, request.method)

    async def put_in_instance(request: Request, actor: Actor) -> Response:
        body = _body(request, MAX_UPLOAD_BYTES)
        file = await services.instance_files.write(actor, *_instance_and_path(request), body)
        return JSONResponse({"path": file.path, "size": file.size})

    async def get_from_instance(request: Request, actor: Actor) -> Response:
        held = AsyncExitStack()
        opening = services.instance_files.download(actor, *_instance_and_path(request))
        entry, content = await held.enter_async_context(opening)
        headers = _download_headers(entry.name, "application/octet-stream", entry.size)
        return _Download(content, headers, request.method, held)

    async def upload_snapshot(request: Request, actor: Actor) -> Response:
        body = _body(request, services.limits.max_snapshot_bytes)
        workspace_id, label = _parameter(request, "workspaceId"), _parameter(request, "label")
        snapshot = await services.snapshots.upload(actor, workspace_id, label, body)
        return JSONResponse({"id": snapshot.id, "size": snapshot.size}, 201)

    async def download_snapshot(request: Request, actor: Actor) -> Response:
        snapshot_id = storable(request.path_params["id"])
        snapshot, content = await services.snapshots.download(actor, snapshot_id)
        held = AsyncExitStack()
        held.push_async_callback(content.aclose)
        first = await anext(content)  # so that an archive which is gone gets an error

        async def whole() -> AsyncIterator[bytes]:
            yield first
            async for chunk in content:
                yield chunk

        headers = _download_headers(f"{snapshot.id}.tar.gz", "application/gzip", snapshot.size)
        return _Download(whole(), headers, request.method, held)

    async def upload_skill(request: Request, actor: Actor) -> Response:
        workspace_id, body = _parameter(request, "workspaceId"), _body(request, MAX_ZIP_BYTES)
        skill = await services.skills.upload_zip(actor, workspace_id, body)
        return JSONResponse(
            {"id": skill.id, "name": skill.name, "version": skill.latest_version}, 201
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

        made = Route(path, endpoint, methods=[method])
        # Lets `{path:path}` match a line break, which a file's name may have.
        made.path_regex = re.compile(made.path_regex.pattern, re.DOTALL)
        return made

    return [
        route("POST", "/sessions/{id}/files", upload),
        route("GET", "/files/{id}", download),
        route("PUT", "/instances/{id}/files/{path:path}", put_in_instance),
        route("GET", "/instances/{id}/files/{path:path}", get_from_instance),
        route("POST", "/snapshots", upload_snapshot),
        route("GET", "/snapshots/{id}", download_snapshot),
        route("POST", "/skills", upload_skill),
    ]


def _body(request: Request, max_bytes: int) -> AsyncIterator[bytes]:
    return Request(request.scope, limited(request.receive, max_bytes)).stream()


def _parameter(request: Request, name: str) -> str | None:
    return storable(request.query_params.get(name, ""))[:1000] or None


def _instance_and_path(request: Request) -> tuple[str, str]:
    return storable(request.path_params["id"]), request.path_params["path"]


class _Download(StreamingResponse):
    def __init__(
        self,
        content: AsyncIterator[bytes],
        headers: dict[str, str],
        method: str,
        held: AsyncExitStack | None = None,
    ) -> None:
        super().__init__(() if method == "HEAD" else content, headers=headers)
        self._held = held or AsyncExitStack()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with suppress(RoostError):  # if the file is gone, the client sees a truncated body
            async with self._held:
                await super().__call__(scope, receive, send)


def _download_headers(name: str, media_type: str, size: int) -> dict[str, str]:
    plain_name = re.sub(r"[^\w. -]", "_", anyascii(name))
    return _NO_SCRIPTS | {
        "content-type": media_type,
        "content-length": str(size),
        "content-disposition": (
            f"attachment; filename=\"{plain_name}\"; filename*=UTF-8''{quote(name, safe='')}"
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
        "warnings": warnings_of(result),
        "url": download_path(result),
        "createdAt": result.created_at.isoformat(timespec="microseconds"),
    }
    return {"name": result.name, "file": file, "error": None}
