"""A socket to a pod's port, through the API server."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import aiohttp

from services.adapters.backends.kubernetes.cluster import Cluster
from services.common.concurrency import Supervisor

_DATA_CHANNEL = 0  # the other one carries errors
_PORT_BYTES = 2  # each channel begins with the port's number


@asynccontextmanager
async def forward_port(cluster: Cluster, pod: str, port: int) -> AsyncIterator[socket.socket]:
    async with await cluster.forward_port(pod, port) as channel:
        theirs, ours = socket.socketpair()
        reader, writer = await asyncio.open_connection(sock=ours)
        try:
            async with Supervisor() as tasks:
                tasks.spawn(f"forward to {pod}", _send(reader, channel))
                tasks.spawn(f"forward from {pod}", _receive(channel, writer))
                yield theirs
        finally:
            writer.transport.abort()


async def _send(reader: asyncio.StreamReader, channel: aiohttp.ClientWebSocketResponse) -> None:
    with suppress(aiohttp.ClientError, OSError):
        while data := await reader.read(1 << 16):
            await channel.send_bytes(bytes([_DATA_CHANNEL]) + data)


async def _receive(channel: aiohttp.ClientWebSocketResponse, writer: asyncio.StreamWriter) -> None:
    # No deadline here: SSH's keepalives notice a silent tunnel.
    begun: set[int] = set()
    with suppress(aiohttp.ClientError, OSError):
        async for message in channel:
            if message.type is not aiohttp.WSMsgType.BINARY or not message.data:
                continue
            number = message.data[0]
            data = message.data[1 if number in begun else 1 + _PORT_BYTES :]
            begun.add(number)
            if writer.is_closing() or (data and number != _DATA_CHANNEL):
                break
            writer.write(data)
            await writer.drain()
    writer.close()
