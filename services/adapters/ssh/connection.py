"""One SSH connection to an instance."""

import asyncio
import shlex
import socket
from collections.abc import AsyncIterable, AsyncIterator, Callable, Sequence
from contextlib import (
    AbstractAsyncContextManager,
    AsyncExitStack,
    asynccontextmanager,
    closing,
)
from dataclasses import dataclass, field
from typing import cast

import asyncssh

from services.adapters.ssh.errors import HostKeyChangedError, SshError, SshRefusedError
from services.adapters.ssh.sftp import WorkspaceFiles
from services.adapters.ssh.tunnel import Shell, Traffic, Tunnel
from services.adapters.volumes.programs import Reader, Writer
from services.common.concurrency import StartLimiter
from services.common.text import shorten, storable

SSH_USER = "agent"
CONNECT_TIMEOUT_SECONDS = 15
COMMAND_TIMEOUT_SECONDS = 30
TRANSFER_TIMEOUT_SECONDS = 300
MAX_OUTPUT_BYTES = 1 << 16
MAX_SESSIONS = 56  # the image's sshd allows 64, and is slow to notice that one has ended
MAX_FILE_SESSIONS = 32  # for users' file operations; leaves room for turns and terminals

# Limits concurrent handshakes. After an outage the whole fleet would log in at once and time out.
_logins = StartLimiter(at_once=32, counted_seconds=2)

Dial = Callable[[], AbstractAsyncContextManager[socket.socket]]


@dataclass(frozen=True)
class SshIdentity:
    """The keys for logging in to an instance: Roost's private key and the pinned host key."""

    client_key: str = field(repr=False)
    host_public_key: str


class _PortSession(Tunnel, asyncssh.SSHTCPSession[bytes]):
    pass


class _ShellSession(Shell, asyncssh.SSHClientSession[bytes]):
    pass


class SshConnection:
    """An open SSH connection, which offers tunnels, commands, SFTP and terminals."""

    def __init__(self, connection: asyncssh.SSHClientConnection, accepted_key: str) -> None:
        self.accepted_key = accepted_key
        self._connection = connection
        self._sessions = asyncio.Semaphore(MAX_SESSIONS)
        self._file_sessions = asyncio.Semaphore(MAX_FILE_SESSIONS)

    async def open_tunnel(self, port: int, traffic: Traffic | None = None) -> Tunnel:
        tunnel = _PortSession(traffic)
        async with _attempt(f"Port {port} cannot be reached over SSH", CONNECT_TIMEOUT_SECONDS):
            await self._connection.create_connection(lambda: tunnel, "127.0.0.1", port)
        return tunnel

    async def listen(self, port: int, accept: Callable[[Tunnel], object]) -> None:
        """Forward a port on the instance's loopback to `accept`, while the connection lasts."""
        async with _attempt(f"Port {port} cannot be listened on", CONNECT_TIMEOUT_SECONDS):
            await self._connection.create_server(
                lambda *_: _PortSession(on_open=accept), "127.0.0.1", port
            )

    async def run(self, command: str) -> bytes:
        """Run a shell command, and return the start of its output."""
        async with (
            _attempt("The command failed", COMMAND_TIMEOUT_SECONDS),
            self._sessions,
            self._connection.create_process(command, encoding=None, stderr=asyncssh.DEVNULL) as run,
        ):
            try:
                return cast(bytes, await run.stdout.readexactly(MAX_OUTPUT_BYTES))
            except asyncio.IncompleteReadError as ended:
                return ended.partial

    @asynccontextmanager
    async def run_python(
        self, source: str, arguments: Sequence[str]
    ) -> AsyncIterator[tuple[Writer, Reader, Reader]]:
        """Run Python on the instance's state and workspace, and yield its standard streams."""
        folders = '"${OPENCLAW_STATE_DIR:?}" "${OPENCLAW_WORKSPACE_DIR:?}"'
        command = f"exec python3 -I -S -c {shlex.quote(source)} {folders} {shlex.join(arguments)}"
        async with self._sessions:
            async with _attempt("Python was not started", CONNECT_TIMEOUT_SECONDS):
                process = await self._connection.create_process(command, encoding=None)
            try:
                with closing(process):
                    yield process.stdin, process.stdout, process.stderr
            except (asyncssh.Error, ConnectionError) as error:
                raise SshError(f"The transfer was cut off: {_cause(error)}.") from error

    async def write_file(self, path: str, chunks: AsyncIterable[bytes]) -> None:
        """Create or replace a file, by its path from the instance's workspace."""
        async with (
            _attempt("The file was not transferred", TRANSFER_TIMEOUT_SECONDS),
            self._sessions,
            self._connection.start_sftp_client() as client,
        ):
            await (await WorkspaceFiles.of(client, follows_links=False)).write(path, chunks)

    @asynccontextmanager
    async def files(self) -> AsyncIterator[WorkspaceFiles]:
        async with AsyncExitStack() as held:
            async with _attempt("The files cannot be reached", CONNECT_TIMEOUT_SECONDS):
                await held.enter_async_context(self._file_sessions)
                await held.enter_async_context(self._sessions)
                client = await self._connection.start_sftp_client(path_errors="replace")
                held.callback(client.exit)
                files = await WorkspaceFiles.of(client, follows_links=True)
            yield files

    @asynccontextmanager
    async def shell(self, command: str, columns: int, rows: int) -> AsyncIterator[Shell]:
        shell = _ShellSession()
        async with self._sessions:
            async with _attempt("No terminal was opened", CONNECT_TIMEOUT_SECONDS):
                await self._connection.create_session(
                    lambda: shell,
                    command,
                    term_type="xterm-256color",
                    term_size=(columns, rows),
                    encoding=None,
                )
            with closing(shell):
                yield shell

    async def answers_within(self, seconds: float) -> bool:
        """Send a keepalive and return whether it was answered. asyncssh's own report no result."""
        try:
            async with _attempt("No answer", seconds):
                await self._connection._make_global_request(b"keepalive@openssh.com")
        except SshError:
            return False
        return not self._connection.is_closed()

    async def wait_closed(self) -> None:
        await self._connection.wait_closed()


