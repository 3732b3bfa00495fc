import asyncio
import base64
import json
import time
import warnings

import httpx
import pytest
from joserfc.jwk import OctKey, RSAKey

from tests.support.api import Api, ApiError, refused, unique
from tests.support.browser import open_page
from tests.support.waiting import eventually

pytestmark = pytest.mark.databases("sqlite")

LOGIN = "mutation($t: String!) { loginWithIdToken(idToken: $t) { token } }"
LINK = "mutation($t: String!) { linkIdToken(idToken: $t) { email } }"


@pytest.mark.databases("sqlite", "postgres")
async def test_those_who_may_sign_up_get_one_account_and_a_workspace(server, outside):
    claims = {"sub": unique("sub"), "email": f"{unique('Ada')}@TEAM.test", "given_name": "Ada"}
    selection = "id email givenName isAdmin account { hasPassword hasSingleSignOn }"
    first, *others = await asyncio.gather(
        *(outside.sign_on(server, selection, **claims) for _ in range(3))
    )
    assert [other.user for other in others] == [first.user] * 2
    assert first.user | {"id": None} == {
        "id": None,
        "email": claims["email"].lower(),
        "givenName": "Ada",
        "isAdmin": False,
        "account": {"hasPassword": False, "hasSingleSignOn": True},
    }
    assert (await first("{ workspaces { nodes { viewerRole } } }"))["nodes"] == [
        {"viewerRole": "OWNER"}
    ]
    assert (await refused(first.login(first.user["email"]))).code == "UNAUTHENTICATED"
    assert await outside.sign_on(server, email="guest@elsewhere.test", aud="mobile-app")


async def test_others_need_an_invitation_to_a_verified_address(server, admin, outside):
    email = f"{unique('strasse')}@elsewhere.test"
    for claims in (
        {"email": email},
        {"email": "a@notteam.test"},
        {"email": "a@team.test.elsewhere.test"},
        {"email_verified": False},
    ):
        assert (await refused(outside.sign_on(server, **claims))).reason == "SIGN_UP_CLOSED"
    _, owner = await admin.new_workspace()
    invited = await owner.mutate("inviteUser", "id", email=f" {email.upper()} ")
    await refused(outside.sign_on(server, email=email, email_verified="false"))
    await refused(outside.sign_on(server, email=email.replace("ss", "ß", 1)))
    assert (await outside.sign_on(server, "id", email=email)).user == invited
    await refused(outside.sign_on(server, email=email))  # another subject, now that it is taken


async def test_an_address_opens_no_account_that_has_a_password(server, admin, outside):
    _, owner = await admin.new_workspace()
    email, subject = f"{unique('grace')}@team.test", unique("sub")
    await owner.mutate("createUser", "id", username=email, password="correct horse")
    grace = await owner.login(email)
    namesake = await outside.sign_on(server, email=email, sub=(taken := unique("sub")))
    assert namesake.user["id"] != grace.user["id"]
    assert (await refused(grace(LINK, t=outside.issuer.id_token(sub=taken)))).code == "CONFLICT"
    await grace(LINK, t=outside.issuer.id_token(sub=subject))
    assert (await outside.sign_on(server, sub=subject)).user == grace.user


async def test_a_token_that_is_wrong_in_any_way_is_refused(server, outside):
    issuer, now = outside.issuer, int(time.time())
    header, payload, signature = issuer.id_token().split(".")

    def encoded(value):
        return base64.urlsafe_b64encode(json.dumps(value).encode()).decode().rstrip("=")

    public_as_secret = OctKey.import_key(
        issuer.key.as_der(private=False)[8:], {"kid": issuer.key.kid}
    )
    for token, cause in (
        (issuer.id_token(exp=now - 120), "expired"),
        (issuer.id_token(exp=None), "expired"),
        (issuer.id_token(nbf=now + 600), "not valid yet"),
        (issuer.id_token(iss="https://other.test"), "another issuer"),
        (issuer.id_token(aud="other"), "another application"),
        (issuer.id_token(aud=["mobile-app", "other"], azp="other"), "another application"),
        (issuer.id_token(sub=""), "no subject"),
        (issuer.id_token(RSAKey.generate_key(2048, {"kid": issuer.key.kid})), "none of"),
        (f"{header}.{issuer.id_token().split('.')[1]}.{signature}", "none of"),
        (issuer.id_token(public_as_secret), "RSA or ECDSA"),
        (f"{encoded({'alg': 'none'})}.{payload}.", "RSA or ECDSA"),
        (f"{encoded([1])}.{payload}.{signature}", "refused"),
        ("nonsense", "not a signed JWT"),
    ):
        error = await refused(Api(server)(LOGIN, t=token))
        assert (error.reason, cause in error.message) == ("INVALID_ID_TOKEN", True), error


