"""A model provider on loopback, which says and suffers what a test tells it to."""

import asyncio
import base64
import json
import re
import secrets
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial

from aiohttp import web

from tests.support.model_apis import APIS, Billed, Messages, text_of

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
    """Refuses every request, or with `model` only those for that model."""

    status: int = 400
    message: str = "scripted"
    code: str | None = None
    model: str | None = None


@dataclass
class Cut:
    """Drops the connection once, or answers once with `error`. The next try says what follows."""

    error: Fail | None = None
    has_happened: bool = False


@dataclass
class Finish:
    """Ends the answer for this reason of Chat Completions, such as `length`."""

    reason: str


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
    requests: list = field(default_factory=list)  # in the shape of Chat Completions
    bodies: list = field(default_factory=list)  # the same, as they were sent
    headers: list = field(default_factory=list)
    starts: int = 0  # how often the model was asked to begin the answer
    hung_up: bool = False
    tokens: Billed = field(default_factory=Billed)  # of each call
    bill: list = field(default_factory=list)  # of the calls that were answered to their end
    cut_calls: int = 0  # those that were not
    # Other scripts, to follow instead where the request holds these words. Each is used once.
    variants: dict = field(default_factory=dict)

    @property
    def prompts(self):
        """Like `starts`, less repeats of the very same request, as after a call that was cut."""
        conversations = (request["messages"] for request in self.requests)
        return len({json.dumps(each) for each in conversations if each[-1]["role"] == "user"})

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


def is_prompt(message):
    text = text_of(message)
    is_retry = "Continue the current task from the existing" in text and "script-" not in text
    return not (is_retry or text.startswith(("<<<BEGIN_OPENCLAW", "Attached image")))


class Model:
    def __init__(self):
        self.url = None
        self.scripts = {}
        self.responses = {}
        self.unscripted = Script("", ("Unscripted.",))
        self.revoked_keys = set()
        self.other_requests = []  # for models and embeddings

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
        models.append(model | {"id": "text-only", "name": "Text only", "input": ["text"]})
        return json.dumps({"models": {"providers": {"test": provider | {"models": models}}}} | more)

    def app(self):
        app = web.Application(client_max_size=1 << 27)
        for api in APIS:
            app.router.add_post(api.path, partial(self.complete, api))
        for version in ("v1", "v1beta"):
            app.router.add_get(f"/{version}/models", self.list_models)
        app.router.add_post("/v1/embeddings", self.embed)
        app.router.add_post("/v1beta/models/{model}:batchEmbedContents", self.embed)
        return app

    def _refusal_of_key(self, request):
        """As OpenAI's does, the error quotes the key."""
        given = (request.headers.get(api.key_header, "").removeprefix("Bearer ") for api in APIS)
        for key in self.revoked_keys.intersection(given):
            error = {"message": f"Incorrect API key provided: {key}", "code": "invalid_api_key"}
            return web.json_response({"error": error}, status=401, headers={"x-request-id": key})
        return None

    async def list_models(self, request):
        self.other_requests.append(request)
        listing = {"data": [{"id": "text-embedding-9"}, {"id": "m1", "max_model_len": 500_000}]}
        if "x-api-key" in request.headers and "anthropic-version" not in request.headers:
            return web.json_response({"error": {"message": "anthropic-version"}}, status=400)
        if "v1beta" in request.path:
            chat = {"name": "models/m1", "inputTokenLimit": 500_000}
            other = {"name": "models/aqa", "supportedGenerationMethods": ["generateAnswer"]}
            listing = {
                "models": [other, chat | {"supportedGenerationMethods": ["generateContent"]}]
            }
        refusal = self._refusal_of_key(request)
        return web.json_response(listing) if refusal is None else refusal

    async def embed(self, request):
        """Gemini gives no usage for embeddings."""
        self.other_requests.append(request)
        if "v1beta" in request.path:
            return web.json_response({"embeddings": [{"values": [0.6, 0.8]}]})
        given = (await request.json())["input"]
        texts = [given] if isinstance(given, str) else given
        data = [{"index": i, "embedding": [0.6, 0.8]} for i in range(len(texts))]
        return web.json_response({"data": data, "usage": {"prompt_tokens": 7, "total_tokens": 7}})

    def _find_script(self, messages):
        # OpenClaw appends user messages of its own, and merges unanswered prompts into the next.
        users = [(i, message) for i, message in enumerate(messages) if message["role"] == "user"]
        prompts = [(i, message) for i, message in users if is_prompt(message)]
        for index, message in [*prompts[-1:], *reversed(users)]:
            if markers := re.findall(r"script-[0-9a-f]{12}", text_of(message)):
                since = max(index, prompts[-1][0])
                calls_made = sum(bool(m.get("tool_calls")) for m in messages[since:])
                context = text_of(messages[0]) + text_of(message)
                return self.scripts[markers[-1]].variant_for(context, not calls_made), calls_made
        unscripted = self.unscripted
        del unscripted.requests[:], unscripted.bodies[:], unscripted.headers[:]
        return unscripted, 0

    async def complete(self, api_kind, request):
        if (refusal := self._refusal_of_key(request)) is not None:
            return refusal
        body = await request.json() | dict(request.match_info)
        api = api_kind(body, self.responses)
        script, calls_made = self._find_script(api.request["messages"])
        api.tokens = (
            script.tokens if api_kind is Messages else replace(script.tokens, cache_write=0)
        )
        script.requests.append(api.request)
        script.bodies.append(body)
        script.headers.append(request.headers)
        script.starts += calls_made == 0
        parts = _parts_of_call(script, calls_made, body["model"])
        refusal = parts[0] if parts else None
        if isinstance(refusal, Cut) and refusal.error:
            refusal.has_happened, refusal = True, refusal.error
        if isinstance(refusal, Fail):
            error = api.error(refusal.message, refusal.code)
            return web.json_response(error, status=refusal.status)
        response = web.StreamResponse(headers={"content-type": "text/event-stream"})
        await response.prepare(request)
        try:
            await _stream(request, response, api, parts, script)
        except (asyncio.CancelledError, ConnectionError):
            script.hung_up = True
            script.cut_calls += 1
        return response


