"""One SSH connection to an instance."""

import asyncio
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from dataclasses import dataclass, field

import asyncssh

SSH_USER = "agent"
CONNECT_TIMEOUT_SECONDS = 15
KEEPALIVE_SECONDS = 10
KEEPALIVES_MISSED = 2

Dial = Callable[[], AbstractAsyncContextManager[socket.socket]]


class SshError(Exception):
    pass


class SshRefusedError(SshError):
    """One side did not accept the other's key. Waiting is unlikely to mend it."""


@dataclass(frozen=True)
class SshIdentity:
    client_key: str = field(repr=False)
    host_public_key: str


class Tunnel:
    """A byte stream to a port on the instance's own loopback."""

    def __init__(
        self, reader: asyncssh.SSHReader[bytes], writer: asyncssh.SSHWriter[bytes]
    ) -> None:
        self._reader = reader
        self._writer = writer

    async def read(self) -> bytes:
        """The next bytes, or none at the end."""
        try:
            return await self._reader.read(1 << 16)
        except (asyncssh.Error, OSError):
            return b""

    def write(self, data: bytes) -> None:
        # A closed tunnel shows at the reading end, which is the one place that acts on it.
        if not self._writer.is_closing():
            self._writer.write(data)

    def close(self) -> None:
        self._writer.close()


class SshConnection:
    def __init__(self, connection: asyncssh.SSHClientConnection) -> None:
        self._connection = connection

    async def open_tunnel(self, port: int) -> Tunnel:
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT_SECONDS):
                return Tunnel(*await self._connection.open_connection("127.0.0.1", port))
        except (asyncssh.Error, OSError) as error:
            raise SshError(f"Port {port} cannot be reached over SSH: {_cause(error)}") from error

    async def wait_closed(self) -> None:
        await self._connection.wait_closed()


@asynccontextmanager
async def connect(dial: Dial, identity: SshIdentity) -> AsyncIterator[SshConnection]:
    async with dial() as sock:
        connection = await _shake_hands(sock, identity)
        try:
            yield SshConnection(connection)
        finally:
            connection.abort()


async def _shake_hands(sock: socket.socket, identity: SshIdentity) -> asyncssh.SSHClientConnection:
    try:
        return await asyncssh.connect(
            sock=sock,
            username=SSH_USER,
            client_keys=[asyncssh.import_private_key(identity.client_key)],
            known_hosts=([asyncssh.import_public_key(identity.host_public_key)], [], []),
            # Nothing of the server's own SSH setup may reach an instance.
            config=None,
            agent_path=None,
            x509_trusted_certs=None,
            gss_host=None,
            preferred_auth="publickey",
            encryption_algs=["aes128-gcm@openssh.com", "aes256-gcm@openssh.com"],
            compression_algs=None,
            connect_timeout=CONNECT_TIMEOUT_SECONDS,
            keepalive_interval=KEEPALIVE_SECONDS,
            keepalive_count_max=KEEPALIVES_MISSED,
        )
    except asyncssh.HostKeyNotVerifiable as error:
        raise SshRefusedError("The SSH host key is not the one made for this instance.") from error
    except asyncssh.PermissionDenied as error:
        raise SshRefusedError("The instance refused Roost's SSH key.") from error
    except (asyncssh.Error, OSError) as error:
        raise SshError(f"SSH cannot connect: {_cause(error)}") from error


def _cause(error: Exception) -> str:
    return str(error) or "timed out"
