"""A scripted stand-in for a model, so that a first turn works without a key or a network.

It speaks the streaming form of OpenAI's chat completions. Each turn it reads one file with a tool,
and then says what it is.
"""

import asyncio
import re
import secrets
import socket
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager

import orjson
import uvicorn
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import StreamingResponse
from starlette.routing import Route

from services.common.loose_json import Json

SECONDS_PER_WORD = 0.02
CHARACTERS_PER_TOKEN = 4

REASONING = "There is no real model here, so I will show a tool call and then explain."
ANSWER = (
    "I am Roost's scripted offline model, and I give this answer to every prompt. "
    "The rest of this turn was real: OpenClaw ran it, and Roost reached it over SSH.\n\n"
    "To talk to a real model, add a provider such as Anthropic, OpenAI or Ollama in the console's "
    "settings, or with `roost providers add`. Through the API, use `createModelProvider`, or "
    "`setCredential` for a vendor's key."
)


async def serve_offline_model(listener: socket.socket) -> None:
    app = Starlette(routes=[Route("/v1/chat/completions", _complete, methods=["POST"])])
    config = uvicorn.Config(app, log_config=None, lifespan="off", ws="none")
    await _Server(config).serve([listener])


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # the runner handles signals itself


async def _complete(request: Request) -> StreamingResponse:
    body = await request.body()
    return StreamingResponse(_stream(Json.parse(body), len(body)), media_type="text/event-stream")


async def _stream(request: Json, request_size: int) -> AsyncIterator[bytes]:
    calls_tool = _should_call_tool(request)
    kind, text = ("reasoning_content", REASONING) if calls_tool else ("content", ANSWER)
    for word in re.findall(r"\s*\S+", text):
        yield _event({"choices": [{"index": 0, "delta": {kind: word}}]})
        await asyncio.sleep(SECONDS_PER_WORD)
    ending: dict[str, object] = {"index": 0, "delta": {}, "finish_reason": "stop"}
    if calls_tool:
        function = {"name": "read", "arguments": '{"path": "SOUL.md"}'}
        call = {"index": 0, "id": f"call_{secrets.token_hex(8)}", "type": "function"}
        delta = {"tool_calls": [call | {"function": function}]}
        ending |= {"delta": delta, "finish_reason": "tool_calls"}
    usage = {
        "prompt_tokens": request_size // CHARACTERS_PER_TOKEN,
        "completion_tokens": len(text) // CHARACTERS_PER_TOKEN,
    }
    yield _event({"choices": [ending], "usage": usage})
    yield b"data: [DONE]\n\n"


def _should_call_tool(request: Json) -> bool:
    # Skip user messages: OpenClaw appends its own, even after a tool's result.
    roles = [message["role"].text() for message in request["messages"]]
    last_speaker = next((role for role in reversed(roles) if role != "user"), None)
    can_read = any(tool["function"]["name"].value == "read" for tool in request["tools"])
    return can_read and last_speaker != "tool"


def _event(chunk: dict[str, object]) -> bytes:
    return b"data: %s\n\n" % orjson.dumps({"object": "chat.completion.chunk", **chunk})
