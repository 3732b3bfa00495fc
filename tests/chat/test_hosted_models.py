"""The real OpenClaw with the vendors' models, which Roost calls at their own hosts."""

import json
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest
from playwright.async_api import expect

from roost.settings import load_settings
from services.adapters.model_apis.vendors import VENDORS
from services.adapters.openclaw.config import DEFAULT_MODELS
from services.adapters.openclaw.installer import OpenClawInstaller
from tests.conftest import Bot
from tests.support.agents import run, visiting_agent
from tests.support.api import TURN_EVENTS, kinds_in, text_in, unique
from tests.support.billing import billed, calls_of, sum_of, totals
from tests.support.browser import open_browser
from tests.support.client import ForkedClient
from tests.support.console import open_console, prepare_console
from tests.support.files import stored
from tests.support.hosted_models import Proxy, serve_as_vendors
from tests.support.model import PNG, Cut, Fail, Finish, Hold, Think, Tool
from tests.support.model_apis import Billed, text_of
from tests.support.sessions import act
from tests.support.waiting import eventually
from tests.support.work import create_task, finished, handle_in, parsed, roost_tool

pytestmark = pytest.mark.real

FALLBACK = "test/m2"
MODELS = [*DEFAULT_MODELS.values(), "google/gemini-3.7-flash", "test/m1"]  # one for each API
KEY = "a-key-for-the-tests"
READ = Tool("read", {"path": "SOUL.md"})
each_api = pytest.mark.parametrize("name", MODELS)

# A new release of OpenClaw may bring tools that need withholding.
KNOWN_TOOLS = {
    *("agents_list", "agents_wait", "apply_patch", "create_goal", "edit", "exec", "get_goal", "ls"),
    *("memory_get", "memory_search", "pdf", "process", "progress_card", "read", "session_status"),
    *("sessions_history", "sessions_list", "sessions_search", "sessions_send", "sessions_spawn"),
    *("sessions_yield", "subagents", "update_goal", "view_image", "web_fetch", "web_search"),
    "write",
}


@dataclass
class Hosted(Bot):
    proxy: Proxy
    roles: dict  # by model

    async def session(self, name):
        return await self.api.session(self.id, role=self.roles[name])


@pytest.fixture(scope="module")
async def hosted(shared_servers, model, tmp_path_factory):
    """Its config asks for Code Mode, which its approvals must keep off."""
    certificate = tmp_path_factory.mktemp("vendors") / "certificate.pem"
    async with serve_as_vendors(model, certificate) as proxy:
        keys = dict.fromkeys(DEFAULT_MODELS, KEY)
        server = await shared_servers(
            "hosted", None, real=True, NODE_EXTRA_CA_CERTS=str(certificate), **keys
        )
        choice = {"primary": "test/m1", "fallbacks": [FALLBACK]}
        config = model.config(
            KEY,
            proxy={"proxyUrl": proxy.url},
            agents={"defaults": {"model": choice, "thinkingDefault": "medium"}},
            tools={"codeMode": "auto"},
        )
        api, roles = server.admin, {}
        await api.mutate("setCredential", "id", key="GEMINI_API_KEY", value=KEY)
        for name in MODELS:
            fields = {"instructions": "Work.", "access": "FULL", "model": name}
            role = await api.mutate("createRole", "name", displayName=unique("On"), **fields)
            roles[name] = role["name"]
        instance = await api.running_instance(config=config)
        yield Hosted(server, api, instance, proxy, roles)
        await server.shut_down()
    assert "Traceback" not in server.log


@each_api
async def test_the_tools_are_those_that_roost_knows_and_a_command_waits(hosted, model, name):
    made = hosted.server.folder(hosted.id) / "workspace" / unique("made")
    program = f"require('node:fs').writeFileSync({json.dumps(str(made))}, '')"
    script = model.script(
        Tool("exec", {"code": program}), Tool("exec", {"command": f"touch {made.name}"}), "Done."
    )
    turn = await hosted.api.send(await hosted.session(name), script.prompt)
    async with hosted.api.subscribe(TURN_EVENTS, id=turn["id"]) as stream:
        card = await stream.until(lambda event: event["__typename"] == "ActionRequested")
        await hosted.api.mutate(
            "respondToAction", "id", messageId=card["messageId"], actionId="deny"
        )
        await stream.rest()

    assert not made.exists()
    assert await hosted.api.turn(turn, "content model") == {"content": "Done.", "model": name}
    offered = {tool for tool in script.tool_names() if not tool.startswith("roost__")}
    assert offered == KNOWN_TOOLS


