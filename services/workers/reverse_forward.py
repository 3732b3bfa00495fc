"""Serves an instance's requests inside its SSH connection, so that no port is opened on this side.

The connection identifies the calling instance. Each of its channels carries one HTTP request.
"""

import asyncio
from contextlib import closing, suppress
from dataclasses import dataclass
from http import HTTPStatus

import h11

from services.adapters.model_apis.endpoints import error_body
from services.adapters.openclaw.package import MODELS_PATH, TOOLS_PORT
from services.adapters.ssh.connection import SshConnection
from services.adapters.ssh.errors import SshError
from services.adapters.ssh.http import HttpExchange
from services.adapters.ssh.tunnel import Tunnel
from services.common.concurrency import Backoff, Supervisor
from services.common.errors import RateLimitedError, TooLargeError
from services.common.rate_limits import RateLimits
from services.egress.proxy import EgressProxy, is_proxy_request
from services.mcp_gateway.gateway import SERVERS_PATH, McpGateway
from services.model_gateway.gateway import ModelGateway
from services.tool_server.server import ToolServer

MAX_AT_ONCE = 500


@dataclass(frozen=True)
class ReverseForward:
    """Passes each request to the model gateway, the tools, an MCP server or the proxy."""

    instance_id: str
    models: ModelGateway
    tools: ToolServer
    servers: McpGateway
    proxy: EgressProxy
    rate_limits: RateLimits

    async def serve(self, ssh: SshConnection) -> None:
        """Accept requests until cancelled."""
        room = asyncio.Semaphore(MAX_AT_ONCE)

        async def answer_if_room(tunnel: Tunnel) -> None:
            with closing(tunnel), suppress(TimeoutError, h11.ProtocolError, TooLargeError):
                if not room.locked():
                    async with room:
                        await self._answer(HttpExchange(tunnel))

        backoff = Backoff(0.5, 5)
        async with Supervisor() as tasks:
            while True:
                # Retry with backoff, since a dead connection may still hold the port.
                with suppress(SshError):
                    await ssh.listen(
                        TOOLS_PORT,
                        lambda tunnel: tasks.spawn("instance's request", answer_if_room(tunnel)),
                    )
                    await ssh.wait_closed()
                await asyncio.sleep(backoff.next_delay())

    async def _answer(self, exchange: HttpExchange) -> None:
        await exchange.read_head()
        # OpenClaw 2026.9.5 sends even its calls of Roost through the proxy.
        if (exchange.method, exchange.path) == ("CONNECT", f"127.0.0.1:{TOOLS_PORT}"):
            exchange = exchange.accept_tunnel_to_self()
            await exchange.read_head()
        is_for_proxy = is_proxy_request(exchange)
        try:
            # The proxy has a rate of its own, so that a download does not hold up the models.
            self.rate_limits.count_request(f"{self.instance_id} {is_for_proxy}")
        except RateLimitedError as error:
            status = HTTPStatus.TOO_MANY_REQUESTS
            wait = [("retry-after", str(error.retry_after))]
            exchange.respond(status, error_body(status, str(error)), wait)
            return
        if is_for_proxy:
            await self.proxy.answer(exchange)
        elif exchange.path.startswith(f"{MODELS_PATH}/"):
            await self.models.answer(exchange)
        elif exchange.path.startswith(SERVERS_PATH):
            await self.servers.answer(exchange)
        else:
            await self.tools.answer(exchange)
