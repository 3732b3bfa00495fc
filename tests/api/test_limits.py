"""Each limit refuses with its own code, on every transport, and spares what is within it."""

import json
from contextlib import AsyncExitStack

import httpx
import pytest
import websockets
from graphql import get_introspection_query
from hypothesis import given
from hypothesis import strategies as st

from services.common.errors import RateLimitedError
from services.common.limits import Limits
from services.common.rate_limits import RateLimits
from tests.support.api import WORKSPACE_EVENTS, Api, refused
from tests.support.model import Hold
from tests.support.waiting import eventually

VIEWER = "{ viewer { id } }"
LEGACY = "graphql-ws"
TIGHT = {
    "ROOST_MAX_REQUEST_BYTES": "10000",
    "ROOST_MAX_QUERY_DEPTH": "7",
    "ROOST_MAX_QUERY_ALIASES": "3",
    "ROOST_MAX_QUERY_COST": "1000",
    "ROOST_MAX_OPERATIONS_PER_SOCKET": "2",
    "ROOST_MAX_SOCKETS_PER_USER": "2",
    "ROOST_MAX_QUEUED_TURNS": "2",
    "ROOST_MAX_TURN_STEPS": "300",
    "ROOST_SIGN_IN_WAIT_SECONDS": "2",
    "ROOST_ALLOWED_ORIGINS": "https://app.example.com",
}
PAGES = """query($n: Int = 200) { instances(first: $n) { nodes { ...Talks } } }
    fragment Talks on Instance { id configRevisions(last: 20) { edges { node { revision } } } }"""

pytestmark = [pytest.mark.databases("sqlite"), pytest.mark.xdist_group("limits")]


@pytest.fixture
async def tight(shared_servers):
    server = await shared_servers("tight", None, **TIGHT)
    yield server
    assert "Traceback" not in server.log


@pytest.fixture
async def owner(tight):
    return (await tight.admin.new_workspace())[1]


async def start(socket, operation_id, query):
    kind = "start" if socket.subprotocol == LEGACY else "subscribe"
    await socket.send(json.dumps({"type": kind, "id": operation_id, "payload": {"query": query}}))


async def reply(socket):
    while (message := json.loads(await socket.recv()))["type"] == "ka":
        pass
    return message


async def reason_of_refusal(socket, query):
    await start(socket, "refused", query)
    message = await reply(socket)
    assert (message["type"], message["id"]) == ("error", "refused")
    error = message["payload"] if socket.subprotocol == LEGACY else message["payload"][0]
    return error["extensions"]["code"], error["extensions"]["reason"]


async def closing_of(call):
    with pytest.raises(websockets.ConnectionClosed) as closed:
        await call
    return closed.value.rcvd


async def open_and_close(api):
    async with api.socket():
        return True


async def test_the_limits_can_be_read(owner):
    info = await owner("{ serverInfo { limits { maxQueryCost maxRequestsPerMinute } } }")
    assert info["limits"] == {"maxQueryCost": 1000, "maxRequestsPerMinute": 6000}


@pytest.mark.parametrize(
    ("query", "reason"),
    [
        ('{ turn(id: "x") {' + "session { turns { nodes { " * 3 + "id" + "}" * 11, "DEPTH_LIMIT"),
        ("{ viewer { a: id b: id c: id d: id } }", "ALIAS_LIMIT"),
        (PAGES, "COST_LIMIT"),
    ],
    ids=["depth", "aliases", "cost"],
)
async def test_a_large_operation_is_refused_and_its_socket_goes_on(owner, query, reason):
    assert (await refused(owner(query))).reason == reason
    async with owner.socket() as socket:
        await start(socket, "events", WORKSPACE_EVENTS)
        assert await reason_of_refusal(socket, query) == ("BAD_USER_INPUT", reason)
        await start(socket, "viewer", VIEWER)
        assert [(await reply(socket))["type"] for _ in range(2)] == ["next", "complete"]
        instance = await owner.create_instance()
        assert (await reply(socket))["id"] == "events"
    await owner.delete_instance(instance)


