"""Traces, as a collector receives them."""

import json
import sys
import time

import httpx
import pytest

from services.adapters.tracing.environment import TracingSetupError, tracing_options
from tests.conftest import assert_no_faults
from tests.support.agents import create_agent
from tests.support.api import NO_TLS, TURN, only_field, refused, unique
from tests.support.billing import agents_environment, chat
from tests.support.collector import Caller, outline, serve_collector
from tests.support.model import Fail, Hold, Tool
from tests.support.model_apis import Billed
from tests.support.outside.telegram import TOKEN
from tests.support.replicas import owned_counts, running_replicas
from tests.support.waiting import eventually
from tests.support.work import (
    create_schedule,
    create_task,
    create_webhook,
    finished,
    make_due,
    post_as_github,
)

pytestmark = pytest.mark.xdist_group("tracing")

SEND = f"mutation Ask($input: SendMessageInput!) {{ sendMessage(input: $input) {{ {TURN} }} }}"
ENDPOINT = "OTEL_EXPORTER_OTLP_ENDPOINT"
COLLECTOR_KEY = "the-key-of-the-collector"
PLAIN_TURN = ["invoke_agent main", "  chat m1"]


@pytest.fixture(scope="module")
async def collector():
    async with serve_collector() as collector:
        yield collector


@pytest.fixture(scope="module")
async def replicas(postgres, collector, tmp_path_factory):
    url = await postgres.new_database(migrated=True)
    settings = collector.settings(OTEL_EXPORTER_OTLP_HEADERS=f"x-key={COLLECTOR_KEY}")
    async with running_replicas(tmp_path_factory.mktemp("traced"), url, **settings) as servers:
        yield servers
    for server in servers:
        assert_no_faults(server.log)


@pytest.fixture(scope="module")
async def instance(replicas, model):
    return await replicas[0].admin.running_instance(config=model.config("the-key-of-the-model"))


@pytest.fixture
async def pair(replicas, instance):
    """The instance's owner, and then the other replica."""

    async def settled_counts():
        return sum(counts := await owned_counts(replicas)) == 1 and counts

    return replicas if (await eventually(settled_counts))[0] else replicas[::-1]


async def send(api, instance, prompt, headers, **fields):
    fields |= {"sessionId": await api.session(instance), "text": prompt}
    return only_field((await api.post(SEND, {"input": fields}, headers)).json())


def below_request(lines):
    return ["POST /graphql", "  mutation sendMessage", *(f"    {line}" for line in lines)]


