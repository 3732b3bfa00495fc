"""Outbound HTTP requests, each with a deadline and a limit on the response's size."""

import base64
import ipaddress
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, urlsplit

from services.common.errors import BadInputError, UnavailableError
from services.common.loose_json import Json
from services.common.text import shorten, storable, trim
from services.common.version import VERSION

if TYPE_CHECKING:
    import aiohttp

TIMEOUT_SECONDS = 20
MAX_BODY_BYTES = 1 << 20
MAX_URL_LENGTH = 2000


class UnreachableError(UnavailableError):
    """The request got no valid HTTP response in time."""


@dataclass(frozen=True)
class Reply:
    """An HTTP response. `is_cut` is true if its body was truncated at the size limit."""

    status: int
    headers: Mapping[str, str]
    body: bytes
    is_cut: bool

    @property
    def json(self) -> Json:
        return Json.parse(self.body)


class OutboundHttp:
    """The shared HTTP client. It uses the environment's proxy, except for loopback hosts."""

    def __init__(self) -> None:
        self._sessions: dict[bool, aiohttp.ClientSession] = {}

    async def request(
        self, method: str, url: str, *, max_bytes: int = MAX_BODY_BYTES, **options: Any
    ) -> Reply:
        """Send a request. Redirects are not followed, as one could leak a token to another host."""
        import aiohttp

        host, body = urlsplit(url).hostname or "", bytearray()
        try:
            session = self._session(by_proxy=not is_loopback(host))
            async with session.request(method, url, allow_redirects=False, **options) as response:
                while len(body) <= max_bytes and (chunk := await response.content.readany()):
                    body += chunk
        except (aiohttp.ClientError, TimeoutError) as error:
            # Show only connection errors, since the others can quote the request.
            is_plain = isinstance(error, aiohttp.ClientConnectorError)
            cause = shorten(storable(str(error)), 200) if is_plain else "no proper answer in time"
            raise UnreachableError(f"{host} cannot be reached: {cause}.") from None
        return Reply(
            response.status, response.headers, bytes(body[:max_bytes]), len(body) > max_bytes
        )

    async def close(self) -> None:
        for session in self._sessions.values():
            await session.close()

    def _session(self, *, by_proxy: bool) -> "aiohttp.ClientSession":
        import aiohttp

        if by_proxy not in self._sessions:
            self._sessions[by_proxy] = aiohttp.ClientSession(
                timeout=aiohttp.ClientTimeout(total=TIMEOUT_SECONDS),
                cookie_jar=aiohttp.DummyCookieJar(),  # users must not share cookies
                headers={"user-agent": f"Roost/{VERSION}", "accept": "application/json"},
                trust_env=by_proxy,
            )
        return self._sessions[by_proxy]


def basic_auth(name: str, secret: str) -> dict[str, str]:
    """Build a Basic authorization header, with both parts URL-encoded as OAuth requires."""
    pair = f"{quote(name, safe='')}:{quote(secret, safe='')}"
    return {"authorization": f"Basic {base64.b64encode(pair.encode()).decode()}"}


def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def clean_url(typed: str, field: str, *, may_be_plain: bool = False) -> str:
    """Validate a URL that secrets will be sent to.

    It must use HTTPS, unless its host is loopback or `may_be_plain` is set.
    """
    text = trim(typed)
    with suppress(ValueError):
        url = urlsplit(text)
        is_plain = url.scheme == "http" and (may_be_plain or is_loopback(url.hostname or ""))
        is_tidy = len(text) <= MAX_URL_LENGTH and text.isprintable() and not {*text} & {*" \\$#@"}
        if (url.scheme == "https" or is_plain) and url.hostname and url.port != 0 and is_tidy:
            return text
    kind = "http(s)://" if may_be_plain else "https://"
    raise BadInputError(
        f"`{field}` must be an address that starts with {kind}, with no password.", field=field
    )
