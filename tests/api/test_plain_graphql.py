"""The API with `ROOST_FAST_GRAPHQL=false`. Set that for a test run to try any other test so."""

import json
from contextlib import aclosing
from types import SimpleNamespace

import pytest

from roost.http.graphql import GraphqlEndpoint
from services.common.limits import Limits
from tests.api.test_limits import (
    LEGACY,
    closing_of,
    open_and_close,
    reason_of_refusal,
    reply,
    start,
)
from tests.api.test_subscriptions import over_legacy_socket, over_sse
from tests.support.api import WORKSPACE_EVENTS, Api, refused

pytestmark = [pytest.mark.databases("sqlite"), pytest.mark.xdist_group("plain")]


@pytest.fixture
async def plain(shared_servers):
    server = await shared_servers(
        "plain", None, ROOST_FAST_GRAPHQL="false", ROOST_MAX_OPERATIONS_PER_SOCKET="1"
    )
    yield server
    assert "Traceback" not in server.log


async def owner_with_event(server):
    """A workspace's owner, and a subscription that begins with a stored event."""
    _, owner = await server.admin.new_workspace()
    cursor = await owner.cursor_now()
    await owner.delete_instance(await owner.create_instance())
    return owner, {"query": WORKSPACE_EVENTS, "variables": {"after": cursor}}


async def test_queries_errors_and_sign_in(plain):
    assert await plain.admin("{ viewer { username } }") == {"username": "admin"}
    assert (await refused(plain.admin("{ nope }"))).code == "BAD_USER_INPUT"
    assert (await refused(plain.admin.session("inst_none"))).code == "NOT_FOUND"
    stranger = Api(plain, "wrong")
    assert (await refused(stranger("{ viewer { id } }"))).code == "UNAUTHENTICATED"
    assert (await closing_of(open_and_close(stranger))).code == 4403


async def test_every_transport_streams_until_the_token_is_revoked(plain):
    owner, payload = await owner_with_event(plain)
    async with (
        owner.subscribe(WORKSPACE_EVENTS, **payload["variables"]) as stream,
        aclosing(over_legacy_socket(owner, payload)) as legacy,
        aclosing(over_sse(owner, payload)) as sse,
    ):
        first = {"data": {"workspaceEvents": await stream.next()}}
        assert [await anext(legacy), await anext(sse)] == [first, first]
        await owner("mutation { logout }")
        assert (await refused(stream.rest())).code == "UNAUTHENTICATED"
        for results in (legacy, sse):
            *_, last = [result async for result in results]
            assert last["errors"][0]["extensions"]["code"] == "UNAUTHENTICATED"


@pytest.mark.parametrize("protocol", ["graphql-transport-ws", LEGACY])
async def test_a_socket_keeps_its_limit_of_operations(plain, protocol):
    async with (await plain.admin.new_workspace())[1].socket(protocol) as socket:
        await start(socket, "allowed", WORKSPACE_EVENTS)
        refusal = await reason_of_refusal(socket, WORKSPACE_EVENTS)
        assert refusal == ("RATE_LIMITED", "OPERATION_LIMIT")


async def test_the_setting_chooses_who_writes_the_frames(plain, server):
    async def first_key(target):
        owner, payload = await owner_with_event(target)
        async with owner.socket(LEGACY) as socket:
            await socket.send(json.dumps({"type": "start", "id": "1", "payload": payload}))
            message = await reply(socket)
        assert message["payload"]["data"]
        return next(iter(message))

    # Strawberry begins a frame with its type, and the fast path with its id.
    assert await first_key(plain) == "type"
    if "ROOST_FAST_GRAPHQL" not in server.environment:
        assert await first_key(server) == "id"


@pytest.mark.parametrize(("fast", "package"), [(True, "roost"), (False, "strawberry")])
def test_the_setting_chooses_the_executor(fast, package):
    endpoint = GraphqlEndpoint(SimpleNamespace(limits=Limits()), None, (), (), fast=fast)
    assert endpoint.schema.execution_context_class.__module__.startswith(package)
