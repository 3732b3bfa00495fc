"""The gateway, as an agent's runs and its scripts use it."""

import asyncio
import base64
import json
from decimal import Decimal

import pytest
from aiohttp import web

from tests.support.api import refused, unique
from tests.support.billing import (
    CALL,
    TOKENS,
    agents_environment,
    billed,
    calls_of,
    chat,
    config_with,
    list_price,
    script_client,
    sum_of,
    totals,
)
from tests.support.model import Fail, Hold, Tool, serve_app
from tests.support.model_apis import Billed
from tests.support.replicas import metrics_of
from tests.support.sessions import act
from tests.support.waiting import eventually
from tests.support.work import create_task, finished

READ = Tool("read", {"path": "SOUL.md"})
KEY = "sk-the-providers-real-key"
COMPLETIONS = "/test/v1/chat/completions"
on_sqlite = pytest.mark.databases("sqlite")


@on_sqlite
async def test_each_api_passes_with_the_real_key_and_is_billed_at_the_tables_price(
    server, admin, model
):
    root, (workspace, owner) = model.url.removesuffix("/v1"), await admin.new_workspace()
    apis = {"a": "anthropic-messages", "r": "openai-responses", "g": "google-generative-ai"}
    urls = {"a": root, "r": model.url, "g": f"{root}/v1beta"}
    entries = {n: {"api": api, "baseUrl": urls[n], "apiKey": KEY} for n, api in apis.items()}
    instance = await admin.running_instance(
        workspaceId=workspace, config=config_with(model, **entries)
    )
    script = model.script("Hello.")
    script.tokens = Billed(1000, 100, cache_read=200, cache_write=100, reasoning=30)
    user, environment = (
        [{"role": "user", "content": script.prompt}],
        agents_environment(server, instance),
    )
    gemini = environment["GOOGLE_GEMINI_BASE_URL"]
    requests = {
        f"{environment['ANTHROPIC_BASE_URL']}/v1/messages": chat(script.prompt, "claude-sonnet-5"),
        "/r/v1/responses": {"model": "gpt-6-sol", "input": user},
        f"{gemini}/v1beta/models/gemini-2.5-pro:streamGenerateContent": {
            "contents": [{"role": "user", "parts": [{"text": script.prompt}]}]
        },
        "/r/v1/chat/completions": chat(script.prompt, "home-made"),
        "/r/v1/embeddings": {"model": "text-embedding-3-small", "input": "A word."},
        "/g/v1beta/models/gemini-embedding-001:batchEmbedContents": {"requests": ["A word."]},
    }
    async with script_client(server, instance) as http:
        headers = {"anthropic-beta": "a-beta", "cookie": "a=b", "openai-organization": "other"}
        replies = [
            await http.post(url, json=body, headers=headers) for url, body in requests.items()
        ]
        assert (await http.get("/r/v1/models")).json()["data"][1]["id"] == "m1"

    assert ["Hello." in reply.text for reply in replies] == [True] * 4 + [False] * 2
    assert '"usage"' not in replies[3].text  # which this client did not ask for
    assert script.bodies[:2] == list(requests.values())[:2]
    seen = [{name.lower(): value for name, value in each.items()} for each in script.headers]
    assert (seen[0]["x-api-key"], seen[0]["anthropic-beta"]) == (KEY, "a-beta")
    assert (seen[1]["authorization"], seen[2]["x-goog-api-key"]) == (f"Bearer {KEY}", KEY)
    assert not any(word in str(seen) for word in ("stand-in", "cookie", "organization"))
    assert KEY not in str(environment) + (server.folder(instance) / "openclaw.json").read_text()

    calls = await calls_of(owner)
    assert sum_of(calls[:4]) == billed(script)
    cached = {"input_tokens": 1200, "output_tokens": 100, "cache_read_tokens": 200}
    written = cached | {"input_tokens": 1300, "cache_write_tokens": 100}
    assert [
        (c["model"], c["costUsd"] and Decimal(c["costUsd"]), c["isEstimate"]) for c in calls
    ] == [
        ("a/claude-sonnet-5", list_price("claude-sonnet-5", **written), False),
        ("r/gpt-6-sol", list_price("gpt-6-sol", **cached), False),
        ("g/gemini-2.5-pro", list_price("gemini-2.5-pro", **cached), False),
        ("r/home-made", None, False),
        ("r/text-embedding-3-small", list_price("text-embedding-3-small", input_tokens=7), False),
        ("g/gemini-embedding-001", list_price("gemini-embedding-001", input_tokens=6), True),
    ]
    assert await totals(owner, f"{TOKENS} unpricedCalls estimatedCalls") == sum_of(calls) | {
        "unpricedCalls": 1,
        "estimatedCalls": 1,
    }


