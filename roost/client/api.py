"""A small GraphQL client. A library's import would take longer than most commands do."""

import json
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, TypeVar

from roost.client.documents import PAGE_INFO, document
from roost.client.login import Login, current_login
from roost.client.output import CommandError, ExitCode, note
from roost.client.transport import SIGNED_OUT, ConnectionLostError, Transport
from roost.client.wording import reword

T = TypeVar("T")

TIMEOUT_SECONDS = 60
SLOW_TIMEOUT_SECONDS = 1000  # for what may wake an instance, call a model or install OpenClaw
RETRY_SECONDS = 120  # how long to retry a server that has answered before
PAGE_SIZE = 200
_EXIT_CODES = {
    "BAD_USER_INPUT": ExitCode.USAGE,
    "UNAUTHENTICATED": ExitCode.REFUSED,
    "FORBIDDEN": ExitCode.REFUSED,
    "NOT_FOUND": ExitCode.NOT_FOUND,
    "UNAVAILABLE": ExitCode.UNAVAILABLE,
}


class ApiError(CommandError):
    """A GraphQL error in the command's own words, with the exit code that its code maps to."""

    def __init__(self, error: dict[str, Any]) -> None:
        self.extensions = error.get("extensions") or {}
        code, self.reason = self.extensions.get("code", ""), self.extensions.get("reason")
        # `login` has this code for a wrong password, and a reason such as BANNED says more.
        is_signed_out = (
            code == "UNAUTHENTICATED" and not self.reason and error.get("path") != ["login"]
        )
        self.original = SIGNED_OUT if is_signed_out else error["message"]
        message = reword(self.original, has_fields=self.extensions.get("field") != "config")
        super().__init__(message, _EXIT_CODES.get(code, ExitCode.FAILED))


