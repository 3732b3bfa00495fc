import asyncio
import json
from datetime import UTC, datetime, timedelta

import httpx
import pytest
import websockets

from tests.support.api import PASSWORD, WORKSPACE_EVENTS, Api, refused, unique

VIEWER = "{ viewer { username } }"
LOGIN = (
    "mutation($u: String!, $p: String!) { login(input: {username: $u, password: $p}) { token } }"
)


async def test_usernames_and_passwords_as_people_type_them(admin):
    name = unique("Zoë")
    await admin.mutate("createUser", "id", username=f" {name} ", password="mot de passé")
    user = await admin.login(name.upper().replace("Ë", "E\u0308"), "mot de passe\u0301")
    assert await user("{ viewer { username isAdmin } }") == {
        "username": name.lower(),
        "isAdmin": False,
    }
    taken = await refused(
        admin.mutate("createUser", "id", username=name.lower(), password=PASSWORD)
    )
    assert (taken.code, taken.field) == ("CONFLICT", "username")
    weak = await refused(admin.mutate("createUser", "id", username=unique("u"), password="short"))
    assert (weak.code, weak.field) == ("BAD_USER_INPUT", "password")
    spaced = await refused(admin.mutate("createUser", "id", username="a b", password=PASSWORD))
    assert spaced.field == "username"


async def test_guessing_is_throttled_and_tells_nothing(admin):
    victim, bystander = (await admin.new_user()).user, (await admin.new_user()).user
    unknown = await refused(admin.login(unique("nobody")))
    guesses = (refused(admin.login(victim["username"], f"guess {n}")) for n in range(12))
    errors = await asyncio.gather(*guesses)
    assert sorted(error.code for error in errors) == ["RATE_LIMITED"] * 7 + ["UNAUTHENTICATED"] * 5
    assert unknown.message in {error.message for error in errors}

    forged = {"x-forwarded-for": "203.0.113.9"}
    right = await Api(admin.server).post(LOGIN, {"u": victim["username"], "p": PASSWORD}, forged)
    assert 0 < right.json()["errors"][0]["extensions"]["retryAfter"] <= 300
    for _ in range(6):
        await admin.login(bystander["username"])


async def test_signing_out_ends_that_sign_in_and_its_streams(admin):
    user = await admin.new_user()
    elsewhere = await admin.login(user.user["username"])
    async with user.subscribe(WORKSPACE_EVENTS) as stream:
        assert await user("mutation { logout }") == user.user["id"]
        assert (await refused(stream.next(timeout=10))).code == "UNAUTHENTICATED"
    assert (await refused(user(VIEWER))).code == "UNAUTHENTICATED"
    assert await elsewhere(VIEWER)


async def test_api_tokens_are_shown_once_and_can_be_revoked(server, admin):
    user = await admin.new_user()
    created = await user.mutate("createApiToken", "token apiToken { id }", name="CI")
    program = Api(server, created["token"])
    assert await program(VIEWER) == {"username": user.user["username"]}
    listed = await user("{ apiTokens { nodes { name masked expiresAt } } }")
    assert listed["nodes"] == [
        {"name": "CI", "masked": f"****{created['token'][-4:]}", "expiresAt": None}
    ]

    async with program.subscribe(WORKSPACE_EVENTS) as stream:
        await user("mutation($id: ID!) { revokeApiToken(id: $id) }", id=created["apiToken"]["id"])
        assert (await refused(stream.next(timeout=10))).code == "UNAUTHENTICATED"
        payload = {"query": VIEWER}
        await stream.socket.send(json.dumps({"type": "subscribe", "id": "2", "payload": payload}))
        async for raw in stream.socket:
            if (message := json.loads(raw))["id"] == "2":
                assert message["payload"]["errors"][0]["extensions"]["code"] == "UNAUTHENTICATED"
                break


async def test_a_stream_ends_when_its_token_expires(server, admin):
    soon = (datetime.now(UTC) + timedelta(seconds=5)).isoformat()
    created = await admin.mutate("createApiToken", "token", name="Brief", expiresAt=soon)
    async with Api(server, created["token"]).subscribe(WORKSPACE_EVENTS) as stream:
        assert (await refused(stream.rest())).code == "UNAUTHENTICATED"
    naive = await refused(admin.mutate("createApiToken", "token", name="x", expiresAt="2999-01-01"))
    assert (naive.code, "time zone" in naive.message) == ("BAD_USER_INPUT", True)


@pytest.mark.parametrize("token", [None, "wrong"])
async def test_a_socket_needs_a_token(server, token):
    with pytest.raises(websockets.ConnectionClosed) as closed:
        async with Api(server, token).socket():
            pass
    assert closed.value.rcvd.code == 4403


async def test_the_cookie_works_only_for_trusted_pages(new_server):
    server = await new_server(
        ROOST_ALLOWED_ORIGINS="HTTP://App.test:5173/,\nhttps://b.test"
    ).start()
    username = (await server.admin.new_user()).user["username"]
    own, anonymous = f"http://127.0.0.1:{server.port}", Api(server)
    response = await anonymous.post(LOGIN, {"u": username, "p": PASSWORD})
    assert "HttpOnly" in response.headers["set-cookie"]
    assert "SameSite=strict" in response.headers["set-cookie"]
    cookie = {"cookie": response.headers["set-cookie"].partition(";")[0]}

    async def is_let_in(**headers):
        headers = cookie | {name.replace("_", "-"): value for name, value in headers.items()}
        by_http = (await anonymous.post(VIEWER, headers=headers)).json().get("data") is not None
        try:
            async with anonymous.socket(additional_headers=headers):
                by_socket = True
        except websockets.ConnectionClosed:
            by_socket = False
        assert by_http == by_socket
        return by_http

    assert await is_let_in(origin=own)
    assert await is_let_in(origin="http://app.test:5173", sec_fetch_site="cross-site")
    assert not await is_let_in(origin="http://127.0.0.1:1")
    assert not await is_let_in(origin="null")
    assert not await is_let_in(sec_fetch_site="same-site")
    assert await is_let_in(origin="http://other.test", authorization=f"Bearer {server.admin.token}")

    async with httpx.AsyncClient(trust_env=False) as http:
        by_get = await http.get(server.url, params={"query": "mutation { logout }"}, headers=cookie)
        assert by_get.status_code == 405
        as_form = {"content-type": "text/plain"} | cookie
        body = json.dumps({"query": "mutation { logout }"})
        assert (await http.post(server.url, content=body, headers=as_form)).status_code == 400
    for origin, allowed in (("https://b.test", "https://b.test"), ("https://c.test", None)):
        answer = await anonymous.post(VIEWER, headers={"origin": origin})
        assert answer.headers.get("access-control-allow-origin") == allowed

    signed_out = await anonymous.post("mutation { logout }", headers=cookie)
    assert "Max-Age=0" in signed_out.headers["set-cookie"]
    assert not await is_let_in(origin=own)