class _KeyOffers(asyncssh.SSHClient):
    """Offers keys one at a time, so the last one offered is the one that was accepted."""

    def __init__(self, keys: Sequence[str]) -> None:
        self.last = ""
        self._keys = iter(keys)

    def public_key_auth_requested(self) -> asyncssh.SSHKey | None:
        self.last = next(self._keys, "")
        return asyncssh.import_private_key(self.last) if self.last else None


@asynccontextmanager
async def connect(
    dial: Dial, identity: SshIdentity, try_first: Sequence[str] = ()
) -> AsyncIterator[SshConnection]:
    """Log in to an instance, and yield the connection.

    The keys in `try_first` are offered first within the same login, since sshd penalizes a failed
    one.
    """
    offers = _KeyOffers([*try_first, identity.client_key])
    async with _logins.slot() as release_slot, dial() as sock:
        async with _attempt("SSH cannot connect", CONNECT_TIMEOUT_SECONDS):
            connection = await _handshake(sock, offers, identity.host_public_key)
        release_slot()
        try:
            yield SshConnection(connection, offers.last)
        finally:
            connection.close()
            connection.abort()


async def _handshake(
    sock: socket.socket, offers: _KeyOffers, host_public_key: str
) -> asyncssh.SSHClientConnection:
    try:
        return await asyncssh.connect(
            "instance",  # never looked up; a socket pair, or one that was reset, has no name
            sock=sock,
            username=SSH_USER,
            client_factory=lambda: offers,
            known_hosts=([asyncssh.import_public_key(host_public_key)], [], []),
            # Nothing of the server's own SSH setup may reach an instance.
            client_keys=None,
            config=None,
            agent_path=None,
            x509_trusted_certs=None,
            gss_host=None,
            preferred_auth="publickey",
            encryption_algs=["aes128-gcm@openssh.com", "aes256-gcm@openssh.com"],
            compression_algs=None,
        )
    except asyncssh.HostKeyNotVerifiable as error:
        raise HostKeyChangedError(
            "The SSH host key is not the one made for this instance."
        ) from error
    except asyncssh.PermissionDenied as error:
        raise SshRefusedError("The instance refused Roost's SSH key.") from error


@asynccontextmanager
async def _attempt(failure: str, seconds: float) -> AsyncIterator[None]:
    try:
        async with asyncio.timeout(seconds):
            yield
    except (asyncssh.Error, asyncssh.ChannelListenError, OSError) as error:
        raise SshError(f"{failure}: {_cause(error)}.") from error


def _cause(error: Exception) -> str:
    return shorten(storable(str(error)), 300) or "timed out"  # it can quote the peer
