"""A small GraphQL client. A library's import would take longer than most commands do."""

import json
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import IO, Any
from urllib.parse import urlencode, urlsplit

from roost.client.login import Login, current_login
from roost.client.output import CommandError, ExitCode, note
from roost.client.proxy import proxy_for

TIMEOUT_SECONDS = 60
RETRY_SECONDS = 120  # how long to retry a server that has answered before
CLOSE_FORBIDDEN = 4403  # the close code of a socket whose token is refused
SIGNED_OUT = "You are not signed in. Run `roost login`."
_EXIT_CODES = {
    "BAD_USER_INPUT": ExitCode.USAGE,
    "UNAUTHENTICATED": ExitCode.REFUSED,
    "FORBIDDEN": ExitCode.REFUSED,
    "NOT_FOUND": ExitCode.NOT_FOUND,
    "UNAVAILABLE": ExitCode.UNAVAILABLE,
}


class ConnectionLostError(CommandError):
    """The server gave no usable answer. A retry may succeed."""


class ApiError(CommandError):
    """A GraphQL error, with the exit code that its own code maps to."""

    def __init__(self, error: dict[str, Any]) -> None:
        extensions = error.get("extensions") or {}
        code, self.reason = extensions.get("code", ""), extensions.get("reason")
        # `login` has this code for a wrong password, and a reason such as BANNED says more.
        is_signed_out = (
            code == "UNAUTHENTICATED" and not self.reason and error.get("path") != ["login"]
        )
        message = SIGNED_OUT if is_signed_out else error["message"]
        super().__init__(message, _EXIT_CODES.get(code, ExitCode.FAILED))


class Api:
    def __init__(self, login: Login | None = None, timeout: float = TIMEOUT_SECONDS) -> None:
        self._timeout = timeout
        self.login = login or current_login()
        self._headers = {"authorization": f"Bearer {self.login.token}"} if self.login.token else {}
        self._proxy = proxy_for(self.login.url)
        self._has_answered = False

    def __call__(self, query: str, /, **variables: object) -> Any:
        """Returns the value of the one root field, or else all of them by name."""
        body = json.dumps({"query": query, "variables": variables})
        return self._value_of(self._post("/graphql", body, {"content-type": "application/json"}))

    def upload(self, path: str, file: IO[bytes], **parameters: str | None) -> Any:
        """Send a whole file as the body of a request, and return the JSON answer."""
        query = urlencode({name: text for name, text in parameters.items() if text})
        size = file.tell()
        file.seek(0)
        result = self._post(f"{path}?{query}", file, {"content-length": str(size)})
        return self._value_of(result) if "errors" in result else result

    def _post(self, path: str, body: str | IO[bytes], headers: dict[str, str]) -> Any:
        from http import client

        url = urlsplit(self.login.url)
        connect = client.HTTPSConnection if url.scheme == "https" else client.HTTPConnection
        target, headers, proxy = url.path + path, self._headers | headers, self._proxy
        try:
            host, port = (proxy.host, proxy.port) if proxy else (url.netloc, None)
            with closing(connect(host, port, timeout=self._timeout)) as connection:
                if proxy and url.scheme == "https":
                    connection.set_tunnel(url.netloc, headers=proxy.headers)
                elif proxy:
                    target, headers = self.login.url + path, headers | proxy.headers
                with suppress(BrokenPipeError):  # a refusal can come before the body's end
                    connection.request("POST", target, body, headers)
                response = connection.getresponse()
                if response.status >= 400 and "json" not in response.getheader("content-type", ""):
                    raise client.HTTPException(f"a proxy or another server said {response.status}")
                return json.load(response)
        except (OSError, ValueError, client.HTTPException) as error:
            raise self._lost(error) from None

    def query_with_retries(self, query: str, /, **variables: object) -> Any:
        """Run an idempotent operation, and retry while the server is unreachable."""
        outage = _Outage()
        while True:
            try:
                return self(query, **variables)
            except ConnectionLostError as error:
                outage.wait(error, self._has_answered)

    def nodes(self, query: str, /, **variables: object) -> Iterator[Any]:
        """Yield the nodes of every page of a connection."""
        after, has_more = None, True
        while has_more:
            page = self(query, after=after, **variables)
            after, has_more = page["pageInfo"]["endCursor"], page["pageInfo"]["hasNextPage"]
            yield from page["nodes"]

    def follow(self, query: str, /, after: str | None = None, **variables: object) -> Iterator[Any]:
        """Yield a subscription's items, resuming from the last cursor after a lost connection."""
        outage = _Outage()
        while True:
            try:
                for item in self._subscribe(query, variables | {"after": after}):
                    outage = _Outage()
                    if item is not None:
                        after = item["cursor"]
                        yield item
                return
            except ConnectionLostError as error:
                outage.wait(error, self._has_answered)

    def _subscribe(self, query: str, variables: dict[str, object]) -> Iterator[Any]:
        """Yield None once connected, and then the subscription's items."""
        from websockets.exceptions import ConnectionClosed, WebSocketException
        from websockets.sync.client import connect
        from websockets.typing import Subprotocol

        url = f"ws{self.login.url.removeprefix('http')}/graphql"
        protocol = Subprotocol("graphql-transport-ws")
        proxy = self._proxy.url if self._proxy else None
        try:
            with connect(
                url, subprotocols=[protocol], max_size=None, proxy=proxy, close_timeout=0.2
            ) as socket:
                socket.send(json.dumps({"type": "connection_init", "payload": self._headers}))
                socket.recv(TIMEOUT_SECONDS)
                payload = {"query": query, "variables": variables}
                socket.send(json.dumps({"type": "subscribe", "id": "1", "payload": payload}))
                self._has_answered = True
                yield None
                while (message := json.loads(socket.recv()))["type"] != "complete":
                    if message["type"] == "error":
                        self._value_of({"errors": message["payload"]})
                    elif message["type"] == "next":
                        yield self._value_of(message["payload"])
        except (OSError, WebSocketException) as error:
            closing_frame = error.rcvd if isinstance(error, ConnectionClosed) else None
            if closing_frame and closing_frame.code == CLOSE_FORBIDDEN:
                raise CommandError(SIGNED_OUT, ExitCode.REFUSED) from None
            raise self._lost(error) from None

    def _value_of(self, result: Any) -> Any:
        if not (isinstance(result, dict) and (result.get("errors") or result.get("data"))):
            raise self._lost(ValueError())
        self._has_answered = True
        for given in result.get("errors", ()):
            error = ApiError(given)
            is_transient = error.reason in ("DATABASE_UNAVAILABLE", "SHUTTING_DOWN")
            raise ConnectionLostError(str(error), error.exit_code) if is_transient else error
        data = result["data"]
        return next(iter(data.values())) if len(data) == 1 else data

    def _lost(self, error: Exception) -> ConnectionLostError:
        cause = "that is not Roost" if isinstance(error, ValueError) else str(error) or "timed out"
        through = f" through the proxy {self._proxy.host}:{self._proxy.port}" if self._proxy else ""
        return ConnectionLostError(
            f"No answer from {self.login.url}{through}: {cause}.", ExitCode.UNAVAILABLE
        )


class _Outage:
    def __init__(self) -> None:
        self._since: float | None = None

    def wait(self, error: ConnectionLostError, has_answered: bool) -> None:
        if not has_answered:
            raise error
        if self._since is None:
            self._since = time.monotonic()
            note("The connection was lost. Trying again…")
        if (lasted := time.monotonic() - self._since) > RETRY_SECONDS:
            raise error
        time.sleep(min(0.2 + lasted / 10, 3))
