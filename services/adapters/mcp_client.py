"""Lists a remote MCP server's tools, over Streamable HTTP.

The SDK's client is not used, since its connections would not pass the guard of addresses.
"""

import asyncio
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import TYPE_CHECKING
from urllib.parse import parse_qsl, urlsplit

from services.adapters.addresses import AddressRefusedError
from services.adapters.http import OutboundHttp, Reach
from services.adapters.model_apis.event_stream import EventSplitter, data_of
from services.common.errors import UnavailableError
from services.common.loose_json import Json
from services.common.redaction import Redactor
from services.common.text import shorten
from services.common.version import VERSION

if TYPE_CHECKING:
    import aiohttp

PROTOCOL_VERSION = "2025-06-18"
LISTING_SECONDS = 45
MAX_TOOLS = 1000
MAX_REPLY_BYTES = 16 << 20
MAX_TOOL_NAME = 64


@dataclass(frozen=True)
class McpEndpoint:
    url: str = field(repr=False)
    headers: Mapping[str, str] = field(repr=False)
    reach: Reach

    @property
    def redactor(self) -> Redactor:
        """Hides the headers' values, also without a scheme such as `Bearer`, and the query's."""
        values = {form for text in self.headers.values() for form in (text, text.split()[-1])}
        values.update(value for _, value in parse_qsl(urlsplit(self.url).query))
        return Redactor(value for value in values if len(value) >= 12)


@dataclass(frozen=True)
class McpTool:
    name: str
    description: str


def name_for_model(server: str, tool: str) -> str:
    """Return the name that OpenClaw gives a server's tool."""
    safe = re.sub("[^A-Za-z0-9_-]", "-", tool.strip()) or "tool"
    return f"{server}__{safe if safe[0].isalpha() else f'tool-{safe}'}"[:MAX_TOOL_NAME]


def explain_status(status: int) -> str:
    if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
        advice = "Check its headers. A sign-in by OAuth is not supported, so give it a token."
    elif status in (HTTPStatus.NOT_FOUND, HTTPStatus.METHOD_NOT_ALLOWED):
        advice = "Its address usually ends in /mcp. The former /sse transport is not supported."
    else:
        advice = "Give the address that it redirects to." if status // 100 == 3 else ""
    return f"The MCP server answered {status}. {advice}".strip()


async def list_tools(http: OutboundHttp, endpoint: McpEndpoint) -> list[McpTool]:
    """Raises `UnavailableError`, with a message that holds none of the headers."""
    session = _Session(http, endpoint)
    try:
        async with asyncio.timeout(LISTING_SECONDS):
            await session.open()
            tools = await session.tools()
            await session.close()
    except TimeoutError:
        raise UnavailableError(f"The MCP server took over {LISTING_SECONDS} seconds.") from None
    except AddressRefusedError as error:
        raise UnavailableError(str(error)) from None
    return tools


class _Session:
    def __init__(self, http: OutboundHttp, endpoint: McpEndpoint) -> None:
        self._http = http
        self._endpoint = endpoint
        self._redactor = endpoint.redactor
        self._headers = {**endpoint.headers, "accept": "application/json, text/event-stream"}
        self._requests = 0

    async def open(self) -> None:
        client = {"name": "Roost", "version": VERSION}
        greeting = await self._call(
            "initialize", protocolVersion=PROTOCOL_VERSION, capabilities={}, clientInfo=client
        )
        if re.fullmatch(r"[\d-]{10}", version := greeting["protocolVersion"].text()):
            self._headers["mcp-protocol-version"] = version
        await self._send("POST", json={"jsonrpc": "2.0", "method": "notifications/initialized"})

    async def tools(self) -> list[McpTool]:
        tools: list[McpTool] = []
        cursor: dict[str, str] | None = {}
        while cursor is not None:
            page = await self._call("tools/list", **cursor)
            tools += (
                McpTool(
                    shorten(tool["name"].text(), 200), shorten(tool["description"].text(), 1000)
                )
                for tool in page["tools"]
            )
            if len(tools) > MAX_TOOLS:
                raise UnavailableError(f"The MCP server has over {MAX_TOOLS:,} tools.")
            cursor = {"cursor": page["nextCursor"].text()} if page["nextCursor"].text() else None
        return tools

    async def close(self) -> None:
        if "mcp-session-id" in self._headers:
            with suppress(UnavailableError):
                await self._send("DELETE")

    async def _send(self, method: str, **options: object) -> None:
        url, reach = self._endpoint.url, self._endpoint.reach
        await self._http.request(
            method, url, max_bytes=0, reach=reach, headers=self._headers, **options
        )

    async def _call(self, method: str, **params: object) -> Json:
        self._requests += 1
        request = {"jsonrpc": "2.0", "id": self._requests, "method": method, "params": params}
        url, reach = self._endpoint.url, self._endpoint.reach
        async with self._http.stream(
            "POST", url, reach=reach, headers=self._headers, json=request
        ) as response:
            if response.status != HTTPStatus.OK:
                raise UnavailableError(explain_status(response.status))
            if re.fullmatch("[!-~]+", session_id := response.headers.get("mcp-session-id", "")):
                self._headers["mcp-session-id"] = session_id
            reply = Json(self._redactor.scrub_all((await self._reply_in(response)).value))
        if reply["error"]:
            cause = shorten(reply["error"]["message"].text(), 300)
            raise UnavailableError(f"The MCP server refused {method}: {cause}")
        if "result" not in reply.names():
            raise UnavailableError("What answers at that address is no MCP server.")
        return reply["result"]

    async def _reply_in(self, response: "aiohttp.ClientResponse") -> Json:
        body, events = bytearray(), EventSplitter()
        async for chunk in response.content.iter_any():
            body += chunk
            if len(body) > MAX_REPLY_BYTES:
                raise UnavailableError(f"The MCP server sent over {MAX_REPLY_BYTES >> 20} MiB.")
            for event in events.feed(chunk) if "event-stream" in response.content_type else ():
                message = Json.parse(data_of(event))
                if message["id"].value == self._requests and not message["method"]:
                    return message
        return Json.parse(bytes(body))
