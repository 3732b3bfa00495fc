"""A WebSocket client inside an SSH tunnel, so that no local port is opened for the gateway."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncGenerator

from websockets.client import ClientProtocol
from websockets.frames import Frame, Opcode
from websockets.protocol import State
from websockets.uri import parse_uri

from services.adapters.openclaw.package import GATEWAY_PORT
from services.adapters.ssh.tunnel import Tunnel

MAX_MESSAGE_BYTES = 32 << 20  # the gateway's own limit is 25 MiB
PING_AFTER_SECONDS = 35  # just over the interval of the gateway's own ticks
PONG_TIMEOUT_SECONDS = 25
BUSY_SECONDS = 0.005
MAX_THROTTLE_SECONDS = 1
_DATA_OPCODES = (Opcode.TEXT, Opcode.BINARY, Opcode.CONT)


class GatewayLostError(Exception):
    """The connection broke. What was sent last may or may not have arrived."""


class GatewaySocket:
    def __init__(self, tunnel: Tunnel) -> None:
        self._tunnel = tunnel
        uri = parse_uri(f"ws://127.0.0.1:{GATEWAY_PORT}")
        self._protocol = ClientProtocol(uri, max_size=MAX_MESSAGE_BYTES)
        self._fragments: list[bytes] = []
        self._messages: deque[bytes] = deque()
        self._protocol.send_request(self._protocol.connect())
        self._flush()

    def send(self, message: bytes) -> None:
        if self._protocol.state is not State.OPEN:
            raise GatewayLostError(self._why_closed())
        self._protocol.send_text(message)
        self._flush()

    async def messages(self) -> AsyncGenerator[bytes]:
        """Yield messages until the connection is lost, which raises `GatewayLostError`.

        Unread messages stay queued for the next call.
        """
        busy_since = time.monotonic()
        while True:
            # Throttle a flooding agent: sleep for as long as it has kept the event loop busy.
            if (busy := time.monotonic() - busy_since) > BUSY_SECONDS:
                await asyncio.sleep(min(busy, MAX_THROTTLE_SECONDS))
                busy_since = time.monotonic()
            if self._messages:
                yield self._messages.popleft()
                continue
            if self._protocol.state is not State.OPEN and (
                self._protocol.close_expected() or self._protocol.handshake_exc
            ):
                raise GatewayLostError(self._why_closed())
            if self._tunnel.unread_bytes:
                await asyncio.sleep(0)
            try:
                data = await self._tunnel.read(PING_AFTER_SECONDS)
            except TimeoutError:
                data = await self._read_after_ping()
            if not data:
                raise GatewayLostError(self._why_closed())
            busy_since = time.monotonic()
            self._protocol.receive_data(data)
            self._flush()
            for event in self._protocol.events_received():
                if isinstance(event, Frame):
                    self._assemble(event)

    async def _read_after_ping(self) -> bytes:
        if self._protocol.state is State.OPEN:
            self._protocol.send_ping(b"")
            self._flush()
        try:
            return await self._tunnel.read(PONG_TIMEOUT_SECONDS)
        except TimeoutError:
            raise GatewayLostError("The agent has stopped answering.") from None

    def _assemble(self, frame: Frame) -> None:
        if frame.opcode in _DATA_OPCODES:
            if frame.data:
                self._fragments.append(bytes(frame.data))
            if frame.fin:
                self._messages.append(b"".join(self._fragments))
                self._fragments.clear()

    def _flush(self) -> None:
        for data in filter(None, self._protocol.data_to_send()):
            self._tunnel.write(data)

    def _why_closed(self) -> str:
        protocol = self._protocol
        cause = protocol.handshake_exc or protocol.parser_exc or protocol.close_rcvd
        return f"The connection to the agent closed: {cause or 'no reason given'}."
