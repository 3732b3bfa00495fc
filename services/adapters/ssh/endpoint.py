"""The SSH server of a local instance. It offers what a pod's sshd offers, without needing root."""

import asyncio
import os
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing, suppress
from pathlib import Path
from typing import Any

import asyncssh

from services.adapters.ssh.connection import SSH_USER
from services.adapters.ssh.pty import run_on_terminal

LOGIN_TIMEOUT_SECONDS = 15

# Maps a standard instance port to its real local port, or to None if it is closed.
PortMap = Callable[[int], int | None]


class ReversePort(asyncssh.SSHListener):
    """A reverse port forward that relays a local listener to the latest SSH client to ask."""

    def __init__(self, listener: socket.socket, port: int) -> None:
        super().__init__()
        self.port = port
        self.client: asyncssh.SSHServerConnection | None = None
        self._listener = listener

    async def serve(self) -> None:
        async with await asyncio.start_server(self._relay, sock=self._listener) as server:
            await server.serve_forever()

    async def _relay(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(asyncssh.Error, OSError):
            if self.client:
                far_reader, far_writer = await self.client.open_connection("127.0.0.1", self.port)
                await asyncio.gather(_copy(reader, far_writer), _copy(far_reader, writer))


async def _copy(source: Any, target: Any) -> None:
    with closing(target), suppress(asyncssh.Error, OSError):
        while data := await source.read(1 << 16):
            target.write(data)
            await target.drain()


class _Endpoint(asyncssh.SSHServer):
    def __init__(self, authorized_keys: Path, ports: PortMap, reverse: ReversePort | None) -> None:
        self._reverse = reverse
        self._authorized_keys = authorized_keys
        self._ports = ports

    def connection_made(self, conn: asyncssh.SSHServerConnection) -> None:
        self._connection = conn

    def begin_auth(self, username: str) -> bool:
        # Read at each login, as sshd does, so that keys can change under a running instance.
        known = str(self._authorized_keys) if username == SSH_USER else None
        self._connection.set_authorized_keys(known)
        return True

    def connection_requested(  # type: ignore[override]  # asyncssh also takes a coroutine
        self, dest_host: str, dest_port: int, orig_host: str, orig_port: int
    ) -> object:
        port = self._ports(dest_port) if dest_host == "127.0.0.1" else None
        return False if port is None else self._connection.forward_connection(dest_host, port)

    def server_requested(self, listen_host: str, listen_port: int) -> ReversePort | bool:
        if self._reverse is None or (listen_host, listen_port) != ("127.0.0.1", self._reverse.port):
            return False
        # Drop the earlier client, or a frozen one would leave its calls hanging.
        if (earlier := self._reverse.client) and earlier is not self._connection:
            earlier.abort()
        self._reverse.client = self._connection
        return self._reverse


class _Files(asyncssh.SFTPServer):
    def __init__(self, channel: asyncssh.SSHServerChannel[bytes], workspace: Path) -> None:
        super().__init__(channel)
        self._workspace = workspace

    def map_path(self, path: bytes) -> bytes:
        return bytes(self._workspace / os.fsdecode(path))

    # Roost checks a path before using it, and these methods check again. Otherwise a symlink
    # swapped in meanwhile could lead to the server's own files.

    def open(self, path: bytes, pflags: int, attrs: asyncssh.SFTPAttrs) -> object:
        return super().open(self._confine(path), pflags, attrs)

    def remove(self, path: bytes) -> Any:
        return super().remove(self._confine_parent(path))

    def posix_rename(self, oldpath: bytes, newpath: bytes) -> Any:
        return super().posix_rename(self._confine_parent(oldpath), self._confine_parent(newpath))

    def _confine(self, path: bytes) -> bytes:
        real = Path(os.fsdecode(os.path.realpath(self.map_path(path))))
        if not real.is_relative_to(self._workspace.resolve()):
            raise asyncssh.SFTPPermissionDenied("It is outside the workspace")
        return bytes(real)

    def _confine_parent(self, path: bytes) -> bytes:
        folder, name = os.path.split(path)
        return self._confine(folder) + b"/" + name


async def _run_command(session: asyncssh.SSHServerProcess[bytes], workspace: Path) -> None:
    if session.term_type:
        await run_on_terminal(session, workspace)
        return
    process = await asyncio.create_subprocess_shell(
        session.command or "exit 1",
        cwd=workspace,
        stdin=asyncio.subprocess.DEVNULL,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
    )
    output, errors = await process.communicate()
    session.stdout.write(output)
    session.stderr.write(errors)
    session.exit(await process.wait())


@asynccontextmanager
async def serve_ssh(
    host_key: str,
    authorized_keys: Path,
    ports: PortMap,
    workspace: Path = Path(),
    reverse: ReversePort | None = None,
    unix_listener: socket.socket | None = None,
) -> AsyncIterator[int]:
    """Listen on a free loopback port, and yield its number, or else on `unix_listener`."""
    place: dict[str, Any] = (
        {"sock": unix_listener} if unix_listener else {"host": "127.0.0.1", "port": 0}
    )
    async with asyncssh.listen(
        **place,
        server_factory=lambda: _Endpoint(authorized_keys, ports, reverse),
        server_host_keys=[asyncssh.import_private_key(host_key)],
        process_factory=lambda session: _run_command(session, workspace),
        sftp_factory=lambda channel: _Files(channel, workspace),
        encoding=None,
        line_editor=False,
        config=None,
        gss_host=None,
        agent_forwarding=False,
        login_timeout=LOGIN_TIMEOUT_SECONDS,
        keepalive_interval=30,
    ) as server:
        yield 0 if unix_listener else server.get_port()
