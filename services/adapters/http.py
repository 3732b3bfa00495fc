"""Outbound HTTP requests, each with a deadline and a limit on the response's size."""

import base64
import errno
import os
import socket
import ssl
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any
from urllib.parse import SplitResult, quote, urlsplit

import structlog

from services.adapters.addresses import AddressGuard, AddressRefusedError
from services.common.errors import BadInputError, UnavailableError
from services.common.loose_json import Json
from services.common.proxies import environment_proxy, is_loopback
from services.common.text import shorten, storable, trim
from services.common.version import VERSION

if TYPE_CHECKING:
    import aiohttp

log = structlog.get_logger()

TIMEOUT_SECONDS = 20
MAX_BODY_BYTES = 1 << 20
MAX_URL_LENGTH = 2000


class UnreachableError(UnavailableError):
    """The request got no valid HTTP response in time."""

    def __init__(self, message: str, *, was_awaited: bool = False) -> None:
        super().__init__(message)
        self.was_awaited = was_awaited  # the server had the request, and stayed silent too long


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


@dataclass(frozen=True)
class Reach:
    """What the guard allows for a request to an address that a user typed."""

    may_be_private: bool = False
    proxy_url: str | None = None  # set by an administrator, in place of the server's own
    is_well_known: bool = False  # the host is a vendor's, so a proxy is trusted to resolve it


class OutboundHttp:
    """The shared HTTP client. It uses the environment's proxy, except for loopback hosts."""

    def __init__(self, guard: AddressGuard) -> None:
        self.guard = guard
        self._sessions: dict[bool | None, aiohttp.ClientSession] = {}

    async def request(
        self, method: str, url: str, *, max_bytes: int = MAX_BODY_BYTES, **options: Any
    ) -> Reply:
        body = bytearray()
        async with self.stream(method, url, **options) as response:
            while len(body) <= max_bytes and (chunk := await response.content.readany()):
                body += chunk
        return Reply(
            response.status, response.headers, bytes(body[:max_bytes]), len(body) > max_bytes
        )

    @asynccontextmanager
    async def stream(
        self,
        method: str,
        url: str,
        *,
        reach: Reach | None = None,
        seconds: float = TIMEOUT_SECONDS,
        idle_seconds: float | None = None,
        **options: Any,
    ) -> AsyncIterator["aiohttp.ClientResponse"]:
        """Send a request, and yield its response while the body is still arriving.

        With `reach`, the guard checks the address, and raises `AddressRefusedError`. Redirects are
        not followed, as one could leak a token to another host.
        """
        import aiohttp

        target = urlsplit(url)
        timeout = aiohttp.ClientTimeout(seconds, TIMEOUT_SECONDS, sock_read=idle_seconds)
        try:
            session, proxy = await self._route(target, reach)
            async with session.request(
                method, url, allow_redirects=False, proxy=proxy, timeout=timeout, **options
            ) as response:
                yield response
        except (aiohttp.ClientError, TimeoutError) as error:
            # Show only connection errors, since the others can quote the request.
            cause = "no proper answer in time"
            if isinstance(error, aiohttp.ClientConnectorError):
                if isinstance(error.os_error, AddressRefusedError):
                    raise error.os_error from None
                cause = shorten(storable(_why_unconnected(error.os_error, error.port)), 200)
            elif isinstance(error, aiohttp.ClientHttpProxyError):
                cause = f"the proxy answered {error.status}"
            raise UnreachableError(
                f"{target.hostname} cannot be reached: {cause}.",
                was_awaited=isinstance(error, aiohttp.SocketTimeoutError),
            ) from None

    async def check(self, url: str, reach: Reach) -> None:
        """Raise `AddressRefusedError` if the guard refuses all of the host's present addresses."""
        target = urlsplit(url)
        try:
            if not reach.is_well_known:
                await self.guard.resolve(
                    target.hostname or "", port_of(target), may_be_private=reach.may_be_private
                )
        except AddressRefusedError:
            raise
        except OSError:
            pass  # behind a proxy, it may be that only the proxy can resolve the name

    async def close(self) -> None:
        for session in self._sessions.values():
            await session.close()

    async def _route(
        self, target: SplitResult, reach: Reach | None
    ) -> tuple["aiohttp.ClientSession", str | None]:
        """Choose the session and the proxy. Through a proxy, the host is checked beforehand."""
        host = target.hostname or ""
        own_proxy = environment_proxy(target)
        if reach is None:
            return self._session(None), own_proxy
        typed_proxy = None if is_loopback(host) else reach.proxy_url
        if typed_proxy or own_proxy:
            await self.check(target.geturl(), reach)
        if own_proxy and not typed_proxy:
            return self._session(None), own_proxy
        await self.guard.prepare(port_of(urlsplit(typed_proxy) if typed_proxy else target))
        return self._session(reach.may_be_private or bool(typed_proxy)), typed_proxy

    def _session(self, may_be_private: bool | None) -> "aiohttp.ClientSession":
        """Return the guarded session for that right, or for None the unguarded one.

        They share no connections, so that one opened with a right is not reused without it.
        """
        import aiohttp

        from services.adapters.guarded_connector import guarded_connector

        if may_be_private not in self._sessions:
            self._sessions[may_be_private] = aiohttp.ClientSession(
                connector=aiohttp.TCPConnector(ssl=self.tls, limit=0)
                if may_be_private is None
                else guarded_connector(self.guard, self.tls, may_be_private=may_be_private),
                cookie_jar=aiohttp.DummyCookieJar(),  # users must not share cookies
                headers={"user-agent": f"Roost/{VERSION}", "accept": "application/json"},
            )
        return self._sessions[may_be_private]

    @cached_property
    def tls(self) -> ssl.SSLContext:
        """Trust the system's authorities, and the extra ones that local agents are given."""
        context = ssl.create_default_context()
        if extra := os.environ.get("NODE_EXTRA_CA_CERTS"):
            try:
                context.load_verify_locations(extra)
            except OSError as error:
                log.warning("NODE_EXTRA_CA_CERTS cannot be read.", cause=str(error))
        return context


