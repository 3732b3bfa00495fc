import json
import time
from collections import defaultdict

from aiohttp import web
from joserfc import jwt
from joserfc.jwk import RSAKey

EMAIL = "push@project.iam.gserviceaccount.test"


def failure(status, name, code=None, **headers):
    detail = {"@type": "type.googleapis.com/google.firebase.fcm.v1.FcmError", "errorCode": code}
    error = {"code": status, "status": name, "details": [detail] if code else []}
    return web.json_response({"error": error}, status=status, headers=headers)


class Fcm:
    def __init__(self):
        self.url = None
        self.key = RSAKey.generate_key(2048)
        self.access_token = "first"
        self.received = defaultdict(list)  # by device
        self.failures = defaultdict(list)  # to answer with first, by device
        self.routes = [
            web.post("/google/token", self.sign_in),
            web.post("/v1/projects/project/messages:send", self.send),
        ]

    def key_file(self):
        account = {"type": "service_account", "project_id": "project", "client_email": EMAIL}
        account |= {"private_key_id": "k1", "private_key": self.key.as_pem(private=True).decode()}
        return json.dumps(account | {"token_uri": f"{self.url}/google/token"}, indent=2)

    async def sign_in(self, request):
        form = await request.post()
        assert form["grant_type"] == "urn:ietf:params:oauth:grant-type:jwt-bearer"
        claims = jwt.decode(form["assertion"], self.key, ["RS256"]).claims
        assert (claims["iss"], claims["aud"]) == (EMAIL, f"{self.url}/google/token")
        assert claims["scope"] == "https://www.googleapis.com/auth/firebase.messaging"
        assert time.time() < claims["exp"] <= claims["iat"] + 3600
        return web.json_response({"access_token": self.access_token, "expires_in": 3599})

    async def send(self, request):
        if request.headers["authorization"] != f"Bearer {self.access_token}":
            return failure(401, "UNAUTHENTICATED")
        message = (await request.json())["message"]
        device = message.pop("token")
        assert len(json.dumps(message)) <= 4096
        assert all(isinstance(value, str) for value in message["data"].values())
        if self.failures[device]:
            return self.failures[device].pop(0)
        self.received[device].append(message)
        return web.json_response({"name": "projects/project/messages/1"})
