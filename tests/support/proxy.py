"""A TCP proxy on loopback, to break connections on purpose."""

import asyncio
import ctypes
import json
import math
import socket
import struct
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime

from tests.support.waiting import eventually

SO_ATTACH_FILTER = 26


class Proxy:
    def __init__(self, target_port):
        self.target_port = target_port
        self.port = None
        self.connections = 0
        self.most_at_once = 0
        self.admissions = math.inf  # how many more connections are let through
        self.is_swallowing = False
        self._writers = set()

    def cut(self, *, refuse=False):
        """Reset every open connection."""
        self.admissions = 0 if refuse else self.admissions
        for writer in self._writers:
            writer.transport.abort()

    def vanish(self):
        """Have the open connections drop every packet unacknowledged, as a dead machine does."""
        accept_nothing = ctypes.create_string_buffer(struct.pack("HBBI", 6, 0, 0, 0))
        program = struct.pack("HP", 1, ctypes.addressof(accept_nothing))
        for writer in self._writers:
            if not writer.is_closing():
                own = writer.get_extra_info("socket")
                own.setsockopt(socket.SOL_SOCKET, SO_ATTACH_FILTER, program)

    def mend(self):
        self.admissions, self.is_swallowing = math.inf, False

    async def _relay(self, reader, writer):
        with suppress(OSError):
            while data := await reader.read(1 << 16):
                if not self.is_swallowing:
                    writer.write(data)
                    await writer.drain()
        writer.close()

    async def _serve(self, reader, writer):
        with suppress(OSError):
            if self.admissions:
                self.admissions -= 1
                back, onward = await asyncio.open_connection("127.0.0.1", self.target_port)
                self.connections += 1
                self._writers |= {writer, onward}
                self.most_at_once = max(self.most_at_once, len(self._writers) // 2)
                await asyncio.gather(self._relay(reader, onward), self._relay(back, writer))
                self._writers -= {writer, onward}
        writer.close()


@asynccontextmanager
async def proxy_to(port):
    proxy = Proxy(port)
    listener = await asyncio.start_server(proxy._serve, "127.0.0.1", 0)
    proxy.port = listener.sockets[0].getsockname()[1]
    try:
        yield proxy
    finally:
        listener.close()
        proxy.cut()


@asynccontextmanager
async def ssh_proxy(server, instance):
    """Put a proxy between Roost and a local instance, by changing the port that it published."""

    def publish(port):
        draft = server.folder(instance) / "draft"
        draft.write_text(json.dumps(server.runner_state(instance) | {"ssh_port": port}))
        draft.replace(server.folder(instance) / "runner.json")

    async def until_reconnected(since, is_connected=lambda: True):
        async def is_running_anew():
            seen = await server.admin.instance(instance, "status ssh { transitions { at } }")
            latest = max(datetime.fromisoformat(each["at"]) for each in seen["ssh"]["transitions"])
            return is_connected() and seen["status"] == "RUNNING" and latest > since

        await eventually(is_running_anew, server.start_timeout)

    async with proxy_to(server.runner_state(instance)["ssh_port"]) as proxy:
        since = datetime.now(UTC)
        publish(proxy.port)
        try:
            await until_reconnected(since, lambda: proxy.connections)
            yield proxy
        finally:
            since = datetime.now(UTC)
            if is_proxied := server.runner_state(instance)["ssh_port"] == proxy.port:
                publish(proxy.target_port)
    if is_proxied and server.process.poll() is None:  # or what follows would meet the last cut
        await until_reconnected(since)