async def test_a_new_key_is_taken_up_and_the_old_one_dropped(server, outside):
    old = outside.issuer.id_token()
    await Api(server)(LOGIN, t=old)
    outside.issuer.rotate()

    async def is_accepted():
        try:
            return await outside.sign_on(server)
        except ApiError:
            return False

    await eventually(is_accepted)
    assert (await refused(Api(server)(LOGIN, t=old))).reason == "INVALID_ID_TOKEN"


async def test_a_browser_signs_in_and_connects_an_app(server, admin, outside):
    outside.issuer.visitor = {"email": (email := f"{unique('web')}@team.test")}
    await admin.mutate("configureIntegration", "name", **outside.apps.registration("GITHUB"))
    ask = """query => fetch('/graphql', {method: 'POST', body: JSON.stringify({query}),
        headers: {'content-type': 'application/json'}}).then(response => response.json())"""
    async with open_page() as page:
        await page.goto(server.url.replace("/graphql", "/auth/login?returnTo=/health"))
        await page.click("text=Allow")
        await page.wait_for_url("**/health")
        assert (await page.evaluate(ask, "{ viewer { email } }"))["data"]["viewer"][
            "email"
        ] == email
        connect = "mutation { connectIntegration(input: {provider: GITHUB}) { authorizationUrl } }"
        begun = (await page.evaluate(ask, connect))["data"]["connectIntegration"]
        await page.goto(begun["authorizationUrl"])
        await page.click("text=Allow")
        await page.wait_for_selector("text=GitHub is connected")


async def test_a_flow_ends_only_where_it_began(server, outside):
    base = server.url.removesuffix("/graphql")
    for target in ("//evil.test", "/\\evil.test", "https://evil.test", f"{base}.evil.test", ""):
        assert (await server.get("/auth/login", params={"returnTo": target})).status_code == 400

    async def way_back(browser):
        to_issuer = await browser.get(f"{base}/auth/login")
        return (await browser.get(to_issuer.headers["location"])).headers["x-back"]

    options = {"trust_env": False, "verify": False}
    async with httpx.AsyncClient(**options) as lured, httpx.AsyncClient(**options) as luring:
        outside.issuer.visitor = {}
        back = await way_back(luring)
        assert (await lured.get(back)).status_code == 401
        await way_back(lured)
        assert (await lured.get(back)).status_code == 401
        assert (await luring.get(back)).status_code == 303
        outside.issuer.visitor = {"nonce": "of another flow"}
        assert "another sign-in" in (await lured.get(await way_back(lured))).text
        assert "roost_session" not in lured.cookies


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
async def test_an_open_source_issuer_works_and_sign_up_is_closed_by_default(new_server):
    with warnings.catch_warnings(record=True):
        from oidc_provider_mock import User, run_server_in_thread

    ada = User(sub="ada", claims={"email": "ada@example.test", "email_verified": True})
    with run_server_in_thread(require_nonce=True, user_claims=[ada]) as issuer:
        settings = {"ROOST_OIDC_CLIENT_ID": "roost", "ROOST_OIDC_CLIENT_SECRET": "secret"}
        server = new_server(ROOST_OIDC_ISSUER=f"http://localhost:{issuer.server_port}", **settings)
        await server.with_public_url().start()
        async with httpx.AsyncClient(trust_env=False, verify=False) as browser:

            async def sign_in():
                to_issuer = await browser.get(server.url.replace("/graphql", "/auth/login"))
                back = await browser.post(to_issuer.headers["location"], data={"sub": "ada"})
                return await browser.get(back.headers["location"])

            assert "Ask for an invitation" in (await sign_in()).text
            await server.admin.mutate("inviteUser", "id", email="ada@example.test")
            assert (await sign_in()).status_code == 303
            viewer = await browser.post(server.url, json={"query": "{ viewer { username } }"})
            assert viewer.json()["data"] == {"viewer": {"username": "ada@example.test"}}
    unset = await refused(server.admin.mutate("registerPushToken", "id", token="device"))
    assert unset.reason == "NOT_CONFIGURED"