async def test_one_trace_leads_from_a_request_to_the_calls_on_another_replica(
    pair, instance, model, collector
):
    owner, other = pair
    caller, written, answer = Caller(), unique("written"), unique("answer")
    script = model.script(
        Tool("write", {"path": "note.txt", "content": written}),
        Tool("read", {"path": "missing"}),
        answer,
    )
    script.tokens = Billed(input=70, output=20, cache_read=30, reasoning=5)
    headers = caller.headers | {"tracestate": "vendor=7", "x-request-id": "asked-once"}
    turn = await send(other.admin, instance, script.prompt, headers, wait=True)
    assert turn["content"] == answer

    spans = await collector.trace(caller.trace_id, 8)
    assert outline(spans, caller.id) == below_request(
        ["invoke_agent main", *["  chat m1"] * 3, "  execute_tool read", "  execute_tool write"]
    )
    request, operation, agent, *steps = spans
    assert [span.resource["process.pid"] for span in spans] == (
        [other.process.pid] * 2 + [owner.process.pid] * 6
    )
    assert {(span.resource["service.name"], span.state) for span in spans} == {
        ("roost", "vendor=7")
    }
    assert [span.kind for span in spans[:3]] == ["SERVER", "INTERNAL", "CLIENT"]
    assert all(agent.start < step.start <= step.end < agent.end for step in steps)
    assert request.attributes == {
        "http.request.method": "POST",
        "http.route": "/graphql",
        "http.response.status_code": 200,
        "url.scheme": "http",
        "roost.request.id": "asked-once",
    }
    assert operation.attributes == {
        "graphql.operation.type": "mutation",
        "graphql.operation.name": "Ask",
        "user.id": agent.attributes["user.id"],
    }
    session = (await other.admin.turn(turn, "session { id }"))["session"]["id"]
    assert agent.attributes.items() >= {
        ("gen_ai.operation.name", "invoke_agent"),
        ("gen_ai.conversation.id", session),
        ("gen_ai.usage.input_tokens", 300),
        ("gen_ai.usage.output_tokens", 60),
        ("roost.instance.id", instance),
        ("roost.turn.id", turn["id"]),
        ("roost.turn.status", "COMPLETED"),
    }
    named = {span.name: span for span in steps}
    assert named["chat m1"].attributes.items() >= {
        ("gen_ai.operation.name", "chat"),
        ("gen_ai.provider.name", "test"),
        ("gen_ai.request.model", "m1"),
        ("gen_ai.usage.input_tokens", 100),
        ("gen_ai.usage.cache_read.input_tokens", 30),
        ("gen_ai.usage.output_tokens", 20),
        ("gen_ai.usage.reasoning.output_tokens", 5),
        ("server.address", "127.0.0.1"),
        ("server.port", httpx.URL(model.url).port),
    }
    assert named["execute_tool read"].attributes.items() >= {
        ("gen_ai.operation.name", "execute_tool"),
        ("gen_ai.tool.name", "read"),
        ("error.type", "TOOL_ERROR"),
    }
    assert [span.name for span in spans if span.is_error] == ["execute_tool read"]

    private = ("script-", written, "note.txt", answer, "the-key-of-the-model", other.admin.token)
    assert [text for text in private if collector.has_seen(text)] == []
    assert collector.headers[-1]["x-key"] == COLLECTOR_KEY
    await eventually(lambda: f'"trace_id": "{caller.trace_id}"' in other.log)
    outside = repr((script.headers, script.bodies, agents_environment(owner, instance)))
    assert [t for t in ("traceparent", caller.trace_id, "OTEL_") if t in outside] == []


async def test_each_operation_on_a_socket_continues_its_own_trace(pair, instance, model, collector):
    api, of_socket, of_operation = pair[1].admin, Caller(), Caller()
    fields = {"sessionId": await api.session(instance), "text": model.script("Yes.").prompt}
    payloads = [
        {"query": SEND, "variables": {"input": fields}, "extensions": of_operation.headers},
        {"query": "{ __typename }", "extensions": {"traceparent": ["malformed"]}},
        {"query": '{ nonsense(password: "left unsaid") }'},
    ]
    async with api.socket(additional_headers=of_socket.headers) as socket:
        for number, payload in enumerate(payloads):
            frame = {"type": "subscribe", "id": str(number), "payload": payload}
            await socket.send(json.dumps(frame))
        spans = await collector.trace(of_operation.trace_id, 3)
        others = await collector.trace(of_socket.trace_id, 2)
    assert outline(spans, of_operation.id) == [
        "mutation sendMessage",
        *(f"  {line}" for line in PLAIN_TURN),
    ]
    assert spans[0].kind == "SERVER"
    assert outline(others, of_socket.id) == ["GraphQL Operation", "query __typename"]
    assert [s.attributes["error.type"] for s in others if s.is_error] == ["BAD_USER_INPUT"]
    assert not collector.has_seen("left unsaid")


async def test_a_browser_names_its_trace_as_it_opens_a_socket(pair, instance, model, collector):
    api, caller = pair[1].admin, Caller()
    turn = await api.ask(instance, model.script("Yes.").prompt)
    query = f'subscription {{ turnEvents(turnId: "{turn["id"]}") {{ cursor }} }}'
    async with api.socket("graphql-ws", greeting=caller.headers) as socket:
        await socket.send(json.dumps({"type": "start", "id": "1", "payload": {"query": query}}))
        spans = await collector.trace(caller.trace_id, 1)
    assert outline(spans, caller.id) == ["subscription turnEvents"]


