import time

from aiohttp import web
from joserfc import jwt
from joserfc.jwk import ECKey, RSAKey

from tests.support.api import unique
from tests.support.outside.consent import CLIENT_ID, Codes, has_basic_auth


class Issuer:
    def __init__(self):
        self.url = None
        self.key = RSAKey.generate_key(2048, auto_kid=True)
        self.codes = Codes()
        self.visitor = {}  # the claims of whoever is at the browser
        self.routes = [
            web.get("/issuer/.well-known/openid-configuration", self.describe),
            web.get("/issuer/keys", self.keys),
            web.get("/issuer/authorize", self.authorize),
            web.post("/issuer/token", self.token),
        ]

    def rotate(self):
        self.key = ECKey.generate_key("P-256", auto_kid=True)

    def id_token(self, key=None, **claims):
        key, now = key or self.key, int(time.time())
        usual = {"iss": self.url, "aud": CLIENT_ID, "sub": unique("sub"), "iat": now}
        usual |= {"exp": now + 300, "email": f"{unique('someone')}@team.test"}
        header = {"alg": {"RSA": "RS256", "EC": "ES256", "oct": "HS256"}[key.key_type]}
        return jwt.encode(header | {"kid": key.kid}, usual | {"email_verified": True} | claims, key)

    async def describe(self, _):
        paths = {
            "jwks_uri": "keys",
            "authorization_endpoint": "authorize",
            "token_endpoint": "token",
        }
        endpoints = {name: f"{self.url}/{path}" for name, path in paths.items()}
        return web.json_response({"issuer": self.url} | endpoints)

    async def keys(self, _):
        return web.json_response({"keys": [self.key.as_dict(private=False)]})

    async def authorize(self, request):
        assert "openid" in request.query["scope"].split()
        return self.codes.consent(request)

    async def token(self, request):
        if not (has_basic_auth(request) and (asked := self.codes.redeem(await request.post()))):
            return web.json_response({"error": "invalid_grant"}, status=400)
        claims = {"nonce": asked["nonce"]} | self.visitor
        return web.json_response({"id_token": self.id_token(**claims)})