@each_api
async def test_text_keeps_its_lines_and_a_cut_try_is_not_kept(hosted, model, name):
    script = model.script(
        *(Think("Hm."), "My plan:\n\n- read\n- add", Tool("read", {"path": "SOUL.md"})),
        *("The total is 41 eur", Cut(), "The sum comes ", "to 42 eu", Finish("length")),
    )
    turn = await hosted.api.send(await hosted.session(name), script.prompt)
    events = await hosted.api.collect(TURN_EVENTS, id=turn["id"])
    assert await hosted.api.turn(turn, "content stopReason") == {
        "content": "My plan:\n\n- read\n- add\n\nThe sum comes to 42 eu",
        "stopReason": "LENGTH",
    }
    kinds = [kind for kind in kinds_in(events) if kind != "ReasoningDelta"]
    assert kinds[:4] == ["TurnStarted", "TextDelta", "ToolCalled", "ToolReturned"]
    assert "ModelRetrying" in kinds
    assert text_in(events).count("My plan") == 1


async def test_openais_answer_arrives_while_it_is_written(hosted, model):
    hold = Hold()
    script = model.script("Early words", hold, " and late ones.")
    turn = await hosted.api.send(await hosted.session(MODELS[1]), script.prompt)
    async with hosted.api.subscribe(TURN_EVENTS, id=turn["id"]) as stream:
        await stream.until_text("Early")
        hold.release()
        assert text_in(await stream.rest()) == "Early words and late ones."


def cacheable(script):
    """A request's tools and messages, less the context that OpenClaw adds to the very end."""
    request = script.requests[-1]
    messages = [(message["role"], text_of(message)) for message in request["messages"]]
    return request["tools"], [each for each in messages if not each[1].startswith("<<<BEGIN_")]


@each_api
async def test_a_request_begins_as_the_one_before_and_a_handle_lasts_one_turn(hosted, model, name):
    session = await hosted.session(name)
    first = await run(hosted.api, session, model.script(roost_tool("list_todos"), "One."))
    stale = roost_tool("list_todos", handle=handle_in(first))
    second = await run(hosted.api, session, model.script(stale, roost_tool("list_todos"), "Two."))

    (tools, messages), (later_tools, later_messages) = cacheable(first), cacheable(second)
    assert later_tools == tools
    assert later_messages[: len(messages)] == messages
    assert "working as: On-" in first.system_prompt()
    *_, refusal, result = second.tool_results()
    assert ("not this turn's handle" in refusal, parsed(result)) == (True, [])


async def test_a_role_or_an_agent_with_its_own_model_keeps_the_fallbacks(hosted, model):
    async def assert_falls_back(session, name):
        gone = Fail(404, "The model does not exist.", "model_not_found", name.partition("/")[2])
        turn = await hosted.api.send(session, model.script(gone, "Fell back.").prompt)
        events = await hosted.api.collect(TURN_EVENTS, id=turn["id"])
        seen = await hosted.api.turn(turn, "content model")
        assert seen == {"content": "Fell back.", "model": FALLBACK}
        (step,) = [(e["fromModel"], e["toModel"], e["cause"]) for e in events if "toModel" in e]
        assert step == (name, FALLBACK, "PROVIDER_REFUSED")

    session = await hosted.session(MODELS[1])
    await assert_falls_back(session, MODELS[1])
    script = await run(hosted.api, session, model.script("Default."), role="coder")
    assert script.requests[-1]["model"] == "m1"
    async with visiting_agent(hosted, model=MODELS[1]) as agent:
        await assert_falls_back(await hosted.api.session(hosted.id, agentId=agent), MODELS[1])


def stumbling_scripts(model, name):
    """One answer whose first try is cut, and one that only the fallback gives."""
    gone = Fail(404, "The model does not exist.", "model_not_found", name.partition("/")[2])
    cut = model.script("The total is 41 eur", Cut(), "The sum is 42.")
    return cut, model.script(gone, "Fell back.")


async def test_the_command_line_shows_a_retry_and_a_fallback(hosted, model, tmp_path):
    name, cli = MODELS[1], ForkedClient(tmp_path, hosted.api)
    chat = ("chat", hosted.id, "--session", await hosted.session(name))
    cut, gone = stumbling_scripts(model, name)
    retried = await cli(*chat, cut.prompt)
    assert retried.stdout.endswith("The sum is 42.\n")
    assert "The model's call failed" in retried.stderr
    fell_back = await cli(*chat, gone.prompt)
    assert fell_back.stdout == "Fell back.\n"
    assert f"{name} failed (provider refused). Trying {FALLBACK}." in fell_back.stderr