async def test_a_failure_is_told_by_its_code_alone(pair, instance, model, collector):
    script = model.script(Fail(400, "The provider quotes the prompt."))
    turn = await send(pair[1].admin, instance, script.prompt, {"traceparent": "00-x"}, wait=True)
    agent = await collector.span_with("roost.turn.id", turn["id"])
    spans = await collector.trace(agent.trace_id, 4)
    assert outline(spans) == below_request(PLAIN_TURN)
    code = (await pair[1].admin.turn(turn, "errorCode"))["errorCode"]
    assert [span.attributes["error.type"] for span in spans if span.is_error] == [code, "400"]
    assert not collector.has_seen("quotes the prompt")


async def test_unattended_turns_have_traces(pair, instance, model, collector):
    other = pair[1]
    api, hold, caller = other.admin, Hold(), Caller()
    await api(
        "mutation($i: ID!) { setTaskConcurrency(instanceId: $i, limit: 1) { id } }", i=instance
    )
    first = await create_task(api, instance, model.script(hold, "First.").prompt)
    await hold.reached.wait()
    # Its task has to wait, and is started by the owner after the request has ended.
    webhook = await create_webhook(api, instance, model.script("Hooked.").prompt, source="GITHUB")
    delivered = await post_as_github(other, webhook, b"{}", **caller.headers)
    assert (await api.node("Task", delivered.json()["taskId"], "status"))["status"] == "PENDING"
    hold.release()
    spans = await collector.trace(caller.trace_id, 3)
    assert outline(spans, caller.id) == ["POST /webhooks/{id}", *(f"  {n}" for n in PLAIN_TURN)]
    assert not collector.has_seen(webhook["id"])

    assert (await finished(api, first))["result"] == "First."

    known = len(collector.spans)
    make_due(other, await create_schedule(api, instance, model.script("On time.").prompt))
    (root,) = await eventually(
        lambda: [span for span in collector.spans[known:] if "roost.turn.id" in span.attributes]
    )
    assert outline(await collector.trace(root.trace_id, 2)) == PLAIN_TURN


async def test_an_agent_joins_no_trace(pair, instance, model, collector):
    owner, other = pair
    api, named = other.admin, Caller()
    fields = {"instanceId": instance, "name": "Support", "driver": "TELEGRAM", "token": TOKEN}
    channel = (await api.mutate("createChannel", "id", **fields))["id"]
    await api.mutate("createChannelLink", "id", channelId=channel, remoteId="1001")
    await api.ask(instance, "Is the restart over?")
    agent = agents_environment(owner, instance)
    tools = agent["ROOST_TOOLS_URL"]
    call = {"jsonrpc": "2.0", "id": 1, "method": "tools/list", "params": {"_meta": named.headers}}
    message = {"account": channel, "sender": "1001", "id": "1", "text": model.script("Hi.").prompt}
    requests = [
        (tools, call, {"accept": "application/json, text/event-stream"}),
        (
            tools.replace("/mcp", "/models/test/v1/chat/completions"),
            chat(model.script("Hi.").prompt, "m2"),
            {"authorization": f"Bearer {agent['ROOST_MODELS_KEY']}"},
        ),
        (
            tools.replace("/mcp", "/relay"),
            message,
            {"authorization": agent["OPENCLAW_GATEWAY_TOKEN"]},
        ),
    ]
    async with httpx.AsyncClient(trust_env=False, verify=NO_TLS, timeout=60) as http:
        for url, body, headers in requests:
            (await http.post(url, json=body, headers=headers | named.headers)).raise_for_status()

    relayed = await collector.span_with("roost.turn.origin", "CHANNEL")
    assert outline(await collector.trace(relayed.trace_id, 2)) == PLAIN_TURN
    assert (await collector.span_with("gen_ai.request.model", "m2")).parent_id == ""
    assert named.trace_id not in {span.trace_id for span in collector.spans}
    fields = {"name": "collector", "api": "OPENAI_CHAT_COMPLETIONS", "baseUrl": collector.url}
    error = await refused(api.mutate("createModelProvider", "id", **fields))
    assert "Roost's own services" in error.message