def _parts_of_call(script, calls_made, model):
    parts = [p for p in script.parts if not isinstance(p, Fail) or p.model in (None, model)]
    for _ in range(calls_made):
        parts = parts[[isinstance(part, Tool) for part in parts].index(True) + 1 :]
    past = [i + 1 for i, part in enumerate(parts) if isinstance(part, Cut) and part.has_happened]
    return parts[max(past, default=0) :]


async def _stream(request, response, api, parts, script):
    async def send(events):
        for event in events:
            await response.write(event.encode())

    await send(api.start())
    finish, is_final = "stop", not any(isinstance(part, Tool) for part in parts)
    for part in parts:
        if isinstance(part, Hold):
            part.reached.set()
            await part.released.wait()
        elif isinstance(part, Cut):
            part.has_happened = True
            script.cut_calls += 1
            request.transport.close()
            return
        elif isinstance(part, Finish):
            finish = part.reason
        elif isinstance(part, Think):
            await send(api.think(part.text))
        elif isinstance(part, Tool):
            arguments = part.arguments(script) if callable(part.arguments) else part.arguments
            await send(api.call(part.name, arguments))
            finish = "tool_calls"
            break
        else:
            await send(api.say(part, is_final))
    ending = api.finish(finish)
    script.bill.append(api.tokens)
    await response.write("".join(ending).encode())


@asynccontextmanager
async def serve_app(app, tls=None):
    """Serve an aiohttp app on a free loopback port, and yield its address."""
    runner = web.AppRunner(app, handler_cancellation=True, shutdown_timeout=0.1, access_log=None)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0, ssl_context=tls).start()
    try:
        yield f"http://127.0.0.1:{runner.addresses[0][1]}"
    finally:
        with suppress(asyncio.CancelledError):
            await runner.cleanup()


@asynccontextmanager
async def serve_model():
    model = Model()
    async with serve_app(model.app()) as address:
        model.url = f"{address}/v1"
        yield model