async def test_pages_within_pages_multiply(owner):
    # Each instance costs its id, the connection, its edges, and 20 times a node with its revision.
    assert await owner(PAGES, n=23) == {"nodes": []}
    assert f"{2 + 24 * (3 + 20 * 2):,} fields" in (await refused(owner(PAGES, n=24))).message
    assert (await refused(owner(PAGES, n="many"))).code == "BAD_USER_INPUT"


async def test_the_default_limits_allow_real_work_and_no_more(admin):
    assert (await admin(get_introspection_query()))["types"]
    chats = "sessions { nodes { id title messages { nodes { id role text createdAt %s } } } }"
    assert await admin("{" + chats % "" + "}")
    deeper = chats % "turn { messages(first: 200) { nodes { id text } } }"
    assert (await refused(admin("{" + deeper + "}"))).reason == "COST_LIMIT"


async def test_bodies_and_frames_have_a_size(owner):
    assert await owner(VIEWER + " " * 9000)
    response = await owner.post(VIEWER + " " * 10_000)
    assert response.status_code == 413
    assert "10,000 bytes" in response.json()["errors"][0]["message"]
    async with owner.socket() as socket:
        await start(socket, "1", VIEWER + " " * 10_000)
        assert (await closing_of(socket.recv())).code == 1009


@pytest.mark.parametrize("protocol", ["graphql-transport-ws", LEGACY])
async def test_a_socket_runs_so_many_operations(owner, protocol):
    async with owner.socket(protocol) as socket:
        for operation_id in "ab":
            await start(socket, operation_id, WORKSPACE_EVENTS)
        refusal = await reason_of_refusal(socket, WORKSPACE_EVENTS)
        assert refusal == ("RATE_LIMITED", "OPERATION_LIMIT")
        await socket.send(
            json.dumps({"type": "stop" if protocol == LEGACY else "complete", "id": "a"})
        )
        await start(socket, "c", 'subscription { turnEvents(turnId: "none") { cursor } }')
        while (message := await reply(socket))["id"] != "c":
            pass
        assert "NOT_FOUND" in json.dumps(message)


async def test_a_user_has_so_many_sockets_of_all_kinds(tight, owner):
    headers = {"accept": "text/event-stream", "authorization": f"Bearer {owner.token}"}
    async with AsyncExitStack() as held:
        http = await held.enter_async_context(httpx.AsyncClient(trust_env=False))
        events = http.stream("POST", tight.url, json={"query": WORKSPACE_EVENTS}, headers=headers)
        assert (await held.enter_async_context(events)).status_code == 200
        await held.enter_async_context(owner.socket())

        closing = await closing_of(open_and_close(owner))
        assert (closing.code, closing.reason.split(":")[0]) == (1013, "SOCKET_LIMIT")
        response = await owner.post(WORKSPACE_EVENTS, headers=headers)
        assert (response.status_code, response.headers["retry-after"]) == (429, "5")
        assert await owner(VIEWER)
        assert await open_and_close(tight.admin)

    async def both_are_free():
        try:
            async with owner.socket():
                return await open_and_close(owner)
        except websockets.ConnectionClosed:
            return False

    await eventually(both_are_free)


@pytest.mark.parametrize("protocol", ["graphql-transport-ws", LEGACY])
async def test_a_socket_that_does_not_sign_in_is_closed(tight, protocol):
    url = tight.url.replace("http", "ws")
    async with websockets.connect(url, subprotocols=[protocol], proxy=None) as socket:
        assert (await closing_of(socket.recv())).code == 4408