async def test_a_turn_in_a_group_is_a_workflow(pair, instance, model, collector):
    api = pair[1].admin
    agents = [(await create_agent(api, instance))["id"] for _ in range(2)]
    session = await api.session(instance, memberIds=agents)
    turn = await api.send(session, f"@everyone {model.script('Here.').prompt}", wait=True)
    workflow = await collector.span_with("roost.turn.id", turn["id"])
    calls = [span for span in collector.spans if span.parent_id == workflow.id]
    assert workflow.name == "invoke_workflow"
    assert {call.attributes["gen_ai.agent.id"] for call in calls} == set(agents)


async def test_a_trace_goes_on_after_a_server_is_killed(new_server, model, collector):
    server = await new_server(**collector.settings()).start()
    api, caller, hold = server.admin, Caller(), Hold()
    instance = await api.running_instance(config=model.config())
    script = model.script(Tool("sessions_spawn", {"task": "Help."}), hold, "Done.")
    turn = await send(api, instance, script.prompt, caller.headers)
    await hold.reached.wait()
    await collector.trace(caller.trace_id, 4)
    await eventually(lambda: len(server.sql("SELECT id FROM model_calls")) == 2)
    await server.kill()
    hold.release()
    await server.start()
    await api.ended(turn)
    await api.change("stop", instance)  # which ends the sub-agent

    child = await collector.span_with("roost.child_run.status", "FAILED")
    agent = await collector.span_with("roost.turn.id", turn["id"])
    cut = await collector.span_with("roost.model_call.outcome", "INTERRUPTED")
    assert (child.name, child.parent_id, cut.parent_id) == ("invoke_agent", agent.id, agent.id)
    spans = await collector.trace(caller.trace_id, 7)
    assert len(outline(spans, caller.id)) == len(spans)
    assert agent is spans[2]
    assert spans[3].resource["process.pid"] != agent.resource["process.pid"] == server.process.pid


async def test_content_and_sampling_follow_the_variables_and_spans_are_flushed(new_server, model):
    async with serve_collector() as collector:
        settings = collector.settings(
            OTEL_BSP_SCHEDULE_DELAY="600000",
            OTEL_SERVICE_NAME="fleet",
            OTEL_TRACES_SAMPLER="parentbased_traceidratio",
            OTEL_TRACES_SAMPLER_ARG="0",
            OTEL_INSTRUMENTATION_GENAI_CAPTURE_MESSAGE_CONTENT="SPAN_ONLY",
        )
        server = await new_server(**settings).start()
        api, caller, guarded = server.admin, Caller(), unique("guarded-value")
        await api.mutate("setCredential", "id", key="A_TOKEN", value=guarded, policy="ASK")
        instance = await api.running_instance(config=model.config())
        script = model.script(Tool("write", {"path": "a", "content": guarded}), "Kept. " * 2000)
        await send(api, instance, f"{script.prompt} {guarded}", caller.headers, wait=True)
        for headers in ({}, Caller(flags="00").headers):
            await send(api, instance, model.script("Unseen.").prompt, headers, wait=True)
        assert collector.spans == []
        assert await server.stop() == 0

    assert len(outline(collector.spans, caller.id)) == len(collector.spans) == 6
    assert {span.resource["service.name"] for span in collector.spans} == {"fleet"}
    named = {span.name: span.attributes for span in collector.spans}
    assert json.loads(named["invoke_agent main"]["gen_ai.input.messages"]) == [
        {"role": "user", "parts": [{"type": "text", "content": f"{script.prompt} [guarded]"}]}
    ]
    (answer,) = json.loads(named["invoke_agent main"]["gen_ai.output.messages"])
    assert answer["parts"][0]["content"] == f"{('Kept. ' * 2000)[:8191]}…"
    arguments = named["execute_tool write"]["gen_ai.tool.call.arguments"]
    assert json.loads(arguments) == {"path": "a", "content": "[guarded]"}
    assert not collector.has_seen(guarded)


