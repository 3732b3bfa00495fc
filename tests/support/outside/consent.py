"""The part of OAuth's code flow that every provider shares."""

import base64
import hashlib
import secrets
from urllib.parse import unquote, urlencode

from aiohttp import web

CLIENT_ID, CLIENT_SECRET = "roost-client", "s3cret/with:signs"


class Codes:
    def __init__(self):
        self.given = {}

    def consent(self, request, uses_pkce=True):
        query = request.query
        if (query["client_id"], query["response_type"]) != (CLIENT_ID, "code"):
            raise web.HTTPBadRequest
        if (uses_pkce and query["code_challenge_method"] != "S256") or len(query["state"]) < 32:
            raise web.HTTPBadRequest
        code = secrets.token_hex(8)
        self.given[code] = query
        answer = urlencode({"code": code, "state": query["state"]})
        # By a page, so that a browser comes back from another site as it does for real.
        back = f"{query['redirect_uri']}?{answer}"
        return web.Response(
            text=f'<a href="{back}">Allow</a>', content_type="text/html", headers={"x-back": back}
        )

    def redeem(self, fields):
        """What was asked for, if the code is good."""
        asked = self.given.pop(fields["code"], None)
        if asked and "code_challenge" not in asked:
            return asked if asked["redirect_uri"] == fields["redirect_uri"] else None
        digest = hashlib.sha256(fields["code_verifier"].encode()).digest()
        challenge = base64.urlsafe_b64encode(digest).decode().rstrip("=")
        is_good = asked and len(fields["code_verifier"]) >= 43
        sent = (challenge, fields["redirect_uri"])
        return (
            asked if is_good and (asked["code_challenge"], asked["redirect_uri"]) == sent else None
        )


def has_basic_auth(request):
    scheme, _, pair = request.headers.get("authorization", "").partition(" ")
    parts = base64.b64decode(pair).decode().split(":") if scheme == "Basic" else []
    return [unquote(part) for part in parts] == [CLIENT_ID, CLIENT_SECRET]