async def test_a_session_queues_so_many_turns(tight, model):
    admin = tight.admin
    instance, hold = await admin.running_instance(config=model.config()), Hold()
    session = await admin.session(instance)
    await admin.send(session, model.script(hold).prompt)
    await hold.reached.wait()
    queued = [await admin.send(session, "Later.", whenBusy="QUEUE") for _ in range(2)]
    full = await refused(admin.send(session, "Too much.", whenBusy="QUEUE"))
    assert (full.code, full.reason) == ("RATE_LIMITED", "QUEUE_FULL")
    hold.release()
    assert (await admin.ended(queued[-1]))["status"] == "COMPLETED"
    await admin.delete_instance(instance)


async def test_an_agent_that_floods_harms_only_its_own_turn(tight, model):
    admin = tight.admin
    calm = await admin.running_instance(config=model.config())
    wild = await admin.create_instance(config=model.config())
    await admin.mutate("setCredential", "key", key="FAULT", value="flood", instanceId=wild)
    turn = await admin.ask(wild, "Go.")
    assert (turn["status"], turn["error"]) == (
        "FAILED",
        "The turn passed 300 tool calls and passages.",
    )

    async def received():
        seen = await admin.instance(wild, "ssh { tunnels { bytesReceived } }")
        return seen["ssh"]["tunnels"][0]["bytesReceived"]

    before = await received()
    assert (await admin.ask(calm, model.script("Calm.").prompt))["content"] == "Calm."

    async def is_still_flooding():
        return await received() > before

    await eventually(is_still_flooding)
    for instance in (wild, calm):
        await admin.delete_instance(instance)


async def test_the_request_rate_is_each_callers_own(new_server):
    server = await new_server(ROOST_MAX_REQUESTS_PER_MINUTE="5").start()
    member = await server.admin.new_user()
    async with member.socket() as socket, member.socket(LEGACY) as legacy:
        for _ in range(3):
            assert (await refused(member("{ nonsense }"))).code == "BAD_USER_INPUT"
        response = await member.post(VIEWER)
        details = response.json()["errors"][0]["extensions"]
        assert (response.status_code, details["reason"]) == (429, "REQUEST_RATE")
        assert 0 < int(response.headers["retry-after"]) == details["retryAfter"] <= 12
        for each in (socket, legacy):
            assert await reason_of_refusal(each, VIEWER) == ("RATE_LIMITED", "REQUEST_RATE")
    download = await server.get("/files/any", headers={"authorization": f"Bearer {member.token}"})
    assert download.status_code == 429
    assert await server.admin(VIEWER)
    strangers = [await refused(Api(server, f"guess {n}")(VIEWER)) for n in range(6)]
    assert (strangers[0].code, strangers[-1].code) == ("UNAUTHENTICATED", "RATE_LIMITED")
    assert (await server.get("/health")).status_code == 200


@given(st.integers(1, 50), st.lists(st.floats(0, 5), max_size=200))
def test_the_rate_is_kept_and_its_advice_holds(allowed, pauses):
    now, admitted = 0.0, []
    rate_limits = RateLimits(Limits(max_requests_per_minute=allowed), lambda: now)
    for pause in pauses:
        now += pause
        try:
            rate_limits.count_request("one")
        except RateLimitedError as error:
            assert len(admitted) >= allowed
            now += error.retry_after
            rate_limits.count_request("one")
        admitted.append(now)
    for skipped, since in enumerate(admitted):
        assert len(admitted) - skipped <= allowed * (1 + (now - since) / 60) + 0.001


async def test_other_origins_are_closed_unless_named(server, tight):
    async def allowed_origin(target, origin):
        headers = {"origin": origin, "access-control-request-method": "POST"}
        async with httpx.AsyncClient(trust_env=False) as http:
            response = await http.options(target.url, headers=headers)
        return response.headers.get("access-control-allow-origin")

    named = TIGHT["ROOST_ALLOWED_ORIGINS"]
    assert await allowed_origin(server, named) is None
    assert await allowed_origin(tight, named) == named
    assert await allowed_origin(tight, "https://other.example.com") is None