async def test_the_console_hides_a_cut_try_and_shows_a_fallback(hosted, model):
    name, axe = MODELS[1], await prepare_console()
    session = await hosted.session(name)
    cut, gone = stumbling_scripts(model, name)
    gone.parts = (gone.parts[0], hold := Hold(), *gone.parts[1:])
    async with (
        open_browser() as browser,
        open_console(browser, axe, hosted.api, f"/chat/{session}") as console,
    ):
        answers = console.page.locator(".answer")
        await hosted.api.send(session, cut.prompt, wait=True)
        await expect(console.page.locator(".turn-state")).to_contain_text(name)
        await expect(answers).to_have_text(["The sum is 42."])
        await hosted.api.send(session, gone.prompt)
        await console.shows(f"{name} failed, so {FALLBACK} answers instead.")
        hold.release()
        await expect(answers).to_have_text(["The sum is 42.", "Fell back."])


async def test_a_config_that_reloads_a_plugin_is_taken_up_after_the_running_turn(hosted, model):
    api, hold = hosted.api, Hold()
    running = await api.send(await hosted.session(MODELS[1]), model.script(hold, "Whole.").prompt)
    await hold.reached.wait()
    config = json.loads((await api.instance(hosted.id, "config { text }"))["config"]["text"])
    config["plugins"] = {"entries": {"openai": {"config": {"personality": "off"}}}}
    config["agents"]["defaults"]["userTimezone"] = "Pacific/Chatham"
    await api.configure(hosted.id, json.dumps(config))

    async def turns_wait():
        return "New turns wait" in ((await api.instance(hosted.id))["statusReason"] or "")

    await eventually(turns_wait)
    hold.release()
    assert (await api.ended(running))["content"] == "Whole."
    script = await run(api, await api.session(hosted.id), model.script("Hi."))
    assert "Pacific/Chatham" in script.system_prompt()


async def test_the_lean_tool_set_halves_the_prompt(hosted, model):
    def size_of(script):
        return len(json.dumps(script.bodies[0]))

    full = await run(hosted.api, await hosted.api.session(hosted.id), model.script("Hi."))
    async with visiting_agent(hosted, toolSet="LEAN") as agent:
        session = await hosted.api.session(hosted.id, agentId=agent)
        lean = await run(hosted.api, session, model.script("Hi."))
        tools = (await hosted.api.node("Agent", agent, "tools { name visibility }"))["tools"]
    assert lean.tool_names() == ["edit", "exec", "ls", "read", "web_fetch", "web_search", "write"]
    assert [tool["name"] for tool in tools if tool["visibility"] == "ENABLED"] == lean.tool_names()
    assert size_of(lean) < size_of(full) / 2


async def test_the_vendors_models_are_on_offer_and_are_those_of_openclaws_catalogue(hosted):
    offered = (await hosted.api.instance(hosted.id, "models { qualifiedName }"))["models"]
    known = {f"{name}/{each}" for name in VENDORS for each in VENDORS[name].models if name != "xai"}
    assert known | {"test/m1", FALLBACK, "test/text-only"} == {
        each["qualifiedName"] for each in offered
    }
    for name, vendor in VENDORS.items():
        if vendor.models:
            manifest = openclaw_folder() / "dist" / "extensions" / name / "openclaw.plugin.json"
            listed = json.loads(manifest.read_text())["modelCatalog"]["providers"][name]
            assert {each["id"] for each in listed["models"]} == set(vendor.models)
            assert listed["baseUrl"] == vendor.base_url


def openclaw_folder():
    return Path(OpenClawInstaller(load_settings().cache_dir, ()).command[-1]).parent


# What each API's request has, if reasoning, caching and an image have come through.
SIGNS = {
    MODELS[0]: ('"signature": "c2ln"', '"drop_block"', '"cache_control"'),
    MODELS[1]: ('"reasoning.encrypted_content"', '"prompt_cache_key"', '"strict": false'),
    MODELS[2]: ('"thoughtSignature": "c2lnbmVk"', '"includeThoughts": true'),
    MODELS[3]: (),
}


