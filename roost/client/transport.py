"""HTTP requests and WebSockets to the server, directly or through the environment's proxy."""

import json
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from roost.client.login import Login
from roost.client.output import CommandError, ExitCode
from roost.client.proxy import proxy_for

if TYPE_CHECKING:
    from http.client import HTTPResponse

CLOSE_FORBIDDEN = 4403  # the close code of a socket whose token is refused
SIGNED_OUT = "You are not signed in. Run `roost login`."


class ConnectionLostError(CommandError):
    """The server gave no usable answer. A retry may succeed."""


class Transport:
    def __init__(self, login: Login, timeout: float) -> None:
        self._url, self._timeout = login.url, timeout
        self._headers = {"authorization": f"Bearer {login.token}"} if login.token else {}
        self._proxy = proxy_for(login.url)

    @contextmanager
    def request(
        self, method: str, path: str, body: bytes | Iterable[bytes] | None, headers: dict[str, str]
    ) -> Iterator["HTTPResponse"]:
        """Yield the response. Any `OSError` in the block counts as a lost connection."""
        from http import client

        url = urlsplit(self._url)
        connect = client.HTTPSConnection if url.scheme == "https" else client.HTTPConnection
        target, headers, proxy = url.path + path, self._headers | headers, self._proxy
        try:
            host, port = (proxy.host, proxy.port) if proxy else (url.netloc, None)
            with closing(connect(host, port, timeout=self._timeout)) as connection:
                if proxy and url.scheme == "https":
                    connection.set_tunnel(url.netloc, headers=proxy.headers)
                elif proxy:
                    target, headers = self._url + path, headers | proxy.headers
                connection.connect()
                # A refusal can come before the body's end.
                with suppress(BrokenPipeError, ConnectionResetError):
                    connection.request(method, target, body, headers)
                response = connection.getresponse()
                if response.status >= 400 and "json" not in response.getheader("content-type", ""):
                    raise client.HTTPException(f"a proxy or another server said {response.status}")
                yield response
        except (OSError, ValueError, client.HTTPException) as error:
            raise self.lost(error) from None

    def subscribe(self, operation: dict[str, Any]) -> Iterator[Any]:
        """Yield None once connected, and then each result of the subscription."""
        from websockets.exceptions import ConnectionClosed, WebSocketException
        from websockets.sync.client import connect
        from websockets.typing import Subprotocol

        url = f"ws{self._url.removeprefix('http')}/graphql"
        protocol = Subprotocol("graphql-transport-ws")
        proxy = self._proxy.url if self._proxy else None
        try:
            with connect(
                url, subprotocols=[protocol], max_size=None, proxy=proxy, close_timeout=0.2
            ) as socket:
                socket.send(json.dumps({"type": "connection_init", "payload": self._headers}))
                socket.recv(self._timeout)
                socket.send(json.dumps({"type": "subscribe", "id": "1", "payload": operation}))
                yield None
                while (message := json.loads(socket.recv()))["type"] != "complete":
                    if message["type"] == "error":
                        yield {"errors": message["payload"]}
                    elif message["type"] == "next":
                        yield message["payload"]
        except (OSError, WebSocketException) as error:
            closing_frame = error.rcvd if isinstance(error, ConnectionClosed) else None
            if closing_frame and closing_frame.code == CLOSE_FORBIDDEN:
                raise CommandError(SIGNED_OUT, ExitCode.REFUSED) from None
            raise self.lost(error) from None

    def lost(self, error: Exception) -> ConnectionLostError:
        cause = "that is not Roost" if isinstance(error, ValueError) else str(error) or "timed out"
        through = f" through the proxy {self._proxy.host}:{self._proxy.port}" if self._proxy else ""
        return ConnectionLostError(
            f"No answer from {self._url}{through}: {cause}.", ExitCode.UNAVAILABLE
        )
