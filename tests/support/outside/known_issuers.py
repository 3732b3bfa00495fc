"""Firebase, Okta, Microsoft Entra and Google, each shaped as its own documents describe it.

They answer on loopback under their real host names, through a proxy that refuses all other hosts.
"""

import secrets
import time
from contextlib import asynccontextmanager
from urllib.parse import urlsplit

import httpx
from aiohttp import web
from joserfc import jwt
from joserfc.jwk import RSAKey

from tests.support.api import unique
from tests.support.hosted_models import serve_as_hosts
from tests.support.outside.consent import CLIENT_ID, CLIENT_SECRET, Codes, has_basic_auth

DISCOVERY = "/.well-known/openid-configuration"
TENANT = "3f1c9a52-7b1e-4c0d-9a44-5d2f8e6b7c10"


def person(email, **claims):
    return {"sub": unique("sub"), "email": email, "given_name": "Ada", "name": "Ada L"} | claims


def only(claims, *names):
    return {name: claims[name] for name in names if name in claims}


class KnownIssuer:
    url: str
    endpoints: dict

    def __init__(self):
        self.key = RSAKey.generate_key(2048, auto_kid=True)
        self.codes = Codes()
        self.visitor = None  # whoever is at the browser
        self.holders = {}  # by access token
        self.user_info_status = 200
        self.public_requests = []  # the headers of those for metadata and keys

    def id_claims(self, who):
        return who

    def user_claims(self, who):
        return who

    def published_key(self):
        return self.key.as_dict(private=False) | {"use": "sig", "alg": "RS256"}

    def id_token(self, who, **more):
        now = int(time.time())
        usual = {"iss": self.url, "aud": CLIENT_ID, "iat": now, "exp": now + 3600}
        header = {"alg": "RS256", "kid": self.key.kid, "typ": "JWT"}
        return jwt.encode(header, usual | self.id_claims(who) | more, self.key)

    def access_token(self, who):
        self.holders[token := secrets.token_urlsafe()] = who
        return token

    def handlers(self):
        by_name = {
            "jwks_uri": ("GET", self.keys),
            "authorization_endpoint": ("GET", self.authorize),
            "token_endpoint": ("POST", self.token),
            "userinfo_endpoint": ("GET", self.user_info),
        }
        named = {url: by_name[name] for name, url in self.endpoints.items()}
        return named | {self.url + DISCOVERY: ("GET", self.describe)}

    def metadata(self):
        methods = ["client_secret_post", "client_secret_basic"]
        return {"issuer": self.url, "token_endpoint_auth_methods_supported": methods}

    async def describe(self, request):
        self.public_requests.append(request.headers)
        return web.json_response(self.metadata() | self.endpoints)

    async def keys(self, request):
        self.public_requests.append(request.headers)
        return web.json_response({"keys": [self.published_key()]})

    async def authorize(self, request):
        assert {"openid", "email"} <= set(request.query["scope"].split())
        return self.codes.consent(request)

    async def token(self, request):
        fields = await request.post()
        if has_basic_auth(request) == (fields.get("client_secret") == CLIENT_SECRET):
            return web.json_response({"error": "invalid_client"}, status=401)
        if not (asked := self.codes.redeem(fields)):
            return web.json_response({"error": "invalid_grant"}, status=400)
        id_token = self.id_token(self.visitor, nonce=asked["nonce"])
        tokens = {"id_token": id_token, "access_token": self.access_token(self.visitor)}
        return web.json_response(tokens | {"token_type": "Bearer", "expires_in": 3600})

    async def user_info(self, request):
        who = self.holders.get(request.headers["authorization"].removeprefix("Bearer "))
        if who is None or self.user_info_status != 200:
            return web.Response(status=self.user_info_status if who else 401)
        return web.json_response(self.user_claims(who))


class Firebase(KnownIssuer):
    """It publishes only its keys, at an address with an @. The client id is the project's."""

    url = f"https://securetoken.google.com/{CLIENT_ID}"
    endpoints = {
        "jwks_uri": "https://www.googleapis.com/service_accounts/v1/jwk/"
        "securetoken@system.gserviceaccount.com"
    }

    def metadata(self):
        return {"issuer": self.url, "response_types_supported": ["id_token"]}

    def id_claims(self, who):
        own = {"user_id": who["sub"], "auth_time": int(time.time()), "firebase": {"identities": {}}}
        return own | only(who, "sub", "name", "email", "email_verified", "phone_number")


