"""An OpenID Connect issuer: its endpoints, its keys, and the checking of its ID tokens."""

import asyncio
import math
import re
import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from services.access.identities import GOOGLE
from services.access.pkce import authorization_url
from services.adapters.http import OutboundHttp, basic_auth, clean_url
from services.common.errors import (
    BadInputError,
    ConflictError,
    UnauthenticatedError,
    UnavailableError,
)
from services.common.loose_json import Json
from services.common.text import shorten, trim

# Asymmetric algorithms only: with a symmetric one, anyone could sign with the public key.
ALGORITHMS = ("RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512")
LEEWAY_SECONDS = 60
KEYS_FRESH_SECONDS = 600
KEYS_USABLE_SECONDS = 86_400  # while the issuer cannot be reached
REFETCH_SECONDS = 2  # the least time between fetches, so bad key ids cannot flood the issuer
MAX_TOKEN_LENGTH = 32 << 10
DISCOVERY_PATH = "/.well-known/openid-configuration"
_CAUSES = {  # of a refusal, by the claim that failed
    "iss": "it is from another issuer",
    "aud": "it is meant for another application",
    "azp": "it is meant for another application",
    "exp": "it has expired",
    "iat": "it is not valid yet",
    "nbf": "it is not valid yet",
    "sub": "it names no subject",
    "nonce": "it belongs to another sign-in",
}


