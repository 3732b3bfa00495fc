"""One SSH server for each pod, with that pod's own keys."""

import base64
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import asyncssh

from benchmarks.simulator.gateway import Gateway
from services.adapters.backends.kubernetes.kinds import SSH_PORT
from services.adapters.openclaw.package import GATEWAY_PORT


@dataclass
class Logins:
    begun: int = 0
    under_way: int = 0
    most_at_once: int = 0


class _Channel(Gateway, asyncssh.SSHTCPSession[bytes]):  # type: ignore[misc]
    pass


class _Server(asyncssh.SSHServer):
    def __init__(self, logins: Logins, open_gateway: Callable[[type[Gateway]], Any]) -> None:
        self._logins = logins
        self._open_gateway = open_gateway
        self._is_logging_in = True

    def connection_made(self, conn: asyncssh.SSHServerConnection) -> None:
        self._logins.begun += 1
        self._logins.under_way += 1
        self._logins.most_at_once = max(self._logins.most_at_once, self._logins.under_way)

    def auth_completed(self) -> None:
        self._logins.under_way -= self._is_logging_in
        self._is_logging_in = False

    def connection_lost(self, exc: Exception | None) -> None:
        self.auth_completed()

    def connection_requested(
        self, dest_host: str, dest_port: int, orig_host: str, orig_port: int
    ) -> Any:
        return dest_port == GATEWAY_PORT and self._open_gateway(_Channel)

    def server_requested(self, listen_host: str, listen_port: int) -> asyncssh.SSHListener:
        return _Unused()


class _Unused(asyncssh.SSHListener):
    """The port for the agents' tools, which simulated agents never call."""

    def close(self) -> None:
        pass


async def serve_pod(
    address: str,
    secret: dict[str, str],
    logins: Logins,
    open_gateway: Callable[[type[Gateway]], Any],
) -> None:
    host_key, authorized = (
        base64.b64decode(secret[name]).decode() for name in ("host_key", "authorized_keys")
    )
    await asyncssh.listen(
        address,
        SSH_PORT,
        server_factory=lambda: _Server(logins, open_gateway),
        server_host_keys=[asyncssh.import_private_key(host_key)],
        authorized_client_keys=asyncssh.import_authorized_keys(authorized),
        reuse_address=True,
        gss_host=None,
        config=None,
    )
