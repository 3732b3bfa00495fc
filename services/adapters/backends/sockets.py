"""Opening a connection to an instance's SSH server."""

import asyncio
import socket

from services.adapters.backends.interface import BackendError

DIAL_TIMEOUT_SECONDS = 10


async def connect_tcp(address: str, port: int) -> socket.socket:
    """Connect to an IP address. The socket is then the caller's to close."""
    return await _connect(socket.AF_INET6 if ":" in address else socket.AF_INET, (address, port))


async def connect_unix(path: str) -> socket.socket:
    return await _connect(socket.AF_UNIX, path)


async def _connect(family: int, address: str | tuple[str, int]) -> socket.socket:
    sock = socket.socket(family)
    sock.setblocking(False)
    try:
        async with asyncio.timeout(DIAL_TIMEOUT_SECONDS):
            await asyncio.get_running_loop().sock_connect(sock, address)
    except BaseException as error:
        sock.close()
        if isinstance(error, OSError):
            cause = error.strerror or "timed out"
            raise BackendError(f"The instance's SSH port cannot be reached: {cause}.") from error
        raise
    return sock
