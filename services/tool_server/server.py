"""Serves the tools inside an instance's SSH connection, so that no port is opened on this side.

The connection identifies the calling instance. Each of its channels carries one HTTP request.
"""

import asyncio
import importlib
from collections.abc import Awaitable, Callable
from contextlib import closing, suppress
from dataclasses import dataclass

import h11
from starlette.responses import Response
from starlette.types import Message

from services.adapters.openclaw.package import TOOLS_PORT
from services.adapters.ssh.connection import SshConnection
from services.adapters.ssh.errors import SshError
from services.adapters.ssh.tunnel import Tunnel
from services.common.concurrency import Backoff, Supervisor
from services.common.errors import RateLimitedError
from services.common.loose_json import Json
from services.common.redaction import Redactor
from services.registry import Services
from services.storage.leases import Fence

RELAY_PATH = b"/relay"  # for the messages that channels receive
MAX_REQUEST_BYTES = 4 << 20
MAX_AT_ONCE = 200
READ_SECONDS = 30


@dataclass(frozen=True)
class ToolServer:
    """Serves one instance's MCP requests and relayed channel messages."""

    services: Services
    fence: Fence
    redactor: Redactor
    flush_turn: Callable[[str], Awaitable[None]]  # stores a turn's updates received so far

    async def serve(self, ssh: SshConnection) -> None:
        """Accept requests on a reverse forward of the connection, until cancelled."""
        room = asyncio.Semaphore(MAX_AT_ONCE)

        async def answer_if_room(tunnel: Tunnel) -> None:
            with closing(tunnel), suppress(TimeoutError, h11.ProtocolError, RateLimitedError):
                self.services.rate_limits.count_request(self.fence.name)
                if not room.locked():
                    async with room:
                        await self._answer(tunnel)

        backoff = Backoff(0.5, 5)
        async with Supervisor() as tasks:
            while True:
                # Retry with backoff, since a dead connection may still hold the port.
                with suppress(SshError):
                    await ssh.listen(
                        TOOLS_PORT, lambda tunnel: tasks.spawn("tool call", answer_if_room(tunnel))
                    )
                    await ssh.wait_closed()
                await asyncio.sleep(backoff.next_delay())

    async def _answer(self, tunnel: Tunnel) -> None:
        http = h11.Connection(h11.SERVER)
        async with asyncio.timeout(READ_SECONDS):
            request, body = await _read_request(http, tunnel)
        unread: list[Message] = [{"type": "http.request", "body": body}]

        async def receive() -> Message:
            if unread:
                return unread.pop()
            while await tunnel.read():
                pass
            return {"type": "http.disconnect"}

        async def send(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = [*message.get("headers", ()), (b"connection", b"close")]
                tunnel.write(
                    http.send(h11.Response(status_code=message["status"], headers=headers))
                )
                return
            tunnel.write(http.send(h11.Data(message.get("body", b""))))
            if not message.get("more_body"):
                tunnel.write(http.send(h11.EndOfMessage()))

        scope = {
            "type": "http",
            "method": request.method.decode(),
            "path": "/mcp",
            "query_string": b"",
            "headers": list(request.headers),
        }
        if request.target == RELAY_PATH:
            secret = dict(request.headers).get(b"authorization", b"").decode(errors="replace")
            message = Json(self.redactor.scrub_all(Json.parse(body).value))
            is_taken = await self.services.inbox.receive(self.fence, secret, message)
            await Response(status_code=204 if is_taken else 403)(scope, receive, send)
            return
        protocol = await asyncio.to_thread(importlib.import_module, "services.tool_server.protocol")
        await protocol.answer(self, scope, receive, send)


async def _read_request(http: h11.Connection, tunnel: Tunnel) -> tuple[h11.Request, bytes]:
    request, body = None, bytearray()
    while True:
        match event := http.next_event():
            case h11.NEED_DATA:
                http.receive_data(await tunnel.read())
            case h11.Request():
                request = event
            case h11.Data() if len(body) + len(event.data) <= MAX_REQUEST_BYTES:
                body += event.data
            case h11.EndOfMessage() if request:
                return request, bytes(body)
            case _:
                raise h11.RemoteProtocolError("The request is cut short, or too large.")
