"""Passes an instance's request on to an MCP server, with the headers that only Roost has."""

import asyncio
import hmac
import re
from collections.abc import Callable
from dataclasses import dataclass
from http import HTTPStatus
from typing import TYPE_CHECKING

from models import InstanceMcpServer
from models.base import ID_LENGTH
from services.adapters.addresses import AddressRefusedError
from services.adapters.http import OutboundHttp
from services.adapters.mcp_client import MAX_REPLY_BYTES, McpEndpoint, explain_status
from services.adapters.model_apis.event_stream import EventSplitter
from services.adapters.openclaw.config import GATEWAY_TOKEN_VARIABLE
from services.adapters.ssh.http import HttpExchange
from services.common.concurrency import Supervisor
from services.common.errors import UnavailableError
from services.common.redaction import Redactor
from services.fleet.config.mcp_servers import endpoint_of
from services.fleet.specs import Plan
from services.storage.vault import Vault

if TYPE_CHECKING:
    import aiohttp

SERVERS_PATH = "/mcp/"
MAX_REQUEST_BYTES = 4 << 20
MAX_AT_ONCE = 32
CALL_SECONDS = 330  # a little longer than OpenClaw waits

_PASSED_ON = re.compile("accept|content-type|last-event-id|mcp-.*", re.IGNORECASE)


@dataclass
class McpGateway:
    """Serves one instance's requests to the servers that it was given."""

    http: OutboundHttp
    vault: Vault
    current_plan: Callable[[], Plan | None]

    def __post_init__(self) -> None:
        self._slots = asyncio.Semaphore(MAX_AT_ONCE)

    async def answer(self, exchange: HttpExchange) -> None:
        async with self._slots:
            body = await exchange.read_body(MAX_REQUEST_BYTES)
            if (endpoint := await self._endpoint_for(exchange)) is None:
                refusal = "The instance was given no such MCP server."
                exchange.respond_with_text(HTTPStatus.NOT_FOUND, refusal)
            elif exchange.method not in ("POST", "DELETE"):
                # The protocol lets a server refuse this stream, which each session would hold open.
                exchange.respond_with_text(HTTPStatus.METHOD_NOT_ALLOWED, "Use POST.")
            else:
                async with Supervisor() as tasks:
                    ends = (
                        tasks.spawn("call of an MCP server", self._relay(exchange, endpoint, body)),
                        tasks.spawn("caller of an MCP server", exchange.wait_closed()),
                    )
                    await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)

    async def _endpoint_for(self, exchange: HttpExchange) -> McpEndpoint | None:
        if (plan := self.current_plan()) is None:
            return None
        expected = f"Bearer {plan.spec.environment[GATEWAY_TOKEN_VARIABLE]}".encode()
        if not hmac.compare_digest(exchange.headers.get("authorization", "").encode(), expected):
            return None
        server_id = exchange.path.removeprefix(SERVERS_PATH)[:ID_LENGTH]
        given = InstanceMcpServer.filter(instance_id=plan.spec.ref.id, server_id=server_id)
        row = await given.select_related("server").first()
        return endpoint_of(row.server, self.vault) if row else None

    async def _relay(self, exchange: HttpExchange, endpoint: McpEndpoint, body: bytes) -> None:
        headers = {n: v for n, v in exchange.headers.items() if _PASSED_ON.fullmatch(n)}
        try:
            async with self.http.stream(
                exchange.method,
                endpoint.url,
                reach=endpoint.reach,
                seconds=CALL_SECONDS,
                headers=headers | {name.lower(): text for name, text in endpoint.headers.items()},
                data=body,
            ) as response:
                # A refusal of the headers would have OpenClaw begin a sign-in of its own.
                if response.status in (401, 403) or response.status // 100 == 3:
                    raise UnavailableError(explain_status(response.status))
                await _pass_on(response, exchange, endpoint.redactor)
        except (UnavailableError, AddressRefusedError) as error:
            if not exchange.has_responded:
                exchange.respond_with_text(HTTPStatus.BAD_GATEWAY, str(error))


async def _pass_on(
    response: "aiohttp.ClientResponse", exchange: HttpExchange, redactor: Redactor
) -> None:
    """Pass on whole events, or else the whole body, so that no secret is split and missed."""

    def scrubbed(data: bytes) -> bytes:
        return redactor.scrub(data.decode(errors="replace")).encode() if redactor else data

    headers = [
        (name, redactor.scrub(text))
        for name, text in response.headers.items()
        if _PASSED_ON.fullmatch(name) and text.isascii()
    ]
    exchange.start(response.status, headers)
    events = EventSplitter()
    async for chunk in response.content.iter_any():
        for event in events.feed(chunk):
            await exchange.write(scrubbed(event))
        if len(events.rest) > MAX_REPLY_BYTES:
            return  # the caller sees an answer that is cut short
    exchange.finish(scrubbed(bytes(events.rest)))
