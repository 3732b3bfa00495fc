"""A remote MCP server on loopback, made with the protocol's own SDK, which wants a token."""

import asyncio
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

import uvicorn
from mcp import types
from mcp.server.lowlevel import Server
from mcp.server.streamable_http_manager import StreamableHTTPSessionManager
from starlette.responses import PlainTextResponse

from tests.support.databases import free_port
from tests.support.waiting import eventually

TOKEN = "token-of-the-weather-service"
TOOLS = ("forecast", "storm.warning")


@dataclass
class Weather:
    url: str
    token: str = TOKEN
    calls: list = field(default_factory=list)

    @property
    def headers(self):
        return [{"name": "authorization", "value": f"Bearer {self.token}"}]

    async def list_tools(self, _, params):
        """One on each page."""
        page = int(params.cursor) if params and params.cursor else 0
        schema = {"type": "object", "properties": {"city": {"type": "string"}}}
        tool = types.Tool(name=TOOLS[page], description="The weather.", input_schema=schema)
        return types.ListToolsResult(tools=[tool], next_cursor=None if page else "1")

    async def call_tool(self, _, params):
        self.calls.append((params.name, params.arguments))
        text = f"Sunny in {params.arguments['city']}, for {self.token}."
        return types.CallToolResult(content=[types.TextContent(text=text)])


@asynccontextmanager
async def serve_weather():
    port = free_port()
    weather = Weather(f"http://127.0.0.1:{port}/mcp")
    tools = Server("weather", on_list_tools=weather.list_tools, on_call_tool=weather.call_tool)
    manager = StreamableHTTPSessionManager(tools)

    async def app(scope, receive, send):
        if scope["path"] != "/mcp":
            await PlainTextResponse("", 404)(scope, receive, send)
        elif (b"authorization", f"Bearer {weather.token}".encode()) not in scope["headers"]:
            await PlainTextResponse("", 401)(scope, receive, send)
        else:
            await manager.handle_request(scope, receive, send)

    class Quiet(uvicorn.Server):
        async def serve(self):
            async with manager.run():
                await self._serve()  # which leaves the signals alone

    server = Quiet(uvicorn.Config(app, port=port, lifespan="off", log_config=None))
    serving = asyncio.create_task(server.serve())
    try:
        await eventually(lambda: server.started)
        yield weather
    finally:
        server.should_exit = server.force_exit = True
        await serving
