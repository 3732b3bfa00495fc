"""Graceful shutdown: ends open requests and streams in a way that makes clients retry."""

import asyncio
from collections.abc import AsyncIterator, Awaitable
from contextlib import asynccontextmanager, suppress

from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from roost.http.observers import is_event_stream
from roost.http.refusals import refusal
from services.common.errors import UnavailableError


class Drain:
    """Tracks open requests and streams, so that a shutdown can give them a deadline."""

    def __init__(self) -> None:
        self.has_begun = False
        self._deadline: float | None = None
        self._requests: set[asyncio.Timeout] = set()
        self._streams: set[asyncio.Timeout] = set()

    def begin(self) -> None:
        self.has_begun = True

    def end_all(self, within: float) -> None:
        """Give requests `within` seconds to finish. End streams now, since they never finish."""
        self._deadline = asyncio.get_running_loop().time() + within
        for timeout in self._requests:
            timeout.reschedule(0 if timeout in self._streams else self._deadline)

    @asynccontextmanager
    async def limiting(self) -> AsyncIterator[asyncio.Timeout]:
        """Cancel the block at the shutdown deadline, without raising an error."""
        timeout = asyncio.timeout_at(self._deadline)
        try:
            async with timeout:
                self._requests.add(timeout)
                yield timeout
        except TimeoutError:
            if not timeout.expired():
                raise
        finally:
            self._requests.discard(timeout)
            self._streams.discard(timeout)

    def mark_as_stream(self, timeout: asyncio.Timeout) -> None:
        self._streams.add(timeout)
        if self._deadline is not None and not timeout.expired():
            timeout.reschedule(0)


class DrainMiddleware:
    def __init__(self, app: ASGIApp, drain: Drain) -> None:
        self._app = app
        self._drain = drain

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        has_started = is_open_stream = False

        async def start_response(start: Message) -> None:
            nonlocal has_started, is_open_stream
            await send(start)
            has_started = True
            if is_open_stream := is_event_stream(start):
                self._drain.mark_as_stream(timeout)

        def send_and_track(message: Message) -> Awaitable[None]:
            nonlocal is_open_stream
            if message["type"] == "http.response.start":
                return start_response(message)
            is_open_stream &= message.get("more_body", False)
            return send(message)

        is_http = scope["type"] == "http"  # uvicorn itself closes WebSockets, with 1012
        async with self._drain.limiting() as timeout:
            await self._app(scope, receive, send_and_track if is_http else send)
        if is_http and timeout.expired():
            with suppress(RuntimeError):  # how uvloop reports a connection that was cut meanwhile
                if is_open_stream:
                    # Without the stream's closing mark, which tells a client not to come back.
                    await send({"type": "http.response.body"})
                elif not has_started:
                    await _unavailable()(scope, receive, send)


def _unavailable() -> Response:
    error = UnavailableError(
        "This server is stopping, and the request had not finished. It may have taken effect. "
        "Try again: a prompt with the same `clientMessageId` runs only once.",
        reason="SHUTTING_DOWN",
    )
    return refusal(error)