async def test_a_collector_that_hangs_delays_no_turn_and_no_stop(new_server, model):
    async with serve_collector() as collector:
        collector.may_answer.clear()
        settings = collector.settings(
            OTEL_EXPORTER_OTLP_TIMEOUT="600", OTEL_EXPORTER_OTLP_HEADERS=f"x-key: {COLLECTOR_KEY}"
        )
        server = await new_server(**settings).start()
        instance = await server.admin.running_instance(config=model.config())
        await eventually(lambda: collector.bodies)
        turn = await server.admin.ask(instance, model.script("Still here.").prompt)
        assert (turn["content"], len(collector.bodies)) == ("Still here.", 1)
        began = time.monotonic()
        assert await server.stop() == 0
        assert time.monotonic() - began < 25  # the SDK alone would wait for 30 seconds
    assert "The collector did not take the last spans." in server.log
    assert ("Header format invalid" in server.log, COLLECTOR_KEY in server.log) == (True, False)


async def test_an_unsupported_protocol_is_named_and_the_server_starts(new_server, collector):
    server = await new_server(**collector.settings(OTEL_EXPORTER_OTLP_PROTOCOL="grpc")).start()
    await server.admin("{ __typename }")
    assert "OTEL_EXPORTER_OTLP_PROTOCOL: Roost cannot export by grpc" in server.log


async def test_without_the_variables_the_sdk_is_not_imported(new_server, model, tmp_path):
    command = tmp_path / "roost"
    command.write_text(f'#!/bin/sh\nexec {sys.executable} -X importtime -P -m roost "$@"\n')
    command.chmod(0o700)
    server = await new_server(command=str(command)).start()
    instance = await server.admin.running_instance(config=model.config())
    await send(server.admin, instance, model.script("Yes.").prompt, Caller().headers, wait=True)
    assert ("| roost.server" in server.log, "opentelemetry" in server.log) == (True, False)
    assert server.sql("SELECT span FROM turns") == [("",)]


@pytest.mark.parametrize(
    ("variables", "url"),
    [
        ({"OTEL_SERVICE_NAME": "roost", "OTEL_EXPORTER_OTLP_PROTOCOL": "grpc"}, None),
        ({ENDPOINT: " "}, None),
        ({ENDPOINT: "http://c:1", "OTEL_SDK_DISABLED": " True"}, None),
        ({ENDPOINT: "http://c:1", "OTEL_TRACES_EXPORTER": "none"}, None),
        ({ENDPOINT: " https://c/otlp/\n"}, "https://c/otlp/v1/traces"),
        ({ENDPOINT: "http://c:1", "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT": "http://d"}, "http://d"),
        ({"OTEL_TRACES_EXPORTER": "OTLP"}, "http://localhost:4318/v1/traces"),
    ],
)
def test_the_variables_that_turn_tracing_on(variables, url):
    options = tracing_options(variables)
    assert (options and options.url) == url


@pytest.mark.parametrize(
    ("name", "value"),
    [
        (ENDPOINT, "collector:4318"),
        (ENDPOINT, "http://collector:port"),
        ("OTEL_TRACES_EXPORTER", "zipkin"),
        ("OTEL_EXPORTER_OTLP_TRACES_PROTOCOL", "http/json"),
    ],
)
def test_a_variable_that_cannot_be_followed_is_named(name, value):
    with pytest.raises(TracingSetupError, match=f"^{name}: "):
        tracing_options({ENDPOINT: "http://c:1", name: value})
