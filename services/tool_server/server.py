"""Answers an instance's requests for Roost's tools, and the messages that its channels relay."""

import asyncio
import importlib
from collections.abc import Awaitable, Callable
from contextlib import aclosing
from dataclasses import dataclass

from starlette.types import Message

from services.adapters.ssh.http import BODY_SECONDS, HttpExchange
from services.channels.relayed import Relayed
from services.common.redaction import Redactor
from services.registry import Services
from services.storage.leases import Fence

RELAY_PATH = "/relay"  # for the messages that channels receive
MAX_REQUEST_BYTES = 4 << 20


@dataclass(frozen=True)
class ToolServer:
    """Serves one instance's MCP requests and relayed channel messages."""

    services: Services
    fence: Fence
    redactor: Redactor
    flush_turn: Callable[[str], Awaitable[None]]  # stores a turn's updates received so far

    async def answer(self, exchange: HttpExchange) -> None:
        if exchange.path == RELAY_PATH:
            await self._answer_relay(exchange)
        else:
            await self._answer_mcp(exchange, await exchange.read_body(MAX_REQUEST_BYTES))

    async def _answer_relay(self, exchange: HttpExchange) -> None:
        secret = exchange.headers.get("authorization", "")
        async with asyncio.timeout(BODY_SECONDS), aclosing(exchange.body_parts()) as body:
            relayed = await Relayed.read(body, self.redactor)
            if is_taken := await self.services.inbox.receive(self.fence, secret, relayed):
                await relayed.discard_rest()
        exchange.start(204 if is_taken else 403, ())
        exchange.finish()

    async def _answer_mcp(self, exchange: HttpExchange, body: bytes) -> None:
        unread: list[Message] = [{"type": "http.request", "body": body}]

        async def receive() -> Message:
            if unread:
                return unread.pop()
            await exchange.wait_closed()
            return {"type": "http.disconnect"}

        async def send(message: Message) -> None:
            if message["type"] == "http.response.start":
                exchange.start(message["status"], message.get("headers", ()))
            elif message.get("more_body"):
                await exchange.write(message.get("body", b""))
            else:
                exchange.finish(message.get("body", b""))

        headers = [
            (name.encode(), text.encode("latin-1")) for name, text in exchange.headers.items()
        ]
        scope = {
            "type": "http",
            "method": exchange.method,
            "path": "/mcp",
            "query_string": b"",
            "headers": headers,
        }
        protocol = await asyncio.to_thread(importlib.import_module, "services.tool_server.protocol")
        await protocol.answer(self, scope, receive, send)