class Api:
    def __init__(self, login: Login | None = None, timeout: float = TIMEOUT_SECONDS) -> None:
        self._transport = Transport(login or current_login(), timeout)
        self._has_answered = False

    def __call__(self, query: str, /, **variables: object) -> Any:
        """Run a document. Returns the value of its one root field, or else all of them by name."""
        return _value_in(self._data_of(self.execute({"query": query, "variables": variables})))

    def query(self, field: str, selection: str = "", /, **arguments: object) -> Any:
        query, variables = document("query", field, selection, arguments)
        return self.retrying(lambda: self(query, **variables))

    def mutate(self, field: str, selection: str = "", /, **arguments: object) -> Any:
        query, variables = document("mutation", field, selection, arguments)
        return self(query, **variables)

    def node(self, kind: str, node_id: str, selection: str) -> Any:
        """Fetch an entity. None if there is none of that type."""
        return self.query("node", f"... on {kind} {{ {selection} }}", id=node_id) or None

    def nodes(
        self, field: str, selection: str, /, parent: str | None = None, **arguments: object
    ) -> Iterator[Any]:
        """Yield the nodes of every page of a connection, at the root or on a `parent` by `id`."""
        arguments, selection = {"first": PAGE_SIZE} | arguments, f"nodes {{ {selection} }}"
        while True:
            query, variables = document(
                "query", field, f"{selection} {PAGE_INFO}", arguments, parent
            )
            page = self.retrying(partial(self, query, **variables))
            if parent and not page:
                raise CommandError(f"The {parent.lower()} is gone.", ExitCode.NOT_FOUND)
            page = page[field] if parent else page
            yield from page["nodes"]
            if not page["pageInfo"]["hasNextPage"]:
                return
            arguments["after"] = page["pageInfo"]["endCursor"]

    def execute(self, operation: dict[str, Any]) -> Any:
        """Return an operation's whole result, with its errors."""
        body, headers = json.dumps(operation).encode(), {"content-type": "application/json"}
        result = self._exchange("POST", "/graphql", lambda: body, headers)
        if not (result.get("errors") or isinstance(result.get("data"), dict)):
            raise self._transport.lost(ValueError())
        return result

    def upload(
        self, method: str, path: str, body: Callable[[], Iterable[bytes]], headers: dict[str, str]
    ) -> Any:
        """Stream a body to a route, and return the JSON answer. `body` is called for each try."""
        result = self._exchange(method, path, body, headers)
        return self._data_of(result) if "errors" in result else result

    def download(self, path: str) -> Iterator[bytes]:
        """Yield a file's bytes, and raise if fewer came than the server announced."""
        limit = _RateLimit()
        while True:
            with self._transport.request("GET", path, None, {}) as response:
                if response.status == 200 and response.getheader("content-disposition"):
                    while chunk := response.read1(1 << 18):
                        yield chunk
                    if response.length:
                        raise ConnectionLostError("The download broke off.", ExitCode.UNAVAILABLE)
                    return
                result = json.load(response)
                if not (isinstance(result, dict) and result.get("errors")):
                    raise ValueError
            if not limit.waited_for(result):
                raise ApiError(result["errors"][0])

    def retrying(self, call: Callable[[], T]) -> T:
        """Make a call that is safe to repeat, and retry while the server is unreachable."""
        outage = _Outage()
        while True:
            try:
                return call()
            except ConnectionLostError as error:
                outage.wait(error, self._has_answered)

    def follow(
        self, query: str, /, *, is_quiet: bool = False, **variables: object
    ) -> Iterator[Any]:
        """Yield a subscription's items, resuming from the last cursor after a lost connection."""
        operation = {"query": query, "variables": variables}
        return map(_value_in, self.subscribe(operation, lambda: True, is_quiet=is_quiet))

    def subscribe(
        self, operation: dict[str, Any], can_resume: Callable[[], bool], *, is_quiet: bool = False
    ) -> Iterator[Any]:
        """Yield each result's data, and keep its `cursor` in the operation's variable `after`."""
        outage = _Outage(is_quiet)
        while True:
            try:
                for result in self._transport.subscribe(operation):
                    self._has_answered = True
                    outage = _Outage(is_quiet)
                    if result is None:
                        continue
                    item = _value_in(data := self._data_of(result))
                    if isinstance(item, dict) and "cursor" in item:
                        operation["variables"]["after"] = item["cursor"]
                    yield data
                return
            except ConnectionLostError as error:
                outage.wait(error, self._has_answered and can_resume())

    def _exchange(
        self,
        method: str,
        path: str,
        body: Callable[[], bytes | Iterable[bytes]],
        headers: dict[str, str],
    ) -> dict[str, Any]:
        limit = _RateLimit()
        while True:
            with self._transport.request(method, path, body(), headers) as response:
                if not isinstance(result := json.load(response), dict):
                    raise ValueError
            if not limit.waited_for(result):
                return result

    def _data_of(self, result: dict[str, Any]) -> Any:
        self._has_answered = True
        for given in result.get("errors") or ():
            error = ApiError(given)
            is_transient = error.reason in ("DATABASE_UNAVAILABLE", "SHUTTING_DOWN")
            raise ConnectionLostError(str(error), error.exit_code) if is_transient else error
        return result["data"]


def _value_in(data: dict[str, Any]) -> Any:
    return next(iter(data.values())) if len(data) == 1 else data


class _RateLimit:
    """Waits out the server's limit on requests. A request that it refused has not been run."""

    def __init__(self) -> None:
        self._deadline = time.monotonic() + RETRY_SECONDS

    def waited_for(self, result: dict[str, Any]) -> bool:
        errors = result.get("errors")
        extensions = (errors[0].get("extensions") or {}) if errors else {}
        seconds = extensions.get("retryAfter", 1)
        if (
            extensions.get("reason") != "REQUEST_RATE"
            or time.monotonic() + seconds > self._deadline
        ):
            return False
        note(f"The server asks for fewer requests. Waiting for {seconds} s…")
        time.sleep(seconds)
        return True


class _Outage:
    def __init__(self, is_quiet: bool = False) -> None:
        self._since: float | None = None
        self._is_quiet = is_quiet

    def wait(self, error: ConnectionLostError, may_retry: bool) -> None:
        if not may_retry:
            raise error
        if self._since is None:
            self._since = time.monotonic()
            if not self._is_quiet:
                note("The connection was lost. Trying again…")
        if (lasted := time.monotonic() - self._since) > RETRY_SECONDS:
            raise error
        time.sleep(min(0.2 + lasted / 10, 3))