class Okta(KnownIssuer):
    """An ID token that comes with an access token is thin. The other claims are at UserInfo."""

    url = "https://corp.okta.test/oauth2/default"
    endpoints = {
        "jwks_uri": f"{url}/v1/keys",
        "authorization_endpoint": f"{url}/v1/authorize",
        "token_endpoint": f"{url}/v1/token",
        "userinfo_endpoint": f"{url}/v1/userinfo",
    }

    def id_claims(self, who):
        return only(who, "sub", "name", "email") | {"ver": 1, "preferred_username": who["email"]}


class Entra(KnownIssuer):
    """It never sends `email_verified`. Its keys name no algorithm, and have members of its own."""

    site = "https://login.microsoftonline.com"
    url = f"{site}/{TENANT}/v2.0"
    endpoints = {
        "jwks_uri": f"{site}/{TENANT}/discovery/v2.0/keys",
        "authorization_endpoint": f"{site}/{TENANT}/oauth2/v2.0/authorize",
        "token_endpoint": f"{site}/{TENANT}/oauth2/v2.0/token",
        "userinfo_endpoint": "https://graph.microsoft.com/oidc/userinfo",
    }

    def published_key(self):
        own = {
            "x5t": self.key.kid,
            "issuer": self.url,
            "cloud_instance_name": "microsoftonline.com",
        }
        return self.key.as_dict(private=False) | {"use": "sig"} | own

    def id_claims(self, who):
        own = {"tid": TENANT, "ver": "2.0", "nbf": int(time.time()) - 300}
        return own | only(who, "sub", "name", "email", "xms_edov")

    def user_claims(self, who):
        return only(who, "sub", "name", "given_name", "email")

    def handlers(self):
        async def describe_common(_):
            return web.json_response({"issuer": f"{self.site}/{{tenantid}}/v2.0"} | self.endpoints)

        return super().handlers() | {
            f"{self.site}/common/v2.0{DISCOVERY}": ("GET", describe_common),
            f"{self.site}/corp.test/v2.0{DISCOVERY}": ("GET", self.describe),
        }


class Google(KnownIssuer):
    """Only an account in a Google Workspace has `hd`, and `iss` may lack its scheme."""

    url = "https://accounts.google.com"
    endpoints = {
        "jwks_uri": "https://www.googleapis.com/oauth2/v3/certs",
        "authorization_endpoint": f"{url}/o/oauth2/v2/auth",
        "token_endpoint": "https://oauth2.googleapis.com/token",
        "userinfo_endpoint": "https://openidconnect.googleapis.com/v1/userinfo",
    }

    def id_claims(self, who):
        return {"azp": "the-android-client", "email_verified": True} | who


@asynccontextmanager
async def serve_issuer(issuer, folder):
    """Yield the settings that lead a server to the issuer."""
    handlers = issuer.handlers()

    async def route(request):
        method, handle = handlers.get(f"https://{request.host}{request.path}", (None, None))
        return await handle(request) if request.method == method else web.Response(status=404)

    app, certificate = web.Application(), folder / "issuer.pem"
    app.router.add_route("*", "/{path:.*}", route)
    hosts = {urlsplit(url).hostname for url in handlers}
    async with serve_as_hosts(app, certificate, *hosts) as proxy:
        issuer.proxy_url = proxy.url
        yield {
            "ROOST_OIDC_ISSUER": issuer.url,
            "ROOST_OIDC_CLIENT_ID": CLIENT_ID,
            "ROOST_OIDC_CLIENT_SECRET": CLIENT_SECRET,
            "NODE_EXTRA_CA_CERTS": str(certificate),
            **dict.fromkeys(("HTTPS_PROXY", "https_proxy"), proxy.url),
            **dict.fromkeys(("NO_PROXY", "no_proxy"), ""),
        }


async def in_a_browser(server, issuer, who):
    """Go through the code flow, and return the last page and the user who is then signed in."""
    issuer.visitor = who
    options = {"trust_env": False, "verify": False}
    mounts = {"https://": httpx.AsyncHTTPTransport(proxy=issuer.proxy_url, **options)}
    async with httpx.AsyncClient(mounts=mounts, timeout=30, **options) as browser:
        page = await browser.get(server.url.replace("/graphql", "/auth/login"))
        if page.is_redirect:
            consent = await browser.get(page.headers["location"])
            page = await browser.get(consent.headers["x-back"])
        viewer = await browser.post(server.url, json={"query": "{ viewer { id email givenName } }"})
    return page.text, (viewer.json().get("data") or {}).get("viewer")
