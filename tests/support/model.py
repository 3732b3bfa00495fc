"""An OpenAI-compatible model on loopback, which says what a test tells it to."""

import asyncio
import base64
import json
import re
import secrets
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field

from aiohttp import web

INPUT_TOKENS, OUTPUT_TOKENS = 100, 20  # for each call
COST_PER_CALL = "0.0006"  # at the prices in `config`
PNG = base64.b64decode(  # one pixel
    "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mP8z8DwHwAFBQIAX8jx0gAAAABJRU5ErkJggg=="
)


@dataclass
class Think:
    text: str


@dataclass
class Tool:
    """Ends one call of the model. The script goes on in the next."""

    name: str
    arguments: dict


@dataclass
class Fail:
    status: int = 400


class Hold:
    """Stops the answer until it is released."""

    def __init__(self):
        self.reached = asyncio.Event()
        self.released = asyncio.Event()

    def release(self):
        self.released.set()


@dataclass
class Script:
    prompt: str
    parts: tuple
    requests: list = field(default_factory=list)
    headers: list = field(default_factory=list)
    starts: int = 0  # how often the model was asked to begin the answer
    hung_up: bool = False
    # Other scripts, to follow instead where the request holds these words. Each is used once.
    variants: dict = field(default_factory=dict)

    def variant_for(self, text, is_new_answer):
        for words, scripts in self.variants.items():
            if words in text:
                begun = [script for script in scripts if script.starts]
                return scripts[min(len(begun), len(scripts) - 1)] if is_new_answer else begun[-1]
        return self

    def last_prompt(self):
        texts = [text_of(m) for m in self.requests[-1]["messages"] if m["role"] == "user"]
        return [text for text in texts if is_prompt({"content": text})][-1]

    def tool_results(self):
        return [text_of(m) for m in self.requests[-1]["messages"] if m["role"] == "tool"]

    def tool_names(self):
        return sorted(tool["function"]["name"] for tool in self.requests[-1].get("tools", []))

    def system_prompt(self):
        roles = ("system", "developer")
        return "\n".join(text_of(m) for m in self.requests[-1]["messages"] if m["role"] in roles)


def text_of(message):
    content = message.get("content") or ""
    return content if isinstance(content, str) else "".join(p.get("text", "") for p in content)


def is_prompt(message):
    return not text_of(message).startswith(("<<<BEGIN_OPENCLAW", "Attached image"))


class Model:
    def __init__(self):
        self.url = None
        self.scripts = {}

    def script(self, *parts):
        marker = f"script-{secrets.token_hex(6)}"
        self.scripts[marker] = Script(f"Please follow {marker}.", parts)
        return self.scripts[marker]

    def config(self, api_key="unused", **more):
        model = {"id": "m1", "name": "M1", "reasoning": True, "input": ["text", "image"]}
        model |= {"contextWindow": 2_000_000, "maxTokens": 4096}
        model["cost"] = {"input": 3, "output": 15, "cacheRead": 0, "cacheWrite": 0}
        provider = {"baseUrl": self.url, "apiKey": api_key, "api": "openai-completions"}
        models = [model, model | {"id": "m2", "name": "M2"}]
        return json.dumps({"models": {"providers": {"test": provider | {"models": models}}}} | more)

    def _find_script(self, messages):
        # OpenClaw appends user messages of its own, and merges unanswered prompts into the next.
        for index, message in reversed(list(enumerate(messages))):
            markers = re.findall(r"script-[0-9a-f]{12}", text_of(message))
            if message["role"] == "user" and markers:
                asked = max(
                    i for i, m in enumerate(messages) if m["role"] == "user" and is_prompt(m)
                )
                calls_made = sum(bool(m.get("tool_calls")) for m in messages[max(index, asked) :])
                context = text_of(messages[0]) + text_of(message)
                return self.scripts[markers[-1]].variant_for(context, not calls_made), calls_made
        return Script("", ("Unscripted.",)), 0

    async def complete(self, request):
        body = await request.json()
        script, calls_made = self._find_script(body["messages"])
        script.requests.append(body)
        script.headers.append(request.headers)
        script.starts += calls_made == 0
        parts = list(script.parts)
        for _ in range(calls_made):
            parts = parts[[isinstance(part, Tool) for part in parts].index(True) + 1 :]
        if parts and isinstance(parts[0], Fail):
            return web.json_response({"error": {"message": "scripted"}}, status=parts[0].status)
        response = web.StreamResponse(headers={"content-type": "text/event-stream"})
        await response.prepare(request)
        try:
            await _stream(response, parts, script)
        except (asyncio.CancelledError, ConnectionError):
            script.hung_up = True
        return response


async def _stream(response, parts, script):
    async def send(delta, finish=None, **more):
        chunk = {"choices": [{"index": 0, "delta": delta, "finish_reason": finish}]} | more
        await response.write(f"data: {json.dumps(chunk)}\n\n".encode())

    finish = "stop"
    for part in parts:
        if isinstance(part, Hold):
            part.reached.set()
            await part.released.wait()
        elif isinstance(part, Think):
            await send({"reasoning_content": part.text})
        elif isinstance(part, Tool):
            arguments = part.arguments(script) if callable(part.arguments) else part.arguments
            function = {"name": part.name, "arguments": json.dumps(arguments)}
            call = {"index": 0, "id": f"call{secrets.token_hex(6)}", "type": "function"}
            await send({"tool_calls": [call | {"function": function}]})
            finish = "tool_calls"
            break
        else:
            await send({"content": part})
    await send(
        {}, finish, usage={"prompt_tokens": INPUT_TOKENS, "completion_tokens": OUTPUT_TOKENS}
    )
    await response.write(b"data: [DONE]\n\n")


@asynccontextmanager
async def serve_app(app):
    """Serve an aiohttp app on a free loopback port, and yield its address."""
    runner = web.AppRunner(app, handler_cancellation=True, shutdown_timeout=0.1, access_log=None)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    try:
        yield f"http://127.0.0.1:{runner.addresses[0][1]}"
    finally:
        with suppress(asyncio.CancelledError):
            await runner.cleanup()


@asynccontextmanager
async def serve_model():
    model = Model()
    app = web.Application(client_max_size=1 << 27)
    app.router.add_post("/v1/chat/completions", model.complete)
    async with serve_app(app) as address:
        model.url = f"{address}/v1"
        yield model