@each_api
async def test_usage_is_the_providers_bill_however_a_run_ends(hosted, model, name):
    api, scripts = hosted.api, []
    known, before = len(await calls_of(api)), await totals(api)

    def script(*parts):
        scripts.append(model.script(*parts))
        scripts[-1].tokens = Billed(700 + len(scripts), 90, 200, 50, reasoning=30)
        return scripts[-1].prompt

    async def error_code(session, prompt, **fields):
        turn = await api.send(session, prompt, wait=True, **fields)
        return (await api.turn(turn, "errorCode"))["errorCode"]

    session = await hosted.session(name)
    (image,) = await stored(api, session, ("dot.png", PNG))
    assert (
        await error_code(session, script(Think("Hm."), READ, "Seen."), fileIds=[image["id"]])
        is None
    )
    assert {KEY, f"Bearer {KEY}"} & {*scripts[0].headers[-1].values()}
    last = json.dumps(scripts[0].bodies[-1])
    assert [sign for sign in (*SIGNS[name], "iVBORw0KGgo") if sign not in last] == []
    assert await error_code(session, script(READ, Fail())) == "PROVIDER_REFUSED"

    work = {"maxIterations": 1, "role": hosted.roles[name]}
    task = await create_task(api, hosted.id, script(READ, READ, READ, "Never."), **work)
    assert "1 iterations" in (await finished(api, task))["error"]

    used = (await totals(api, "totalTokens"))["totalTokens"]
    quota = await api.mutate("setQuota", "id", monthlyTokens=used + 1)
    try:
        assert await error_code(session, script(READ, "Never.")) == "QUOTA"
    finally:
        await act(api, "deleteQuota", quota["id"], "")

    turn = await api.send(session, script(READ, hold := Hold()))
    await hold.reached.wait()
    await (api.cancel(turn) if name == MODELS[0] else act(api, "deleteSession", session, ""))
    await eventually(lambda: scripts[-1].hung_up)

    async def all_calls():
        calls = (await calls_of(api))[known:]
        return calls[-1]["outcome"] == "CANCELLED" and calls

    *whole, cut = calls = await eventually(all_calls)
    assert (sum_of(whole), cut["isEstimate"]) == (billed(*scripts), True)
    assert [len(each.bill) for each in scripts] == [2, 1, 2, 1, 1]
    assert all(call["user"] and call["costUsd"] for call in calls)
    after = await totals(api)
    assert {kind: after[kind] - before[kind] for kind in after} == sum_of(calls)


async def test_a_refused_key_falls_back_and_a_new_one_works_at_once(hosted, model):
    api, processes = hosted.api, hosted.server.runner_state(hosted.id)
    model.revoked_keys.add(revoked := unique("sk-ant-revoked"))
    for key, answering in ((revoked, FALLBACK), (KEY, MODELS[0])):
        await api.mutate("setCredential", "id", key="ANTHROPIC_API_KEY", value=key)
        turn = await api.send(await hosted.session(MODELS[0]), "Hi", wait=True)
        assert (await api.turn(turn, "model"))["model"] == answering
    assert hosted.server.runner_state(hosted.id) == processes


async def test_a_command_finds_no_key_and_an_sdk_works_at_the_instances_expense(hosted, model):
    api, inner, folder = hosted.api, model.script("From a script."), hosted.server.folder(hosted.id)
    (folder / "workspace" / "ask.cjs").write_text(f"""
        const {{ OpenAI }} = require({json.dumps(str(openclaw_folder().parent / "openai"))});
        const messages = [{{ role: "user", content: {json.dumps(inner.prompt)} }}];
        new OpenAI().chat.completions.create({{ model: "gpt-6-sol", stream: true, messages }})
          .then(async (stream) => {{
            for await (const chunk of stream) console.log(chunk.choices[0].delta.content ?? "");
            console.log(JSON.stringify(process.env));
          }});""")
    script = model.script(Tool("exec", {"command": "node ask.cjs", "yieldMs": 120_000}), "Done.")
    turn = await api.send(await api.session(hosted.id), script.prompt)
    async with api.subscribe(TURN_EVENTS, id=turn["id"]) as stream:
        card = await stream.until(lambda event: event["__typename"] == "ActionRequested")
        await api.mutate("respondToAction", "id", messageId=card["messageId"], actionId="allow")
        await stream.rest()

    (output,) = script.tool_results()
    assert ("From a script." in output, "OPENAI_BASE_URL" in output) == (True, True)
    assert inner.headers[0]["authorization"] == f"Bearer {KEY}"
    assert [bool(call["user"]) for call in (await calls_of(api))[-3:]] == [True, False, True]
    assert KEY not in output + str(hosted.server.environments(hosted.id))
    assert subprocess.run(["grep", "-rlsF", KEY, folder], capture_output=True).stdout == b""


async def test_a_workspaces_provider_needs_no_restart(hosted, model):
    api, processes = hosted.api, hosted.server.runner_state(hosted.id)
    fields = {"name": "added", "api": "GEMINI", "baseUrl": model.url.removesuffix("/v1")}
    provider = await api.mutate("createModelProvider", "id", **fields)
    try:
        async with visiting_agent(hosted, model="added/m1") as agent:
            turn = await api.send(await api.session(hosted.id, agentId=agent), "Hi", wait=True)
            assert await api.turn(turn, "model error") == {"model": "added/m1", "error": None}
    finally:
        await act(api, "deleteModelProvider", provider["id"], "")
    assert hosted.server.runner_state(hosted.id) == processes


async def test_nothing_but_the_models_is_called(hosted):
    # This has OpenClaw load its list of plugins, if its start has not yet.
    query = "query($i: ID!) { channelDrivers(instanceId: $i) { isInstalled } }"
    assert await hosted.api(query, i=hosted.id)
    assert hosted.proxy.refused == []
