"""A client for FCM's HTTP v1 API, which authenticates as a service account."""

import asyncio
import time
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import Self

from services.adapters.http import OutboundHttp, Reply, clean_url
from services.common.errors import BadInputError, SetupError, UnavailableError
from services.common.loose_json import Json
from services.common.text import shorten

SCOPE = "https://www.googleapis.com/auth/firebase.messaging"
FCM_ERROR = "type.googleapis.com/google.firebase.fcm.v1.FcmError"
MAX_FILE_BYTES = 64 << 10


class PushOutcome(Enum):
    SENT = auto()
    DEAD_TOKEN = auto()
    TRY_AGAIN = auto()
    REFUSED = auto()


@dataclass(frozen=True)
class Receipt:
    """The outcome of one send, and the least time to wait before a retry."""

    outcome: PushOutcome
    cause: str = ""
    wait_seconds: int = 0


@dataclass(frozen=True)
class ServiceAccount:
    """A Google service account's key, which signs the JWTs that get access tokens."""

    project_id: str
    client_email: str
    token_uri: str
    private_key_id: str
    private_key: str = field(repr=False)

    @classmethod
    def read(cls, path: Path) -> Self:
        from joserfc.errors import JoseError
        from joserfc.jwk import RSAKey

        from services.adapters.file_formats import plain_text
        from services.adapters.file_formats.findings import UnreadableError

        try:
            with path.open("rb") as file:
                given = Json.parse(plain_text.decode(file.read(MAX_FILE_BYTES))[0])
            values = {name: given[name].text() for name in cls.__dataclass_fields__}
            if missing := [name for name, value in values.items() if not value]:
                raise ValueError(f"it has no {missing[0]}")
            clean_url(values["token_uri"], "token_uri")
            if not RSAKey.import_key(values["private_key"]).is_private:
                raise ValueError("its key is not a private one")
        except (OSError, ValueError, BadInputError, JoseError, UnreadableError) as error:
            cause = shorten(getattr(error, "strerror", None) or str(error), 100)
            raise SetupError(
                f"ROOST_FCM_KEY_FILE must be a service account's key, as Firebase gives it out. "
                f"{path} is not: {cause}."
            ) from None
        return cls(**values)

    def assertion(self) -> str:
        from joserfc import jwt
        from joserfc.jwk import RSAKey

        now = int(time.time())
        claims = {"iss": self.client_email, "scope": SCOPE, "aud": self.token_uri}
        return jwt.encode(
            {"alg": "RS256", "kid": self.private_key_id},
            claims | {"iat": now, "exp": now + 3600},
            RSAKey.import_key(self.private_key),
        )


class Fcm:
    """Sends notifications, and caches the access token until shortly before it expires."""

    def __init__(self, http: OutboundHttp, account: ServiceAccount, url: str) -> None:
        self._http = http
        self._account = account
        self._url = f"{url.rstrip('/')}/v1/projects/{account.project_id}/messages:send"
        self._token, self._good_until = "", 0.0
        self._signing_in = asyncio.Lock()

    async def send(self, token: str, title: str, body: str, data: dict[str, str]) -> Receipt:
        message = {"token": token, "notification": {"title": title, "body": body}, "data": data}
        try:
            headers = {"authorization": f"Bearer {await self._access_token()}"}
            reply = await self._http.request(
                "POST", self._url, json={"message": message}, headers=headers
            )
        except UnavailableError as error:
            return Receipt(PushOutcome.TRY_AGAIN, str(error))
        if reply.status == 401:
            self._good_until = 0
        return _read(reply)

    async def _access_token(self) -> str:
        async with self._signing_in:
            if time.monotonic() >= self._good_until:
                form = {
                    "grant_type": "urn:ietf:params:oauth:grant-type:jwt-bearer",
                    "assertion": await asyncio.to_thread(self._account.assertion),
                }
                answer = (await self._http.request("POST", self._account.token_uri, data=form)).json
                if not answer["access_token"].text():
                    cause = shorten(answer["error"].text(), 100)
                    raise UnavailableError(f"Google refused the service account: {cause}.")
                self._token = answer["access_token"].text()
                self._good_until = time.monotonic() + answer["expires_in"].number() - 60
            return self._token


def _read(reply: Reply) -> Receipt:
    if reply.status == 200:
        return Receipt(PushOutcome.SENT)
    error = reply.json["error"]
    details = {detail["@type"].text(): detail for detail in error["details"]}
    code = details.get(FCM_ERROR, Json())["errorCode"].text()
    cause = f"{reply.status} {shorten(code or error['status'].text(), 100)}"
    # INVALID_ARGUMENT with one detail means a bad token. A bad message adds a second detail.
    is_no_token = code == "INVALID_ARGUMENT" and len(details) == 1
    if is_no_token or code in ("UNREGISTERED", "SENDER_ID_MISMATCH"):
        return Receipt(PushOutcome.DEAD_TOKEN, cause)
    if reply.status >= 500 or reply.status == 429 or (reply.status == 401 and not code):
        asked = reply.headers.get("retry-after", "")
        least = 60 if reply.status == 429 else 0
        is_number = asked.isascii() and asked.isdigit()
        return Receipt(
            PushOutcome.TRY_AGAIN, cause, min(int(asked[:9]), 3600) if is_number else least
        )
    return Receipt(PushOutcome.REFUSED, cause)
