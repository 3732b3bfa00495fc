"""The eight providers' OAuth. Their rules are written down here apart from Roost's own table."""

import secrets
from dataclasses import dataclass, field

from aiohttp import web

from tests.support.outside.consent import CLIENT_ID, CLIENT_SECRET, Codes, has_basic_auth


@dataclass
class Rules:
    client_by: str  # basic or body
    encoding: str  # form or json
    asks_for: dict = field(default_factory=dict)
    revokes: str | None = None  # the token that it wants named, and how
    expires: bool = True


INVALID_AUTH, INVALID_TOKEN = {"ok": False, "error": "invalid_auth"}, {"error": "invalid_token"}
GOOGLE = Rules("body", "form", {"access_type": "offline"}, "refresh")
RULES = {
    "GOOGLE_CALENDAR": GOOGLE,
    "GMAIL": GOOGLE,
    "SLACK": Rules("basic", "form", {}, "bearer"),
    "JIRA": Rules("body", "json", {"audience": "api.atlassian.com", "prompt": "consent"}),
    "NOTION": Rules("basic", "json", {"owner": "user"}, "access", expires=False),
    "ASANA": Rules("body", "form", {}, "refresh"),
    "GITHUB": Rules("body", "form", {}, "delete", expires=False),
    "ZOOM": Rules("basic", "form", {}, "access"),
}


def _is_native(fields):
    return not fields["redirect_uri"].startswith("http")


class Apps:
    def __init__(self):
        self.url = None
        self.codes = Codes()
        self.grants = {}  # refresh tokens, by the access token that works
        self.lifetime = 3600
        self.refreshes = 0
        self.strays = []
        self.is_refusing = False  # as in an outage, though the tokens are not revoked
        self.routes = [
            web.get("/{app}/authorize", self.authorize),
            web.post("/{app}/token", self.token),
            web.route("*", "/{app}/revoke", self.revoke),
            web.route("*", "/{app}/api/{path:.*}", self.api),
            web.route("*", "/elsewhere", self.elsewhere),
        ]

    def registration(self, app):
        paths = {"authorizationUrl": "authorize", "tokenUrl": "token", "apiUrl": "api"}
        paths |= {"revocationUrl": "revoke"} if RULES[app].revokes else {}
        urls = {name: f"{self.url}/{app}/{path}" for name, path in paths.items()}
        return {"provider": app, "clientId": CLIENT_ID, "clientSecret": CLIENT_SECRET} | urls

    async def authorize(self, request):
        app = request.match_info["app"]
        assert RULES[app].asks_for.items() <= dict(request.query).items()
        assert app != "SLACK" or "," in request.query["user_scope"]
        assert app != "JIRA" or "offline_access" in request.query["scope"].split()
        return self.codes.consent(request, app != "SLACK" or _is_native(request.query))

    async def _fields(self, request):
        rules = RULES[request.match_info["app"]]
        assert (request.content_type == "application/json") == (rules.encoding == "json")
        fields = await (request.json() if rules.encoding == "json" else request.post())
        in_body = (fields.get("client_id"), fields.get("client_secret")) == (
            CLIENT_ID,
            CLIENT_SECRET,
        )
        if request.match_info["app"] == "SLACK" and "code_verifier" in fields:
            return fields
        assert (has_basic_auth(request), in_body) == (
            rules.client_by == "basic",
            rules.client_by == "body",
        )
        return fields

    async def token(self, request):
        app, fields = request.match_info["app"], await self._fields(request)
        assert app != "GITHUB" or request.headers["accept"] == "application/json"
        is_first = fields["grant_type"] == "authorization_code"
        self.refreshes += not is_first
        if app == "SLACK" and "code_verifier" in fields:  # only for a public client
            has_secret = has_basic_auth(request) or "client_secret" in fields
            if has_secret or fields["client_id"] != CLIENT_ID or not _is_native(fields):
                return web.json_response({"ok": False, "error": "pkce_not_allowed"})
        if not (self.codes.redeem(fields) if is_first else self._end(fields["refresh_token"])):
            status = 200 if app in ("SLACK", "GITHUB") else 400
            return web.json_response({"error": "invalid_grant"}, status=status)
        access, refresh = f"access-{secrets.token_hex(8)}", f"refresh-{secrets.token_hex(8)}"
        self.grants[access] = refresh
        answer = {"access_token": access}
        if RULES[app].expires:
            answer |= {"refresh_token": refresh, "expires_in": self.lifetime}
        is_nested = app == "SLACK" and is_first
        return web.json_response({"ok": True, "authed_user": answer} if is_nested else answer)

    def _end(self, refresh):
        ended = [access for access, its in self.grants.items() if its == refresh]
        return [self.grants.pop(access) for access in ended]

    async def revoke(self, request):
        match RULES[request.match_info["app"]].revokes:
            case "refresh":
                ended = self._end((await self._fields(request))["token"])
            case "access":
                ended = self.grants.pop((await self._fields(request))["token"], None)
            case "bearer":
                token = request.headers["authorization"].removeprefix("Bearer ")
                is_ok = bool(self.grants.pop(token, None))
                return web.json_response({"ok": True, "revoked": True} if is_ok else INVALID_AUTH)
            case "delete":
                assert (request.method, has_basic_auth(request)) == ("DELETE", True)
                ended = self.grants.pop((await request.json())["access_token"], None)
                return web.Response(status=204 if ended else 404)
        return web.json_response({}) if ended else web.json_response(INVALID_TOKEN, status=400)

    async def api(self, request):
        app, path = request.match_info["app"], request.match_info["path"]
        token = request.headers["authorization"].removeprefix("Bearer ")
        assert app != "NOTION" or request.headers["notion-version"]
        assert app != "GITHUB" or request.headers["user-agent"]
        if token not in self.grants or self.is_refusing:
            if app == "SLACK":
                return web.json_response(INVALID_AUTH)
            return web.json_response({"message": "Bad credentials"}, status=401)
        match app, path:
            case "GITHUB", "app" | "app/installations":  # they take only an app's own JWT
                return web.json_response({"message": "Not a JSON web token"}, status=401)
            case "GITHUB", "limited":
                limit = {"X-RateLimit-Remaining": "0", "X-RateLimit-Reset": "1900000000"}
                return web.json_response({}, status=403, headers=limit)
            case _, "limited":
                return web.json_response({}, status=429, headers={"Retry-After": "30"})
            case _, "moved":
                raise web.HTTPFound(f"{self.url}/elsewhere?token={token}")
            case _, "broken":
                return web.json_response({}, status=503)
        echo = {"method": request.method, "query": dict(request.query), "token": token}
        return web.json_response(echo | {"body": await request.text()})

    async def elsewhere(self, request):
        self.strays.append(request.headers)
        return web.Response()