@on_sqlite
async def test_bad_requests_get_their_cause_and_reach_no_provider(server, team, model):
    script = model.script("Never.")
    good = chat(script.prompt)
    async with script_client(server, team.instance) as http:
        replies = {
            "key for Roost": await http.post(
                COMPLETIONS, json=good, headers={"authorization": "x"}
            ),
            "Roost has: test": await http.post("/other/v1/chat/completions", json=good),
            "does not pass on": await http.post("/test/v1/files", json=good),
            "names its `model`": await http.post(COMPLETIONS, content=b"{"),
            "background": await http.post("/test/v1/responses", json=good | {"background": True}),
            "uncompressed": await http.post(
                COMPLETIONS, json=good, headers={"content-encoding": "br"}
            ),
            "values": await http.post(COMPLETIONS, json=good | {"a": [0] * 2_000_001}),
            "64 MiB": await http.post(COMPLETIONS, content=b" " * (65 << 20)),
        }
    for words, reply in replies.items():
        assert (reply.is_client_error, words in reply.json()["error"]["message"]) == (True, True)
    assert (script.requests, await calls_of(team.owner)) == ([], [])


async def test_a_call_is_its_runs_only_if_that_signed_it(server, team, model):
    hold, forged = Hold(), model.script("Free.")
    script = model.script(READ, hold, "Mine.")
    turn = await team.member.send(await team.member.session(team.instance), script.prompt)
    await hold.reached.wait()
    ((key, run_id),) = server.sql("SELECT run_key, run_id FROM turns WHERE id = $1", turn["id"])
    claim = base64.b64encode(json.dumps({"sessionKey": key, "runId": run_id}).encode()).decode()
    async with script_client(server, team.instance) as http:
        await http.post(
            COMPLETIONS, json=chat(forged.prompt), headers={"x-roost-run": f"{claim}.00"}
        )
    hold.release()
    await team.member.ended(turn)

    seen = await team.member.turn(turn, f"usage {{ {TOKENS} }} modelCalls {{ nodes {{ {CALL} }} }}")
    own = seen["modelCalls"]["nodes"]
    assert seen["usage"] == sum_of(own) == await totals(team.member) == billed(script)
    assert [(c["user"], c["agent"], c["turn"]) for c in own] == [
        ({"id": team.member.user["id"]}, {"name": "main"}, {"id": turn["id"]})
    ] * 2
    assert await calls_of(team.member) == own
    assert (await calls_of(team.owner))[-1].items() >= {"user": None, "turn": None}.items()
    assert await totals(team.owner, instanceId=team.instance) == billed(script, forged)


async def test_every_call_is_counted_whatever_becomes_of_its_turn(team, model):
    member, instance = team.member, team.instance
    too_long = model.script(*[READ] * 9)
    task = await finished(
        member, await create_task(member, instance, too_long.prompt, maxIterations=3)
    )
    assert "3 iterations" in task["error"]
    assert await totals(member) == billed(too_long)
    assert len(too_long.requests) == 4

    for end in ("cancel", "delete"):
        script, session = (
            model.script(READ, READ, "x" * 400, hold := Hold()),
            await member.session(instance),
        )
        before, turn = len(await calls_of(member)), await member.send(session, script.prompt)
        await hold.reached.wait()
        await eventually(lambda: has_text(member, turn))  # noqa: B023
        await (
            member.cancel(turn) if end == "cancel" else act(member, "deleteSession", session, "")
        )
        await eventually(lambda: script.hung_up)  # noqa: B023
        await eventually(lambda: has_calls(member, before + 3))  # noqa: B023
        *whole, cut = (await calls_of(member))[before:]
        assert sum_of(whole) == billed(script)
        assert (cut["outcome"], cut["isEstimate"], cut["outputTokens"]) == ("CANCELLED", True, 100)
    everything = sum_of(await calls_of(member)) | {"estimatedCalls": 2}
    assert await totals(member, f"{TOKENS} estimatedCalls") == everything


