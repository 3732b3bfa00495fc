"""A container's log and port-forwards, in the forms that Kubernetes serves them."""

import asyncio
import time
from contextlib import suppress
from datetime import UTC, datetime

from aiohttp import web


class Run:
    """One life of a container."""

    def __init__(self):
        self.lines = []  # of (nanoseconds, bytes)
        self.process = self.ssh_port = None
        self.is_out_of_memory = False
        self.ended = asyncio.Event()
        self._changed = asyncio.Event()

    def print(self, *lines):
        """The lines share one timestamp, as those of one write do."""
        moment = time.time_ns()
        self.lines += [(moment, line) for line in lines]
        self._changed.set()
        self._changed = asyncio.Event()

    def end(self):
        self.ended.set()
        self.print()

    def ending(self, code):
        """The `terminated` state, with as much of the log as the kubelet puts there."""
        output = b"".join(line + b"\n" for _, line in self.lines[-80:])
        return {
            "exitCode": code if code >= 0 else 128 - code,
            "reason": "OOMKilled" if self.is_out_of_memory else "Error",
            "message": output[-2048:].decode(errors="replace"),
        }

    async def send_log(self, query, response):
        since = datetime.fromisoformat(query.get("sinceTime", "1970-01-01T00:00:00Z")).timestamp()
        sent = max(len(self.lines) - int(query.get("tailLines", len(self.lines))), 0)
        while True:
            changed, has_ended = self._changed, self.ended.is_set()
            lines, sent = self.lines[sent:], len(self.lines)
            if data := b"".join(stamped(*line) for line in lines if line[0] >= since * 10**9):
                await response.write(data)
            if has_ended or query.get("follow") != "true":
                return
            await changed.wait()


def stamped(moment, line):
    second = datetime.fromtimestamp(moment // 10**9, UTC)
    return f"{second:%FT%T}.{moment % 10**9:09}Z ".encode() + line + b"\n"


async def serve_port_forward(request, pod, port):
    channel = web.WebSocketResponse(protocols=["v4.channel.k8s.io"])
    await channel.prepare(request)

    async def incoming():
        async for message in channel:
            yield message.data[1:]

    with suppress(ConnectionError):
        for number in (b"\0", b"\1"):
            await channel.send_bytes(number + port.to_bytes(2, "little"))
        if not await relay(pod, port, incoming(), lambda data: channel.send_bytes(b"\0" + data)):
            await channel.send_bytes(b"\1connection refused")
    return channel


async def relay(pod, port, incoming, send):
    """Carry bytes to and from a pod's port until one side ends. Tell whether it was open."""
    if not pod.runs or (run := pod.runs[-1]).ended.is_set():
        return False
    try:
        reader, writer = await pod.connect(port)
    except ConnectionError:
        return False

    async def inward():
        async for data in incoming:
            writer.write(data)

    async def outward():
        while data := await reader.read(1 << 16):
            await send(data)

    tasks = [asyncio.create_task(work) for work in (inward(), outward(), run.ended.wait())]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        writer.close()
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    return True
