"""The credential that requests to the API server carry, and its renewal."""

import asyncio
import math
import ssl
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from tempfile import NamedTemporaryFile

import structlog
from kubernetes_asyncio.client import Configuration

from services.adapters.backends.interface import BackendError

log = structlog.get_logger()

RENEW_EARLY_SECONDS = 60
RENEWAL_PAUSE_SECONDS = 1


@dataclass(frozen=True)
class Credential:
    """An Authorization header, and a TLS context with the client's certificate if it has one."""

    authorization: str | None = field(repr=False)
    tls: ssl.SSLContext
    expires_at: float = field(default=math.inf, compare=False)
    reread_at: float = field(default=math.inf, compare=False)  # for a token in a file of its own


class Credentials:
    """Caches a credential, and loads the next before it expires or once it has been refused.

    Concurrent callers share one renewal, and renewals are `RENEWAL_PAUSE_SECONDS` apart.
    """

    def __init__(self, first: Credential, load: Callable[[], Awaitable[Credential]]) -> None:
        self._load = load
        self._lock = asyncio.Lock()
        self._paused_until = -math.inf
        self._problem: str | None = None
        self._keep(first)

    async def current(self) -> Credential:
        """The credential to send. If its renewal fails, it serves until it expires."""
        if time.time() >= self._renew_at:
            await self._renew(self._credential)
            if time.time() >= self._credential.expires_at:
                self._require_renewed()
        return self._credential

    async def after_refusal(self, refused: Credential) -> Credential:
        """The credential to try after a 401. It equals `refused` if there is no other."""
        await self._renew(refused)
        if self._credential == refused:
            self._require_renewed()
        return self._credential

    async def _renew(self, old: Credential) -> None:
        async with self._lock:
            if self._credential is not old or time.monotonic() < self._paused_until:
                return
            try:
                self._keep(await self._load())
                self._problem = None
            except Exception as error:  # the client lets every provider's error through
                if (problem := cause_of(error)) != self._problem:
                    log.warning("The Kubernetes credentials cannot be renewed.", cause=problem)
                self._problem = problem
            self._paused_until = time.monotonic() + RENEWAL_PAUSE_SECONDS

    def _keep(self, credential: Credential) -> None:
        self._credential = credential
        lifetime = max(credential.expires_at - time.time(), 0)
        margin = min(RENEW_EARLY_SECONDS, lifetime / 2)
        self._renew_at = min(credential.expires_at - margin, credential.reread_at)

    def _require_renewed(self) -> None:
        if self._problem:
            raise BackendError(f"The Kubernetes credentials cannot be renewed: {self._problem}.")


def cause_of(error: Exception) -> str:
    """The first line of an error's message, since later lines may quote a token."""
    return str(error).partition("\n")[0].rstrip(".") or "timed out"


def tls_context(configuration: Configuration, certificate_and_key: str = "") -> ssl.SSLContext:
    """Build the TLS context. Equal contents give the same object, so connections are reused."""
    authority, *identity = (
        Path(file).read_bytes() if file else b""
        for file in (configuration.ssl_ca_cert, configuration.cert_file, configuration.key_file)
    )
    client = certificate_and_key.encode() or b"\n".join(identity).strip()
    return _tls_context(authority, client, verifies=bool(configuration.verify_ssl))


@lru_cache(maxsize=4)
def _tls_context(authority: bytes, client: bytes, *, verifies: bool) -> ssl.SSLContext:
    context = ssl.create_default_context(cadata=authority.decode("ascii", "ignore") or None)
    # Verify as kubectl does: an authority needs no key identifiers, and need not be a root.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    if not verifies:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    if client:
        with NamedTemporaryFile(buffering=0) as file:  # `ssl` takes a key only from a file
            file.write(client)
            context.load_cert_chain(file.name, password="")
    return context
