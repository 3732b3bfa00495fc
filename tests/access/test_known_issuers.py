"""Signing in at issuers that are shaped like Firebase, Okta, Microsoft Entra and Google."""

import hashlib
import json
from contextlib import AsyncExitStack

import pytest

from tests.support.api import Api, refused
from tests.support.outside.known_issuers import (
    DISCOVERY,
    Entra,
    Firebase,
    Google,
    Okta,
    in_a_browser,
    person,
    serve_issuer,
)

LOGIN = """mutation($id: String!, $access: String) {
    loginWithIdToken(idToken: $id, accessToken: $access) { user { id email givenName } } }"""
LINK = """mutation($id: String!, $access: String) {
    linkIdToken(idToken: $id, accessToken: $access) { email } }"""


@pytest.fixture
async def start(new_server, tmp_path):
    async with AsyncExitStack() as stack:

        async def start(issuer, **more):
            settings = await stack.enter_async_context(serve_issuer(issuer, tmp_path))
            server = new_server(**settings | {"ROOST_SIGN_UP": "@corp.test"} | more)
            return await server.with_public_url().start()

        yield start


async def login(server, id_token, access_token=None):
    return (await Api(server)(LOGIN, id=id_token, access=access_token))["user"]


async def why_not(server, id_token, access_token=None):
    error = await refused(login(server, id_token, access_token))
    assert error.reason == "SIGN_UP_CLOSED"
    return error.message


async def test_firebase_and_no_password_from_netrc(start, tmp_path):
    (netrc := tmp_path / "netrc").write_text("default login operator password their-own\n")
    server = await start(firebase := Firebase(), NETRC=str(netrc))
    ada = person("ada@corp.test", email_verified=True)
    assert (await login(server, firebase.id_token(ada)))["email"] == "ada@corp.test"
    assert ["authorization" in headers for headers in firebase.public_requests] == [False, False]

    unverified = person("eve@corp.test", email_verified=False)
    assert "has not verified eve@" in await why_not(server, firebase.id_token(unverified))
    by_phone = firebase.id_token({"sub": "phone", "phone_number": "+15555550100"})
    assert "names no email" in await why_not(server, by_phone, "an access token")
    page, _ = await in_a_browser(server, firebase, ada)
    assert "loginWithIdToken" in page


async def test_okta_tells_at_user_info_whether_an_address_is_verified(start):
    okta = Okta()
    server = await start(okta, ROOST_OIDC_ISSUER=okta.url + DISCOVERY)
    invited = await server.admin.mutate("inviteUser", "id email", email="guest@other.test")
    guest = person("Guest@other.test", email_verified=True)
    assert (await in_a_browser(server, okta, guest))[1] == invited | {"givenName": "Ada"}
    eve = person("eve@corp.test", email_verified=False)
    page, user = await in_a_browser(server, okta, eve)
    assert ("has not verified" in page, user) == (True, None)

    ada = person("ada@corp.test", email_verified=True)
    for access_token in (None, "expired", "two\nlines"):
        assert "`accessToken`" in await why_not(server, okta.id_token(ada), access_token)
    borrowed = await refused(login(server, okta.id_token(eve), okta.access_token(ada)))
    assert "another person's" in borrowed.message
    renamed = okta.access_token(eve | {"email": "eve@other.test", "email_verified": True})
    assert "no account for eve@other.test" in await why_not(server, okta.id_token(eve), renamed)

    okta.user_info_status = 503
    down = await refused(login(server, okta.id_token(ada), okta.access_token(ada)))
    assert down.reason == "ISSUER_UNAVAILABLE"
    assert (await in_a_browser(server, okta, guest))[1]["id"] == invited["id"]
    okta.user_info_status = 200
    user = await login(server, okta.id_token(ada), okta.access_token(ada))
    assert (user["email"], await login(server, okta.id_token(ada))) == ("ada@corp.test", user)
    root = person("root@corp.test", email_verified=True)
    linked = await server.admin(LINK, id=okta.id_token(root), access=okta.access_token(root))
    assert linked == {"email": "root@corp.test"}


async def test_entra_verifies_an_address_by_its_optional_claim(start):
    server = await start(entra := Entra())
    invited = await server.admin.mutate("inviteUser", "id", email="guest@other.test")
    page, user = await in_a_browser(server, entra, person("guest@other.test"))
    assert ("xms_edov" in page, user) == (True, None)
    _, user = await in_a_browser(server, entra, person("guest@other.test", xms_edov=True))
    assert user["id"] == invited["id"]
    for number, yes in enumerate((True, "1", "true")):
        who = person(f"ada{number}@corp.test", xms_edov=yes)
        assert (await login(server, entra.id_token(who)))["email"] == who["email"]
    for no in (False, "0", "false"):
        assert "not verified" in await why_not(
            server, entra.id_token(person("eve@corp.test", xms_edov=no))
        )


@pytest.mark.parametrize(
    ("tenant", "advice"), [("common", "tenant's id"), ("corp.test", Entra.url)]
)
async def test_entra_by_another_name_is_refused_with_the_right_one(start, tenant, advice):
    server = await start(entra := Entra(), ROOST_OIDC_ISSUER=f"{Entra.site}/{tenant}/v2.0")
    error = await refused(login(server, entra.id_token(person("ada@corp.test", xms_edov=True))))
    assert (error.reason, advice in error.message) == ("ISSUER_UNAVAILABLE", True)


async def test_google_opens_a_domain_only_to_its_workspace_and_has_two_names(start):
    allowed = "@corp.test @brand.test @gmail.com solo@own.test"
    server = await start(google := Google(), ROOST_SIGN_UP=allowed)
    for hosted in ({}, {"hd": "other.test"}):
        token = google.id_token(person("eve@corp.test", **hosted))
        assert "Google Workspace" in await why_not(server, token)
    page, user = await in_a_browser(server, google, person("eve@corp.test"))
    assert ("Google Workspace" in page, user) == (True, None)
    await server.admin.mutate("inviteUser", "id", email="guest@corp.test")
    for who in (
        person("bo@brand.test", hd="corp.test"),
        *map(person, ("cy@gmail.com", "solo@own.test", "guest@corp.test")),
    ):
        assert (await login(server, google.id_token(who)))["email"] == who["email"]

    ada = person("ada@corp.test", hd="corp.test")
    user = await login(server, google.id_token(ada, iss="accounts.google.com"))
    assert (await in_a_browser(server, google, ada))[1] == user
    as_released = hashlib.sha256(json.dumps([google.url, ada["sub"]]).encode()).hexdigest()
    assert server.sql("SELECT id FROM users WHERE identity = $1", as_released) == [(user["id"],)]
    plain = await refused(login(server, google.id_token(ada, iss="http://accounts.google.com")))
    assert "another issuer" in plain.message
