import hashlib
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from roost.http import persisted_queries
from roost.http.negotiation import negotiate
from services.common.loose_json import Json
from tests.support.api import PASSWORD, Api, unique
from tests.support.files import http

pytestmark = pytest.mark.databases("sqlite")

JSON, NEW, SSE = "application/json", "application/graphql-response+json", "text/event-stream"
URQL = f"{NEW}, application/graphql+json, {JSON}, {SSE}, multipart/mixed"
APOLLO = f"multipart/mixed;boundary=graphql;subscriptionSpec=1.0,{JSON};q=0.9"
VIEWER = {"query": "{ viewer { username } }"}


def post(api, body, accept=JSON):
    return http(api, "POST", "/graphql", {"accept": accept}, json=body)


def persisted(query):
    digest = hashlib.sha256(query.encode()).hexdigest()
    return {"persistedQuery": {"version": 1, "sha256Hash": digest}}


def reasons_in(response):
    return [
        body.get("errors", [{}])[0].get("extensions", {}).get("reason") for body in response.json()
    ]


@pytest.mark.parametrize(
    ("accept", "for_result", "for_subscription"),
    [
        ("", JSON, None),
        ("*/*", JSON, None),
        (URQL, NEW, SSE),
        (APOLLO, JSON, "multipart/mixed"),
        ("multipart/mixed;deferSpec=20220824", JSON, None),
        (f"{SSE}, {JSON}", JSON, SSE),
        (f"{SSE}, */*", SSE, SSE),
        (f"{JSON};q=0.5, {SSE}", SSE, SSE),
        (f"{NEW};q=0.5, {JSON}", JSON, None),
        (f"{NEW};q=0, {SSE} ; Q=0", JSON, None),
        (f'{SSE};q=0.5, Multipart/Mixed; subscriptionSpec="1.0"', SSE, "multipart/mixed"),
    ],
)
def test_accept_is_weighed(accept, for_result, for_subscription):
    accepted = negotiate(accept)
    assert (accepted.for_result, accepted.for_subscription) == (for_result, for_subscription)


@given(st.lists(st.sampled_from([JSON, SSE, "*/*", ",", ";", "q=", "=", "0", ".5", "nan", '"'])))
def test_any_accept_has_an_answer(parts):
    assert negotiate("".join(parts)).for_result in (JSON, SSE)


async def test_signing_in_over_an_event_stream_sets_the_cookie(admin):
    user = await admin.new_user()
    login = {
        "query": "mutation($input: LoginInput!) { login(input: $input) { user { id } } }",
        "variables": {"input": {"username": user.user["username"], "password": PASSWORD}},
    }
    response = await post(Api(admin.server), login, SSE)
    result = json.dumps(
        {"data": {"login": {"user": {"id": user.user["id"]}}}}, separators=(",", ":")
    )
    assert response.text == f"event: next\ndata: {result}\n\nevent: complete\ndata: \n\n"
    assert response.cookies["roost_session"]


async def test_a_persisted_query_is_asked_for_once_and_authorized_each_time(admin):
    query = f"{{ viewer {{ id }} }} # {unique('new')}"
    by_hash = {"extensions": persisted(query)}

    def get(api, extensions=by_hash["extensions"]):
        return http(api, "GET", "/graphql", params={"extensions": json.dumps(extensions)})

    for response in (await post(admin, by_hash, NEW), await get(admin)):
        (error,) = response.json()["errors"]
        assert (response.status_code, error["message"]) == (200, "PersistedQueryNotFound")
        assert error["extensions"]["code"] == "PERSISTED_QUERY_NOT_FOUND"
    assert (await post(admin, by_hash | VIEWER)).status_code == 400  # the hash of another query
    first = (await post(admin, by_hash | {"query": query})).json()
    assert (await post(admin, by_hash)).json() == (await get(admin)).json() == first
    assert (await get(Api(admin.server))).json()["errors"][0]["extensions"][
        "code"
    ] == "UNAUTHENTICATED"

    mutation = "mutation { __typename }"
    await post(admin, {"query": mutation, "extensions": persisted(mutation)})
    assert (await get(admin, persisted(mutation))).status_code == 405


def test_the_least_used_persisted_query_is_forgotten(monkeypatch):
    monkeypatch.setattr(persisted_queries, "MAX_TOTAL_BYTES", 2000)
    queries = persisted_queries.PersistedQueries()

    def resolve(query, *, is_sent=False):
        return queries.resolve(query if is_sent else None, Json(persisted(query)["persistedQuery"]))

    for query in "ab":
        resolve(query, is_sent=True)
    resolve("a")
    resolve("c", is_sent=True)
    assert (resolve("a"), resolve("c")) == ("a", "c")
    with pytest.raises(persisted_queries.PersistedQueryNotFoundError):
        resolve("b")


async def test_a_batch_runs_in_order_and_each_part_fails_alone(admin):
    user, name = await admin.new_user(), unique("Ada")
    rename = f'mutation {{ updateProfile(input: {{ nickname: "{name}" }}) {{ id }} }}'
    subscription = {"query": "subscription { workspaceEvents { at } }"}
    batch = [
        {"query": rename},
        5,
        {"query": "{"},
        subscription,
        {"query": "{ viewer { nickname } }"},
    ]
    first, *failed, last = (await post(user, batch, URQL)).json()
    assert (first["data"]["updateProfile"]["id"], last["data"]["viewer"]["nickname"]) == (
        user.user["id"],
        name,
    )
    assert [body["errors"][0]["extensions"]["code"] for body in failed] == ["BAD_USER_INPUT"] * 3


async def test_a_batch_is_under_the_limits_in_sum(new_server):
    limits = {"ROOST_MAX_QUERY_COST": "50", "ROOST_MAX_QUERY_ALIASES": "3"}
    server = await new_server(**limits, ROOST_MAX_REQUESTS_PER_MINUTE="60").start()
    costly = {"query": "{ instances(first: 30) { nodes { id } } }"}
    aliased = {"query": "{ a: __typename b: __typename }"}
    response = await post(server.admin, [costly, aliased, costly, aliased, VIEWER])
    assert reasons_in(response) == [None, None, "COST_LIMIT", "ALIAS_LIMIT", None]
    assert reasons_in(await post(server.admin, [costly])) == [None]
    assert "BATCH_LIMIT" in (await post(server.admin, [VIEWER] * 101)).text
    assert (await post(server.admin, [VIEWER] * 100)).status_code == 429


async def test_what_is_not_supported_says_what_to_use(admin):
    deferred = {"query": "{ ... @defer { viewer { id } } }"}
    for response, advice in (
        (await post(admin, deferred, f"multipart/mixed;deferSpec=20220824,{JSON}"), "second query"),
        (await post(admin, {"documentId": "a1"}), "automatic persisted queries"),
        (await http(admin, "PUT", "/graphql"), "`singleConnection` off"),
        (
            await http(admin, "POST", "/graphql", files={"operations": b"{}"}),
            "/sessions/{id}/files",
        ),
    ):
        (error,) = response.json()["errors"]
        assert advice in error["message"]