def host_of(url: str) -> str:
    """Return a URL's host, or nothing if it is malformed."""
    with suppress(ValueError):
        return urlsplit(url).hostname or ""
    return ""


def port_of(url: SplitResult) -> int:
    return url.port or (443 if url.scheme == "https" else 80)


def origin_of(url: str) -> tuple[str, str | None, int]:
    parts = urlsplit(url)
    return parts.scheme, parts.hostname, port_of(parts)


def basic_auth(name: str, secret: str) -> dict[str, str]:
    """Build a Basic authorization header, with both parts URL-encoded as OAuth requires."""
    pair = f"{quote(name, safe='')}:{quote(secret, safe='')}"
    return {"authorization": f"Basic {base64.b64encode(pair.encode()).decode()}"}


def clean_url(typed: str, field: str, *, may_be_plain: bool = False) -> str:
    """Validate a URL that secrets will be sent to.

    It must use HTTPS, unless its host is loopback or `may_be_plain` is set.
    """
    text = trim(typed)
    with suppress(ValueError):
        url = urlsplit(text)
        is_plain = url.scheme == "http" and (may_be_plain or is_loopback(url.hostname or ""))
        is_tidy = len(text) <= MAX_URL_LENGTH and text.isprintable() and not {*text} & {*" \\$#"}
        is_tidy = is_tidy and "@" not in url.netloc
        if (url.scheme == "https" or is_plain) and url.hostname and url.port != 0 and is_tidy:
            return text
    kind = "http(s)://" if may_be_plain else "https://"
    raise BadInputError(
        f"`{field}` must be an address that starts with {kind}, with no password.", field=field
    )


def _why_unconnected(error: OSError, port: int | None) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message})"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed on port {port} ({error.reason}). If it speaks plain HTTP, use http://"
    if isinstance(error, socket.gaierror):
        return "its name cannot be resolved"
    if error.errno == errno.ECONNREFUSED:
        return f"nothing listens on port {port}"
    return f"no connection to port {port} ({error.strerror or error})"
