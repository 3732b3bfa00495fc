"""The tools as an MCP server. It is imported on first use, since the SDK takes a second to load."""

import json
from functools import cache
from typing import Any

import structlog
from mcp import types
from mcp.server.lowlevel import Server
from mcp.server.streamable_http_manager import StreamableHTTPSessionManager
from pydantic import ValidationError
from starlette.types import Receive, Scope, Send

from models import SessionStatus, Turn, TurnStatus
from services.access.tokens import actor_for
from services.common.errors import BadInputError, ForbiddenError, RoostError, is_transient
from services.common.loose_json import Json
from services.common.version import VERSION
from services.tool_server.base import Call
from services.tool_server.catalog import TOOLS
from services.tool_server.server import ToolServer

log = structlog.get_logger()


async def answer(host: ToolServer, scope: Scope, receive: Receive, send: Send) -> None:
    """Serve one MCP request from the host's instance. No state is kept between requests."""

    async def list_tools(*_: object) -> types.ListToolsResult:
        return _listing()

    async def call_tool(_: object, params: types.CallToolRequestParams) -> types.CallToolResult:
        try:
            arguments = host.redactor.scrub_all(Json(params.arguments or {}).plain())
            result = await _run(host, params.name, arguments)
            return _result(json.dumps(result, ensure_ascii=False, default=str), is_error=False)
        except RoostError as error:
            return _result(str(error), is_error=True)
        except Exception as error:
            log.error("tool failed", cause=repr(error), exc_info=not is_transient(error))
            return _result("Roost could not do that. Try again later.", is_error=True)

    server: Server[Any] = Server(
        "roost", version=VERSION, on_list_tools=list_tools, on_call_tool=call_tool
    )
    manager = StreamableHTTPSessionManager(server, json_response=True, stateless=True)
    async with manager.run():
        await manager.handle_request(scope, receive, send)


async def _run(host: ToolServer, name: str, arguments: object) -> object:
    """Validate the arguments, authorize the call by its turn's handle, and run the tool."""
    if name not in TOOLS:
        raise BadInputError("There is no such tool.")
    try:
        tool = TOOLS[name].model_validate(arguments)
    except ValidationError as error:
        problems = (f"`{'.'.join(map(str, e['loc']))}`: {e['msg']}." for e in error.errors()[:5])
        raise BadInputError(" ".join(problems)) from None
    host.fence.check()
    running = Turn.filter(
        instance_id=host.fence.name, status=TurnStatus.RUNNING, cancel_requested=False
    )
    turn = await running.filter(handle=tool.handle.strip()[:64]).select_related("session").first()
    if turn is None or turn.session.status is not SessionStatus.ACTIVE:
        raise ForbiddenError("That is not this turn's handle. Use the one in the last prompt.")
    session = turn.session
    actor = await actor_for(session.user_id)
    if actor is None or not actor.may_use(session.workspace_id, session.instance_id):
        raise ForbiddenError("This session's user may no longer use the instance.")
    await host.flush_turn(turn.id)  # so that the call is stored before its effects
    call = Call(host.services, host.fence, host.redactor, actor, turn, session.workspace_id)
    return await tool.run(call)


@cache
def _listing() -> types.ListToolsResult:
    return types.ListToolsResult(
        tools=[
            types.Tool(name=name, description=tool.__doc__, input_schema=_schema_of(tool))
            for name, tool in TOOLS.items()
        ]
    )


def _schema_of(tool: Any) -> dict[str, Any]:
    """Build a tool's input schema without references, unions and titles.

    They cost tokens, and some models refuse them.
    """
    schema = tool.model_json_schema()

    def plain(field: dict[str, Any]) -> dict[str, Any]:
        kind = field.get("anyOf", [field])[0]
        if "$ref" in kind:
            kind = schema["$defs"][kind["$ref"].rpartition("/")[2]]
        kept = ("type", "enum", "items", "additionalProperties", "description")
        return {key: value for key, value in (kind | field).items() if key in kept}

    properties = {name: plain(field) for name, field in schema["properties"].items()}
    return {"type": "object", "properties": properties, "required": schema["required"]}


def _result(text: str, *, is_error: bool) -> types.CallToolResult:
    return types.CallToolResult(content=[types.TextContent(text=text)], is_error=is_error)
