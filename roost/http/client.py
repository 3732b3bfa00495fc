"""Authenticates the caller of a request or a socket, and applies their rate limits."""

from collections.abc import Collection
from contextlib import suppress
from datetime import UTC, datetime

import structlog
from starlette.requests import HTTPConnection
from starlette.responses import Response

from services.access.actor import Actor
from services.access.tokens import (
    SOCKET_TOKEN_PREFIX,
    IssuedToken,
    authenticate,
    digest_of,
    redeem_socket_token,
)
from services.common.errors import UnauthenticatedError
from services.registry import Services

COOKIE = "roost_session"


class HttpClient:
    """The caller of one request or socket: their token, their cookie and their limits."""

    def __init__(
        self,
        services: Services,
        connection: HTTPConnection,
        allowed_origins: Collection[str],
    ) -> None:
        self.services = services
        self.address = connection.client.host if connection.client else ""
        self.connection_params: dict[str, object] | None = None  # Strawberry sets this on a socket
        self.caller = self.address  # the rate-limit key: the user's id, once it is known
        self.response: Response | None = None  # for setting a cookie; None on a socket
        self._admitted: Actor | None = None
        self._socket_of: str | None = None  # the caller whose socket count includes this one
        self._redeemed: str | None = None  # the token digest that a socket token was traded for
        self._connection = connection
        self._allowed_origins = allowed_origins

    async def admit(self) -> None:
        """Count the request or the socket against its caller's rate, before any work is done."""
        with suppress(UnauthenticatedError):
            self._admitted = await self.authenticate()
            self.caller = self._admitted.user.id
            structlog.contextvars.bind_contextvars(user_id=self.caller)
        self.services.rate_limits.count_request(self.caller)

    def count_as_socket(self) -> None:
        """Count this connection against its caller's socket limit, until `close`."""
        self.services.rate_limits.add_socket(self.caller)
        self._socket_of = self.caller

    def close(self) -> None:
        if self._socket_of is not None:
            self.services.rate_limits.remove_socket(self._socket_of)
            self._socket_of = None

    async def authenticate(self) -> Actor:
        """Look up the actor. Only the first call after `admit` reuses that lookup."""
        admitted, self._admitted = self._admitted, None
        return admitted or await authenticate(await self._digest(), self.address)

    async def _digest(self) -> str:
        if self._redeemed is None and self._connection.scope["type"] == "websocket":
            in_url = self._connection.query_params.get("token")
            if in_url or self.token().startswith(SOCKET_TOKEN_PREFIX):
                self._redeemed = await redeem_socket_token(in_url or self.token())
        return self._redeemed or digest_of(self.token())

    def remember(self, sign_in: IssuedToken | None) -> None:
        if self.response is not None and self._is_from_trusted_page():
            self.set_cookie(self.response, sign_in)

    def set_cookie(
        self, response: Response, sign_in: IssuedToken | None, *, secure: bool = False
    ) -> None:
        lifetime = 0
        if sign_in and sign_in.token.expires_at:
            lifetime = int((sign_in.token.expires_at - datetime.now(UTC)).total_seconds())
        origin = self._connection.headers.get("origin", "")
        response.set_cookie(
            COOKIE,
            sign_in.secret if sign_in else "",
            max_age=lifetime,
            httponly=True,
            samesite="strict",
            secure=secure or self._connection.url.scheme == "https" or origin.startswith("https:"),
        )

    def token(self) -> str:
        params = {name.lower(): value for name, value in (self.connection_params or {}).items()}
        header = params.get("authorization") or self._connection.headers.get("authorization")
        if header:
            scheme, _, token = str(header).strip().partition(" ")
            if scheme.lower() != "bearer" or not token.strip():
                raise UnauthenticatedError("Send the token as `Authorization: Bearer <token>`.")
            return token.strip()
        cookie = self._connection.cookies.get(COOKIE)
        if not cookie:
            raise UnauthenticatedError(
                "Sign in with the `login` mutation, and send `Authorization: Bearer <token>`."
            )
        if not self._is_from_trusted_page():
            raise UnauthenticatedError(
                "The cookie is not accepted from this page's origin. Send a bearer token, or add "
                "the origin to ROOST_ALLOWED_ORIGINS. Behind a proxy, set ROOST_PUBLIC_URL.",
                reason="CROSS_ORIGIN",
            )
        return cookie

    def _is_from_trusted_page(self) -> bool:
        """Check the origin, against CSRF. SameSite alone trusts other ports and subdomains."""
        headers = self._connection.headers
        origin, site = headers.get("origin"), headers.get("sec-fetch-site")
        if origin in self._allowed_origins:
            return True
        if site:
            return site in ("same-origin", "none")
        return origin is None or origin.partition("://")[2] == headers.get("host")
