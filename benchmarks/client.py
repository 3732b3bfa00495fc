"""A client that is cheap enough to keep up with the servers that it measures."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from typing import Any, TypeVar

import aiohttp
import orjson
from websockets.client import ClientProtocol
from websockets.frames import Frame, Opcode
from websockets.typing import Subprotocol
from websockets.uri import parse_uri

T = TypeVar("T")
Listener = Callable[[Any], None]

PATIENCE_SECONDS = 300
DELIVERY_SECONDS = 60
AT_ONCE = 20


class Http:
    def __init__(self, session: aiohttp.ClientSession, url: str, token: str = "") -> None:
        self.token = token
        self._session = session
        self._url = url
        self._headers = {"authorization": f"Bearer {token}"}

    async def post(self, path: str = "/", /, **body: object) -> Any:
        async with self._session.post(self._url + path, json=body, headers=self._headers) as got:
            got.raise_for_status()
            return orjson.loads(await got.read())

    async def __call__(self, query: str, /, **variables: object) -> Any:
        return only_field(await self.post("/graphql", query=query, variables=variables))

    async def metric(self, name: str) -> float:
        async with self._session.get(f"{self._url}/metrics", headers=self._headers) as got:
            lines = (await got.text()).splitlines()
        return next(float(line.split()[1]) for line in lines if line.startswith(f"{name} "))


def only_field(result: dict[str, Any]) -> Any:
    if "errors" in result:
        raise RuntimeError(result["errors"])
    (value,) = result["data"].values()
    return value


class Socket(asyncio.Protocol):
    """Sends its first message, and hands each one that comes to `hear`."""

    def __init__(self, port: int, first: object, hear: Callable[["Socket", Any], None]) -> None:
        self._port = port
        self._first = first
        self._hear = hear
        uri = parse_uri(f"ws://127.0.0.1:{port}/graphql")
        protocols = [Subprotocol("graphql-transport-ws")]
        self._protocol = ClientProtocol(uri, subprotocols=protocols, max_size=None)

    async def open(self) -> "Socket":
        self._is_answered = asyncio.Event()
        async with asyncio.timeout(PATIENCE_SECONDS):
            await asyncio.get_running_loop().create_connection(
                lambda: self, "127.0.0.1", self._port
            )
            await self._is_answered.wait()
        return self

    def connection_made(self, transport: Any) -> None:
        self._transport = transport
        self._protocol.send_request(self._protocol.connect())
        self._flush()

    def data_received(self, data: bytes) -> None:
        self._protocol.receive_data(data)
        for event in self._protocol.events_received():
            if not isinstance(event, Frame):
                self.send(self._first)
            elif event.opcode is Opcode.TEXT:
                self._is_answered.set()
                self._hear(self, orjson.loads(event.data))
        self._flush()

    def send(self, message: object) -> None:
        self._protocol.send_text(orjson.dumps(message))

    def close(self) -> None:
        self._transport.abort()

    def _flush(self) -> None:
        if data := b"".join(self._protocol.data_to_send()):
            self._transport.write(data)


async def subscribe(
    port: int, token: str, query: str, listener: Listener, **variables: object
) -> Socket:
    """On a socket of its own."""

    def hear(socket: Socket, message: dict[str, Any]) -> None:
        if message["type"] == "next":
            listener(only_field(message["payload"]))
        elif message["type"] == "connection_ack":
            payload = {"query": query, "variables": variables}
            socket.send({"type": "subscribe", "id": "1", "payload": payload})
        elif message["type"] == "error":
            raise RuntimeError(message)

    first = {"type": "connection_init", "payload": {"authorization": f"Bearer {token}"}}
    return await Socket(port, first, hear).open()


class Tally:
    def __init__(self) -> None:
        self.count = 0
        self._awaited = 0
        self._reached = asyncio.Event()

    def add(self, count: int = 1) -> None:
        self.count += count
        if self.count >= self._awaited:
            self._reached.set()

    async def reach(self, count: int) -> None:
        """Fails the benchmark if a delivery is missing, or is one too many."""
        self._awaited = count
        self._reached.clear()
        if self.count < count:
            await asyncio.wait_for(self._reached.wait(), DELIVERY_SECONDS)
        if self.count != count:
            raise RuntimeError(f"{self.count} deliveries came instead of {count}.")


async def each(work: Iterable[Coroutine[Any, Any, T]]) -> list[T]:
    """A few at a time, in order."""
    slots = asyncio.Semaphore(AT_ONCE)

    async def run(one: Coroutine[Any, Any, T]) -> T:
        async with slots:
            return await one

    return await asyncio.gather(*map(run, work))


async def until(condition: Callable[[], Awaitable[bool]], pause: float = 0.2) -> None:
    async with asyncio.timeout(PATIENCE_SECONDS):
        while not await condition():  # noqa: ASYNC110  # it is in another process
            await asyncio.sleep(pause)
