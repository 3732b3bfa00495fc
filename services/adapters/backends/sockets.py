"""Opening a TCP connection to an instance's SSH port."""

import asyncio
import socket

from services.adapters.backends.interface import BackendError

DIAL_TIMEOUT_SECONDS = 10


async def connect_tcp(address: str, port: int) -> socket.socket:
    """Connect to an IP address. The socket is then the caller's to close."""
    sock = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET)
    sock.setblocking(False)
    try:
        async with asyncio.timeout(DIAL_TIMEOUT_SECONDS):
            await asyncio.get_running_loop().sock_connect(sock, (address, port))
    except BaseException as error:
        sock.close()
        if isinstance(error, OSError):
            cause = error.strerror or "timed out"
            raise BackendError(f"The instance's SSH port cannot be reached: {cause}.") from error
        raise
    return sock
