"""The server's side of one HTTP request, carried by a channel of a reverse forward."""

import asyncio
from collections.abc import AsyncGenerator, Iterable
from contextlib import aclosing

import h11
import orjson

from services.adapters.ssh.tunnel import Tunnel
from services.common.errors import TooLargeError

READ_SECONDS = 30  # for a request's head, and for each part of its body
BODY_SECONDS = 300
WRITE_SECONDS = 120


class HttpExchange:
    """Reads one request and writes its response. A bad request raises `h11.ProtocolError`."""

    def __init__(self, tunnel: Tunnel, already_read: bytes = b"") -> None:
        self.method = self.path = self.query = ""
        self.headers: dict[str, str] = {}
        self.has_responded = False
        self._tunnel = tunnel
        self._unread = b""
        self._http = h11.Connection(h11.SERVER)
        if already_read:
            self._http.receive_data(already_read)

    async def read_head(self) -> None:
        async with asyncio.timeout(READ_SECONDS):
            request = await self._next_event()
        if not isinstance(request, h11.Request):
            raise h11.RemoteProtocolError("No request was sent.")
        self.method = request.method.decode()
        self.path, _, self.query = request.target.decode().partition("?")
        self.headers = {name.decode(): value.decode("latin-1") for name, value in request.headers}

    @property
    def declared_size(self) -> int | None:
        """The body's size, unless it is sent in chunks."""
        is_chunked = "transfer-encoding" in self.headers
        return None if is_chunked else int(self.headers.get("content-length", 0))

    @property
    def is_closed(self) -> bool:
        return self._tunnel.has_ended

    @property
    def is_disconnected(self) -> bool:
        return self._tunnel.is_disconnected

    async def body_parts(self) -> AsyncGenerator[bytes]:
        if self._http.they_are_waiting_for_100_continue:
            self._send(h11.InformationalResponse(status_code=100, headers=[]))
        while isinstance(event := await self._next_event(), h11.Data):
            yield bytes(event.data)

    async def read_body(self, max_bytes: int) -> bytes:
        body = bytearray()
        async with asyncio.timeout(BODY_SECONDS), aclosing(self.body_parts()) as parts:
            async for part in parts:
                body += part
                if len(body) > max_bytes:
                    raise TooLargeError(
                        f"The request is too large: it has over {max_bytes >> 20} MiB."
                    )
        return bytes(body)

    def accept_tunnel(self) -> None:
        """Answer a `CONNECT`. Only `read_raw` and `write_raw` may follow."""
        self._unread = self._http.trailing_data[0]
        self._tunnel.write(b"HTTP/1.1 200 Connection established\r\n\r\n")

    def accept_tunnel_to_self(self) -> "HttpExchange":
        """Answer a `CONNECT`, and return the exchange that follows inside it."""
        self.accept_tunnel()
        return HttpExchange(self._tunnel, self._unread)

    async def read_raw(self) -> bytes:
        data, self._unread = self._unread, b""
        return data or await self._tunnel.read()

    async def wait_closed(self) -> None:
        """Wait until the client has closed its side, and drop what it still sends."""
        while await self._tunnel.read():
            pass

    def start(self, status: int, headers: Iterable[tuple[str, str]]) -> None:
        self.has_responded = True
        self._send(h11.Response(status_code=status, headers=[*headers, ("connection", "close")]))

    async def write(self, data: bytes) -> None:
        await self.write_raw(self._http.send(h11.Data(data)))

    async def write_raw(self, data: bytes) -> None:
        """Send bytes. A client that has stopped reading is disconnected."""
        if data:
            self._tunnel.write(data)
        if self._tunnel.is_full:
            try:
                async with asyncio.timeout(WRITE_SECONDS):
                    await self._tunnel.drain()
            except TimeoutError:
                self._tunnel.abort()

    def finish(self, data: bytes = b"") -> None:
        self._send(h11.Data(data), h11.EndOfMessage())

    def respond(self, status: int, body: object, headers: Iterable[tuple[str, str]] = ()) -> None:
        self.start(status, [("content-type", "application/json"), *headers])
        self.finish(b"" if self.method == "HEAD" else orjson.dumps(body))

    def respond_with_text(self, status: int, text: str) -> None:
        """The text is in the status line too, as most clients show no more of a `CONNECT`."""
        reason = "".join(char for char in text if char.isascii() and char.isprintable())
        headers = [("content-type", "text/plain; charset=utf-8"), ("connection", "close")]
        self._send(h11.Response(status_code=status, reason=reason, headers=headers))
        self.finish(b"" if self.method == "HEAD" else f"{text}\n".encode())

    def _send(self, *events: h11.Event) -> None:
        if data := b"".join(self._http.send(event) or b"" for event in events):
            self._tunnel.write(data)

    async def _next_event(self) -> object:
        while (event := self._http.next_event()) is h11.NEED_DATA:
            self._http.receive_data(await self._tunnel.read(READ_SECONDS))
        return event
