"""Makes spans for requests and operations, without their paths, queries or variables.

None of this is installed while tracing is off.
"""

from collections.abc import Awaitable, Iterator
from datetime import UTC, datetime
from http import HTTPMethod

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from structlog.contextvars import bind_contextvars, get_contextvars

from roost.http.metrics import Metrics
from roost.http.observers import POLLED_ROUTES, OperationObserver
from services.adapters.tracing.spans import MAX_LABEL_LENGTH, Span, SpanKind, SpanRef, Tracer
from services.common.loose_json import Json
from services.common.text import shorten


class RequestTracer:
    """Gives each request a span. A socket has none, or all its operations would be one trace."""

    def __init__(self, app: ASGIApp, tracer: Tracer) -> None:
        self._app = app
        self._tracer = tracer

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        caller = self._tracer.current = self._tracer.caller_of(Headers(scope=scope))
        if scope["type"] == "websocket":
            await self._app(scope, self._noting_callers(receive, caller), send)
        elif scope["path"].startswith(POLLED_ROUTES):
            await self._app(scope, receive, send)
        else:
            await self._trace(scope, receive, send, self._tracer.begin(caller))

    def _noting_callers(self, receive: Receive, of_socket: SpanRef | None) -> Receive:
        """Set the current span for each message, so that its operation's task inherits it.

        Strawberry does not pass on the `extensions` of an operation on a socket.
        """

        async def receive_and_note() -> Message:
            nonlocal of_socket
            message, caller = await receive(), None
            if '"traceparent"' in (text := message.get("text") or ""):
                frame = Json.parse(text)
                if frame.get("type") == "connection_init":
                    of_socket = self._caller_in(frame["payload"]) or of_socket
                else:
                    caller = self._caller_in(frame["payload"]["extensions"])
            self._tracer.current = caller or of_socket
            return message

        return receive_and_note

    def _caller_in(self, carrier: Json) -> SpanRef | None:
        return self._tracer.caller_of(carrier.value) if isinstance(carrier.value, dict) else None

    async def _trace(self, scope: Scope, receive: Receive, send: Send, ref: SpanRef) -> None:
        self._tracer.current = ref
        bind_contextvars(trace_id=ref.trace_id)
        began = datetime.now(UTC)
        status: int | None = None

        def send_and_note(message: Message) -> Awaitable[None]:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
            return send(message)

        try:
            await self._app(scope, receive, send_and_note)
        finally:
            self._tracer.export(_request_span(ref, scope, began, status))


class OperationTracer(OperationObserver):
    """Also gives each operation a span. A subscription's lasts until it ends."""

    def __init__(self, metrics: Metrics, tracer: Tracer) -> None:
        super().__init__(metrics)
        self._tracer = tracer
        self._code = "OK"
        self._user_id: str | None = None

    def on_operation(self) -> Iterator[None]:
        parent, began = self._tracer.current, datetime.now(UTC)
        ref = self._tracer.current = self._tracer.begin(parent)
        bind_contextvars(trace_id=ref.trace_id)
        self._user_id = get_contextvars().get("user_id")  # now, since another task may close it
        try:
            yield from super().on_operation()
        finally:
            self._tracer.current = parent
            is_in_request = parent is not None and not parent.is_remote
            kind = SpanKind.INTERNAL if is_in_request else SpanKind.SERVER
            self._tracer.export(self._span(ref, kind, began))

    def _record(self, code: str, seconds: float) -> None:
        super()._record(code, seconds)
        self._code = code

    def _span(self, ref: SpanRef, kind: SpanKind, began: datetime) -> Span:
        name, attributes = "GraphQL Operation", {"user.id": self._user_id}
        if self._type != "invalid":
            name, given = f"{self._type} {self._field}", self.execution_context.operation_name
            attributes["graphql.operation.type"] = self._type
            attributes["graphql.operation.name"] = given and shorten(given, MAX_LABEL_LENGTH)
        error_type = None if self._code in ("OK", "CANCELLED") else self._code
        return Span(ref, name, kind, began, datetime.now(UTC), attributes, error_type)


def _request_span(ref: SpanRef, scope: Scope, began: datetime, status: int | None) -> Span:
    method = scope["method"] if scope["method"] in HTTPMethod.__members__ else None
    route = getattr(scope.get("route"), "path", None)  # a pattern, not the path itself
    attributes = {
        "http.request.method": method or "_OTHER",
        "http.route": route,
        "http.response.status_code": status,
        "url.scheme": scope["scheme"],
        "roost.request.id": get_contextvars().get("request_id"),
    }
    name = f"{method or 'HTTP'} {route or ''}".rstrip()
    error_type = str(status) if status and status >= 500 else None
    return Span(ref, name, SpanKind.SERVER, began, datetime.now(UTC), attributes, error_type)