async def has_text(api, turn):
    return (await api.turn(turn))["content"]


async def has_calls(api, count):
    return len(await calls_of(api)) == count


async def test_a_quota_stops_a_running_turn_and_raising_it_works_at_once(server, team, model):
    owner, member = team.owner, team.member
    await owner.mutate("setQuota", "id", monthlyTokens=200)
    script, session = model.script(*[READ] * 5, "Done."), await member.session(team.instance)
    turn = await member.send(session, script.prompt, wait=True)
    assert await member.turn(turn, "status errorCode usage { totalTokens }") == {
        "status": "FAILED",
        "errorCode": "QUOTA",
        "usage": {"totalTokens": 240},
    }
    assert (turn["error"].startswith("QUOTA_EXCEEDED"), len(script.requests)) == (True, 2)
    async with script_client(server, team.instance) as http:
        reply = await http.post(COMPLETIONS, json=chat("Hi"))
        assert (reply.status_code, "setQuota" in reply.text) == (400, True)
    await owner.mutate("setQuota", "id", monthlyTokens=2000)
    assert (await member.send(session, "Again", wait=True))["status"] == "COMPLETED"


async def test_a_turn_or_a_task_ends_at_its_own_limits_or_a_quotas(team, model):
    member, instance = team.member, team.instance

    async def stopped(**fields):
        script = model.script(*[READ] * 5, "Done.")
        turn = await member.send(await member.session(instance), script.prompt, wait=True, **fields)
        assert (await member.turn(turn, "errorCode"))["errorCode"] == "LIMIT"
        return turn["error"].removeprefix("The turn reached its limit of "), len(script.requests)

    assert await stopped(limits={"modelCalls": 1}) == ("1 model calls.", 1)
    assert await stopped(limits={"tokens": 121}) == ("121 tokens.", 2)
    script = model.script(*[READ] * 5, "Done.")
    task = await create_task(member, instance, script.prompt, limits={"costUsd": "0.0018"})
    assert (await finished(member, task))["error"] == "The task reached its limit of $0.0018."
    assert len(script.requests) == 3

    selection = "turnLimits { modelCalls } standing { state percentUsed }"
    quota = await team.owner.mutate("setQuota", selection, turnLimits={"modelCalls": 2})
    assert quota == {"turnLimits": {"modelCalls": 2}, "standing": {"state": "OK", "percentUsed": 0}}
    assert await stopped(limits={"modelCalls": 50}) == ("2 model calls.", 2)
    assert (await refused(stopped(limits={"tokens": 0}))).field == "limits"


async def test_a_workspaces_price_comes_before_any_other(team):
    async def cost():
        turn = await team.member.ask(team.instance, "Hi")
        return Decimal((await team.member.turn(turn, "usage { costUsd }"))["usage"]["costUsd"])

    fields = {"model": " TEST/m1", "input": "10", "output": "0.5"}
    assert (await refused(team.member.mutate("setModelPrice", "id", **fields))).code == "FORBIDDEN"
    negative = team.owner.mutate("setModelPrice", "id", **fields | {"output": "-1"})
    assert (await refused(negative)).field == "output"
    price = await team.owner.mutate("setModelPrice", "id model cacheRead", **fields)
    assert await team.member("{ modelPrices { id model cacheRead } }") == [price]
    assert (price["model"], price["cacheRead"], await cost()) == (
        "test/m1",
        "10",
        Decimal("0.00101"),
    )
    await act(team.owner, "deleteModelPrice", price["id"], "")
    assert await cost() == Decimal("0.0006")