@dataclass
class Issuer:
    """A client of one issuer, which caches its metadata and keys."""

    http: OutboundHttp
    url: str
    client_id: str
    client_secret: str | None = field(repr=False)
    other_audiences: Collection[str]

    def __post_init__(self) -> None:
        self._metadata = Json()
        self._keys: list[Json] = []
        self._fetched_at = self._tried_at = -math.inf
        self._failure = ""
        self._fetching = asyncio.Lock()

    async def has_sign_in_page(self) -> bool:
        """Whether browsers can sign in at the issuer. At Firebase they cannot."""
        await self._refresh(KEYS_FRESH_SECONDS)
        return bool(self._metadata["authorization_endpoint"])

    async def sign_in_url(self, redirect_url: str, *, state: str, nonce: str, verifier: str) -> str:
        if not await self.has_sign_in_page():
            raise ConflictError(
                "This issuer has no sign-in page. Get an ID token with its own library, and pass "
                "that to `loginWithIdToken`.",
                reason="NOT_CONFIGURED",
            )
        return authorization_url(
            _endpoint(self._metadata, "authorization_endpoint"),
            verifier,
            client_id=self.client_id,
            redirect_uri=redirect_url,
            scope="openid email profile",
            state=state,
            nonce=nonce,
        )

    async def exchange(self, code: str, redirect_url: str, verifier: str) -> tuple[str, str]:
        """Trade a code for an ID token and an access token."""
        await self._refresh(KEYS_FRESH_SECONDS)
        form = {"grant_type": "authorization_code", "code": code, "code_verifier": verifier}
        form |= {"redirect_uri": redirect_url}
        methods = [each.value for each in self._metadata["token_endpoint_auth_methods_supported"]]
        headers = {}
        if self.client_secret and "client_secret_basic" in (methods or ["client_secret_basic"]):
            headers = basic_auth(self.client_id, self.client_secret)
        else:
            form["client_id"] = self.client_id
            form |= {"client_secret": self.client_secret} if self.client_secret else {}
        endpoint = _endpoint(self._metadata, "token_endpoint")
        answer = (await self.http.request("POST", endpoint, data=form, headers=headers)).json
        if id_token := answer["id_token"].text():
            return id_token, answer["access_token"].text()
        cause = shorten(answer["error"].text(), 100) or "no reason given"
        raise UnauthenticatedError(f"The issuer refused the code ({cause}). Sign in again.")

    async def claims_of(self, id_token: str, nonce: str | None = None) -> Json:
        from joserfc import jws
        from joserfc.errors import JoseError

        token = trim(id_token)[:MAX_TOKEN_LENGTH].encode()
        try:
            header = Json(jws.extract_compact(token).protected)
        except (JoseError, ValueError, TypeError, RecursionError):
            raise _refusal("it is not a signed JWT") from None
        if header["alg"].value not in ALGORITHMS:
            raise _refusal("it is not signed with RSA or ECDSA")
        await self._refresh(KEYS_FRESH_SECONDS)
        claims = self._verified(token, header)
        if claims is None:  # the issuer may have begun to use a new key
            await self._refresh(REFETCH_SECONDS)
            claims = self._verified(token, header)
        if claims is None:
            raise _refusal("none of the issuer's keys has signed it")
        if self._metadata["issuer"].value == GOOGLE == f"https://{claims['iss'].text()}":
            claims = Json(claims.plain() | {"iss": GOOGLE})  # Google may leave out the scheme
        self._check(claims, nonce)
        return claims

    async def user_info(self, claims: Json, access_token: str) -> Json:
        """Ask for more claims about an ID token's subject. They are empty if the issuer refuses."""
        token = trim(access_token)
        if not (self._metadata["userinfo_endpoint"] and re.fullmatch("[!-~]+", token)):
            return Json()
        endpoint = _endpoint(self._metadata, "userinfo_endpoint")
        headers = {"authorization": f"Bearer {token[:MAX_TOKEN_LENGTH]}"}
        try:
            reply = await self.http.request("GET", endpoint, headers=headers)
        except UnavailableError as error:
            raise _outage(str(error)) from None
        if reply.status == 429 or reply.status >= 500:
            raise _outage(f"The issuer's UserInfo answered {reply.status}. Try again.")
        if reply.status != 200 or not (subject := reply.json["sub"]):
            return Json()
        if subject.value != claims["sub"].value:
            raise _refusal("the access token is another person's")
        return reply.json

    def _verified(self, token: bytes, header: Json) -> Json | None:
        from joserfc import jwk, jws
        from joserfc.errors import JoseError

        registry = jws.JWSRegistry(algorithms=list(ALGORITHMS), strict_check_header=False)
        for key in self._keys:
            if header["kid"].value in (None, key["kid"].value):
                described: Any = key.value
                with suppress(JoseError, ValueError, TypeError, KeyError):
                    signed = jws.deserialize_compact(
                        token, jwk.import_key(described), registry=registry
                    )
                    return Json.parse(signed.payload)
        return None

    def _check(self, claims: Json, nonce: str | None) -> None:
        from joserfc.errors import ClaimError
        from joserfc.jwt import ClaimsOption, JWTClaimsRegistry

        ours = [self.client_id, *self.other_audiences]
        audiences = [each.text() for each in claims["aud"]] or [claims["aud"].text()]
        rules: dict[str, ClaimsOption] = {
            "iss": {"value": self._metadata["issuer"].text()},
            "aud": {"values": ours},
            "sub": {"essential": True},
        }
        if not set(audiences) <= set(ours):  # then it must have been issued to one of ours
            rules["azp"] = {"values": ours}
        if nonce is not None:
            rules["nonce"] = {"value": nonce}
        # A claim that is missing or of the wrong type is checked as "" or 0.
        checked = {
            "iss": claims["iss"].value,
            "aud": audiences,
            "azp": claims["azp"].text(),
            **{name: claims[name].number() for name in ("exp", "iat", "nbf")},
            **{name: claims[name].text() for name in ("sub", "nonce")},
        }
        try:
            JWTClaimsRegistry(None, LEEWAY_SECONDS, **rules).validate(checked)
        except ClaimError as error:
            raise _refusal(_CAUSES[error.claim]) from None

    async def _refresh(self, max_age: float) -> None:
        async with self._fetching:
            now = time.monotonic()
            if now - self._fetched_at > max_age and now - self._tried_at > REFETCH_SECONDS:
                try:
                    await self._fetch()
                    self._fetched_at = now
                except UnavailableError as error:
                    self._failure = str(error)
                self._tried_at = time.monotonic()
            if now - self._fetched_at > KEYS_USABLE_SECONDS:
                raise _outage(self._failure)

    async def _fetch(self) -> None:
        base = self.url.removesuffix(DISCOVERY_PATH).rstrip("/")
        metadata = (await self.http.request("GET", base + DISCOVERY_PATH)).json
        if (named := metadata["issuer"].text()).rstrip("/") != base:
            raise UnavailableError(
                f"{base} does not describe itself as that OpenID issuer. {_advice_for(named)}"
            )
        keys = (await self.http.request("GET", _endpoint(metadata, "jwks_uri"))).json["keys"]
        if not keys:
            raise UnavailableError(f"{base} lists no keys.")
        self._metadata, self._keys = metadata, list(keys)


def _endpoint(metadata: Json, name: str) -> str:
    try:
        return clean_url(metadata[name].text(), name)
    except BadInputError:
        raise UnavailableError(f"The issuer names no secure {name}.") from None


def _advice_for(named: str) -> str:
    """Say how to correct the setting, given the issuer that its address names."""
    if "{tenantid}" in named:  # Microsoft Entra's `common` and `organizations`
        return "Put your own tenant's id in ROOST_OIDC_ISSUER."
    if named:
        return f"Set ROOST_OIDC_ISSUER to {shorten(named, 200)}."
    return "Check ROOST_OIDC_ISSUER."


def _outage(cause: str) -> UnavailableError:
    return UnavailableError(cause, reason="ISSUER_UNAVAILABLE")


def _refusal(cause: str) -> UnauthenticatedError:
    return UnauthenticatedError(f"This ID token is refused: {cause}.", reason="INVALID_ID_TOKEN")
