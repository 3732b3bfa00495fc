"""What the model gateway adds to the time until a first token, on a local instance."""

import asyncio
import base64
import hmac
import json
import sqlite3
import sys
import time
from collections.abc import AsyncIterator
from contextlib import closing
from statistics import median

import aiohttp
import psutil
from aiohttp import web

from benchmarks.processes import OTHER_CORES
from benchmarks.results import Result, figure, percentile
from benchmarks.rig import Rig, new_rig
from services.fleet.model_routes import gateway_keys
from services.storage.vault import Vault
from tests.support.model import serve_app
from tests.support.server import FAKE_OPENCLAW

CALLS = 300
SECRET_KEY = "the-benchmarks-secret-key"
# As large as the first request of an agent with all its tools.
REQUEST = json.dumps(
    {
        "model": "m",
        "stream": True,
        "stream_options": {"include_usage": True},
        "messages": [{"role": "user", "content": "A sentence of a prompt. " * 20}] * 160,
    }
).encode()
TOKEN = b'data: {"choices": [{"delta": {"content": "Hi"}}]}\n\n'
END = b'data: {"choices": [], "usage": {"prompt_tokens": 9}}\n\ndata: [DONE]\n\n'


async def _answer(request: web.Request) -> web.StreamResponse:
    """Send a token at once. The turn's own call then stays open, so that the turn keeps running."""
    is_measured = await request.read() == REQUEST
    response = web.StreamResponse(headers={"content-type": "text/event-stream"})
    await response.prepare(request)
    await response.write(TOKEN)
    await asyncio.sleep(0.02 if is_measured else 3600)
    await response.write(END)
    return response


async def _first_token_ms(http: aiohttp.ClientSession, url: str, headers: dict[str, str]) -> float:
    began = time.perf_counter()
    async with http.post(f"{url}/chat/completions", data=REQUEST, headers=headers) as response:
        assert await response.content.readexactly(len(TOKEN)) == TOKEN
        elapsed = time.perf_counter() - began
        await response.read()
    return elapsed * 1000


async def _running_turn(rig: Rig, provider: str) -> tuple[str, dict[str, str]]:
    """Begin a turn under a quota. Returns the gateway's URL, and the headers of its calls."""
    create = """mutation($url: String) { createModelProvider(
        input: { name: "p", baseUrl: $url, apiKey: "sk-the-providers-key", models: [{ name: "m" }] }
    ) { id } }"""
    await rig.admin(create, url=provider)
    await rig.admin("mutation { setQuota(input: { monthlyTokens: 1000000000 }) { id } }")
    (instance,) = await rig.instances(1)
    await rig.turn(instance)
    await rig.await_rest()
    state = json.loads((rig.folder / "data" / "instances" / instance / "runner.json").read_text())
    for process in map(psutil.Process, (state["pid"], state["agent_pid"])):
        process.cpu_affinity(list(OTHER_CORES))
    with closing(sqlite3.connect(rig.folder / "roost.db")) as database:
        ((secret,),) = database.execute("SELECT model_secret FROM instances")
        ((key, run_id),) = database.execute("SELECT run_key, run_id FROM turns")
    keys = gateway_keys(Vault(SECRET_KEY).decrypt(secret))
    claim = base64.b64encode(json.dumps({"sessionKey": key, "runId": run_id}).encode())
    signature = hmac.digest(keys.signing_key.encode(), claim, "sha256").hex()
    headers = {"x-api-key": keys.stand_in, "x-roost-run": f"{claim.decode()}.{signature}"}
    return process.environ()["OPENAI_BASE_URL"], headers


async def model_gateway() -> AsyncIterator[Result]:
    app = web.Application()
    app.router.add_post("/v1/chat/completions", _answer)
    async with serve_app(app) as provider, new_rig(started=False) as rig:
        rig.settings |= {"ROOST_OPENCLAW_COMMAND": FAKE_OPENCLAW, "ROOST_SECRET_KEY": SECRET_KEY}
        rig.settings["ROOST_SANDBOX"] = "false"  # so that the instance's port can be reached
        serving = rig.serving(sys.executable, "-m", "roost", "serve", "--port")
        async with serving as rig.roost, aiohttp.ClientSession() as http:
            rig.admin = rig.client(rig.roost)
            gateway, headers = await _running_turn(rig, provider)
            pairs = [
                [await _first_token_ms(http, url, headers) for url in (f"{provider}/v1", gateway)]
                for _ in range(CALLS)
            ]
            calls = await rig.admin(
                "{ usage { breakdown(by: USER) { key totals { modelCalls } } } }"
            )
    ((user, count),) = ((each["key"], each["totals"]["modelCalls"]) for each in calls["breakdown"])
    assert user and count == CALLS, calls  # noqa: PT018
    direct, through = zip(*pairs, strict=True)
    beside = (
        f"{figure(median(through))} ms against {figure(median(direct))} ms; at p99, "
        f"{figure(percentile(through, 0.99))} against {figure(percentile(direct, 0.99))}"
    )
    what = "A first token through the model gateway: median delay above a direct call"
    yield Result(what, median(through) - median(direct), "ms", 5, beside)