@on_sqlite
async def test_a_refused_key_is_never_shown_and_a_new_one_needs_no_restart(server, admin, model):
    workspace, owner = await admin.new_workspace()
    model.revoked_keys.add(old := unique("sk-old"))
    await owner.mutate("setCredential", "id", key="TEAM_KEY", value=old)
    instance = await admin.running_instance(
        workspaceId=workspace, config=model.config("${TEAM_KEY}")
    )
    processes, before = server.runner_state(instance), await metrics_of(server)
    turn = await owner.ask(instance, "Hi")
    assert turn["error"].startswith("test answered HTTP 401: Incorrect API key provided: [guarded]")
    async with script_client(server, instance) as http:
        reply = await http.post(COMPLETIONS, json=chat("Hi"))
    assert (reply.status_code, reply.json()["error"]["code"]) == (401, "invalid_api_key")
    assert old not in f"{reply.text} {reply.headers} {await calls_of(owner)} {server.log}"

    health = "{ providers { name status lastHour { calls failures firstTokenMs } } }"
    assert (await owner(health))[-1]["status"] == "DOWN"
    await owner.mutate("setCredential", "id", key="TEAM_KEY", value="sk-new")
    assert (await owner.ask(instance, "Hi"))["status"] == "COMPLETED"
    assert server.runner_state(instance) == processes
    backend, *_, provider = await owner(health)
    assert (backend["lastHour"], provider["status"]) == (None, "UP")
    assert provider["lastHour"].pop("firstTokenMs") >= 0
    assert provider["lastHour"] == {"calls": 3, "failures": 2}
    failed = 'roost_model_calls_total{outcome="failed",provider="test"}'
    assert (await metrics_of(server))[failed] - before.get(failed, 0) == 2


@on_sqlite
async def test_a_providers_own_errors_pass_and_its_redirects_do_not(server, admin, model):
    async def redirect(request):
        raise web.HTTPTemporaryRedirect(f"{model.url}/chat/completions")

    app, (workspace, owner) = web.Application(), await admin.new_workspace()
    app.router.add_post("/{rest:.*}", redirect)
    async with serve_app(app) as moved:
        own = {"baseUrl": server.url.replace("127.0.0.1", "localhost")}
        config = config_with(model, moved={"baseUrl": moved, "apiKey": KEY}, own=own)
        instance = await admin.running_instance(workspaceId=workspace, config=config)
        busy, never = model.script(Fail(429, "Slow down.")), model.script("Never.")
        async with script_client(server, instance) as http:
            limited = await http.post(COMPLETIONS, json=chat(busy.prompt))
            redirected = await http.post("/moved/v1/chat/completions", json=chat(never.prompt))
            to_roost = await http.post("/own/v1/chat/completions", json=chat(never.prompt))
    async with script_client(server, instance) as http:
        gone = await http.post("/moved/v1/chat/completions", json=chat(never.prompt))
    assert (limited.status_code, limited.json()["error"]["message"]) == (429, "Slow down.")
    assert ("redirect" in redirected.text, "own services" in to_roost.text) == (True, True)
    assert (gone.status_code, never.requests) == (502, [])
    assert [call["outcome"] for call in await calls_of(owner)] == ["FAILED"] * 4
    assert (await totals(owner))["modelCalls"] == 0


@on_sqlite
async def test_a_stopping_server_lets_a_call_finish(new_server, model):
    server = await new_server(ROOST_DRAIN_TIMEOUT_SECONDS="60").start()
    instance = await server.admin.running_instance(config=model.config())
    script = model.script("Before", hold := Hold(), " and after.")
    async with script_client(server, instance) as http:
        call = asyncio.create_task(http.post(COMPLETIONS, json=chat(script.prompt)))
        await hold.reached.wait()
        stopping = asyncio.create_task(server.stop())

        async def is_turned_away():
            return (await http.post(COMPLETIONS, json=chat("Hi"))).status_code == 503

        await eventually(is_turned_away)
        hold.release()
        assert (await call).text.endswith("[DONE]\n\n")
    assert await stopping == 0
    assert set(server.sql("SELECT outcome, is_estimate FROM model_calls")) == {("completed", 0)}
