"""The three transports, and resuming."""

import json

import httpx
import pytest
import websockets

from tests.support.api import (
    SESSION_EVENTS,
    TURN_EVENTS,
    WORKSPACE_EVENTS,
    Api,
    refused,
    text_in,
)
from tests.support.model import Hold, Tool


@pytest.fixture
async def instance(admin, model):
    return await admin.running_instance(config=model.config())


async def over_legacy_socket(api, payload):
    async with api.socket("graphql-ws") as socket:
        await socket.send(json.dumps({"type": "start", "id": "1", "payload": payload}))
        async for raw in socket:
            message = json.loads(raw)
            if message["type"] == "complete":
                return
            if message["type"] != "ka":
                yield message["payload"]


async def over_sse(api, payload):
    headers = {"accept": "text/event-stream", "authorization": f"Bearer {api.token}"}
    async with (
        httpx.AsyncClient(timeout=30, trust_env=False) as http,
        http.stream("POST", api.server.url, json=payload, headers=headers) as response,
    ):
        assert response.headers["content-type"].startswith("text/event-stream")
        async for line in response.aiter_lines():
            if line.startswith("data: {"):
                yield json.loads(line.removeprefix("data: "))


@pytest.mark.parametrize("transport", [over_legacy_socket, over_sse])
async def test_every_transport_streams_the_same_events_live(admin, model, instance, transport):
    hold = Hold()
    script = model.script("Early", hold, Tool("read", {"path": "SOUL.md"}), "Late")
    turn = await admin.send(await admin.session(instance), script.prompt)
    events = []
    async for result in transport(admin, {"query": TURN_EVENTS, "variables": {"id": turn["id"]}}):
        events.append(result["data"]["turnEvents"])
        if text_in(events) == "Early":
            hold.release()
    assert events == await admin.collect(TURN_EVENTS, id=turn["id"])
    assert text_in(events) == "Early\n\nLate"


async def test_sse_checks_the_token(server):
    payload = {"query": WORKSPACE_EVENTS}
    (result,) = [result async for result in over_sse(Api(server, "wrong"), payload)]
    assert result["errors"][0]["extensions"]["code"] == "UNAUTHENTICATED"


async def test_resuming_from_every_cursor_also_after_a_restart(new_server, model):
    server = await new_server().start()
    admin = server.admin
    session = await admin.session(await admin.running_instance(config=model.config()))
    start = (await admin.node("Session", session, "eventCursor"))["eventCursor"]
    parts = ("One", Tool("read", {"path": "SOUL.md"}), "Two")
    turns = [await admin.send(session, model.script(*parts).prompt, wait=True) for _ in range(2)]
    by_turn = [await admin.collect(TURN_EVENTS, id=turn["id"]) for turn in turns]
    async with admin.subscribe(SESSION_EVENTS, id=session, after=start) as stream:
        await stream.until(lambda event: event == by_turn[1][-1])
    events = stream.seen
    await server.kill()
    await server.start()

    for index, cursor in enumerate([start, *(event["cursor"] for event in events)]):
        for turn, own in zip(turns, by_turn, strict=True):
            later = [event for event in events[index:] if event in own]
            assert await admin.collect(TURN_EVENTS, id=turn["id"], after=cursor) == later
        async with admin.subscribe(SESSION_EVENTS, id=session, after=cursor) as stream:
            assert [await stream.next() for _ in events[index:]] == events[index:]
    assert (await admin.node("Session", session, "eventCursor"))["eventCursor"] == cursor


async def test_session_events_start_from_now(admin, model, instance):
    session = await admin.session(instance)
    old = await admin.send(session, model.script("Old.").prompt, wait=True)
    async with admin.subscribe(SESSION_EVENTS, id=session) as stream:
        for _ in range(5):  # a subscription has no acknowledgement to wait for
            await admin.send(session, model.script("New.").prompt, wait=True)
        assert (await stream.next())["turnId"] != old["id"]


async def test_a_cursor_from_elsewhere_is_refused(admin, instance):
    first, second = await admin.session(instance), await admin.session(instance)
    cursor = (await admin.node("Session", first, "eventCursor"))["eventCursor"]
    for wrong in (cursor, "", "é", cursor + "x"):
        error = await refused(admin.collect(SESSION_EVENTS, id=second, after=wrong))
        assert (error.code, error.reason, error.field) == (
            "BAD_USER_INPUT",
            "CURSOR_INVALID",
            "after",
        )


async def test_one_bad_operation_leaves_the_socket_open(admin):
    async with admin.socket() as socket:
        for query in ("subscription {", "{ nope }", "{" + "a " * 20_000 + "}", "{" * 5000, ""):
            await socket.send(
                json.dumps({"type": "subscribe", "id": "1", "payload": {"query": query}})
            )
            message = json.loads(await socket.recv())
            assert message["type"] == "error"
            assert message["payload"][0]["extensions"]["code"] == "BAD_USER_INPUT"
        payload = {"query": "{ viewer { username } }"}
        await socket.send(json.dumps({"type": "subscribe", "id": "2", "payload": payload}))
        assert json.loads(await socket.recv())["payload"]["data"] == {
            "viewer": {"username": "admin"}
        }


@pytest.mark.parametrize("frame", ["5", "{", '{"type":"subscribe","id":[],"payload":7}', b"bytes"])
async def test_a_malformed_frame_closes_its_socket(admin, frame):
    async with admin.socket() as socket:
        await socket.send(frame)
        with pytest.raises(websockets.ConnectionClosed) as closed:
            await socket.recv()
    assert closed.value.rcvd.code == 4400


async def test_sockets_dropped_in_mid_mutation_do_not_wedge_the_database(admin, instance):
    query = "mutation($i: ID!) { createSession(input: {instanceId: $i}) { id } }"
    message = {"type": "subscribe", "payload": {"query": query, "variables": {"i": instance}}}
    for count in range(40):
        async with admin.socket() as socket:
            for index in range(10):
                await socket.send(json.dumps(message | {"id": str(index)}))
            if count % 2:
                await socket.recv()
            socket.transport.abort()
    assert (await admin.ask(instance, "Still there?"))["status"] == "COMPLETED"
