"""Counts and logs requests and operations, without their paths, queries or variables."""

import re
import secrets
import time
from collections.abc import Awaitable, Iterator

import structlog
from graphql import FieldNode, OperationType, get_operation_ast
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from strawberry.extensions import SchemaExtension
from structlog.contextvars import bind_contextvars, clear_contextvars

from roost.http.metrics import Metrics
from roost.http.negotiation import STREAMED
from services.common.errors import BadInputError, RoostError, UnavailableError, is_transient

log = structlog.get_logger()

REQUEST_ID_HEADER = "x-request-id"
SANE_REQUEST_ID = re.compile(r"[A-Za-z0-9_.:=+/-]{1,128}")
POLLED_ROUTES = ("/health", "/metrics")
CLIENT_LEFT = 499  # nginx's status for a request that got no answer
_OPENINGS = {"http.response.start", "websocket.accept", "websocket.http.response.start"}


def is_event_stream(start: Message) -> bool:
    headers = Headers(raw=list(start.get("headers", ())))
    is_streamed = headers.get("content-type", "").startswith(STREAMED)
    return is_streamed and "content-length" not in headers


class RequestObserver:
    """Logs and counts each request and socket, and binds its id to its log lines."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app = app
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        given = Headers(scope=scope).get(REQUEST_ID_HEADER, "").strip()
        request_id = given if SANE_REQUEST_ID.fullmatch(given) else secrets.token_hex(8)
        clear_contextvars()
        bind_contextvars(request_id=request_id)
        began, status, is_socket = time.perf_counter(), CLIENT_LEFT, False

        def send_with_id(message: Message) -> Awaitable[None]:
            nonlocal status, is_socket
            if message["type"] in _OPENINGS:
                status = message.get("status", 101)
                if is_socket := status == 101 or is_event_stream(message):
                    self._metrics.open_sockets.inc()
                header = (REQUEST_ID_HEADER.encode(), request_id.encode())
                message = {**message, "headers": [*message.get("headers", ()), header]}
            return send(message)

        try:
            await self._app(scope, receive, send_with_id)
        finally:
            if is_socket:
                self._metrics.open_sockets.dec()
            self._record(scope, status, time.perf_counter() - began)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        route = getattr(scope.get("route"), "path", "other")  # a pattern, not the path itself
        self._metrics.requests.labels(route, status).inc()
        (log.debug if route.startswith(POLLED_ROUTES) else log.info)(
            "request ended",
            method=scope.get("method", "GET"),
            route=route,
            status=status,
            ms=round(seconds * 1000),
            address=scope["client"][0] if scope.get("client") else None,
        )


class OperationObserver(SchemaExtension):
    """Logs and counts each operation. It has no hook that runs for each subscription event."""

    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._type = "invalid"
        self._field = "other"

    def on_operation(self) -> Iterator[None]:
        # The id needs no unbinding: it ends with the operation's task, or with its request's.
        bind_contextvars(operation_id=secrets.token_hex(4))
        began, code = time.perf_counter(), None
        try:
            yield
        except Exception as error:
            code = self._code_of(error)
            raise
        except BaseException:
            # A socket's handler closes an operation as soon as it has sent the error.
            code = None if self.execution_context.pre_execution_errors else "CANCELLED"
            raise
        finally:
            self._record(code or self._first_code(), time.perf_counter() - began)

    def on_execute(self) -> Iterator[None]:
        """Record the type and first field. After validation, they are safe as metric labels."""
        execution = self.execution_context
        assert execution.graphql_document
        operation = get_operation_ast(execution.graphql_document, execution.operation_name)
        if operation:
            self._type = operation.operation.value
            if isinstance(first := operation.selection_set.selections[0], FieldNode):
                self._field = first.name.value
            if self._is_subscription:
                self._metrics.subscriptions.inc()
            bind_contextvars(field=self._field)
        yield

    @property
    def _is_subscription(self) -> bool:
        return self._type == OperationType.SUBSCRIPTION.value

    def _first_code(self) -> str:
        errors = self.execution_context.pre_execution_errors
        return (errors[0].extensions or {}).get("code", "INTERNAL") if errors else "OK"

    def _code_of(self, error: Exception) -> str:
        if isinstance(error, RoostError):
            return error.code
        if is_transient(error):
            return UnavailableError.code
        return BadInputError.code if self._type == "invalid" else "INTERNAL"

    def _record(self, code: str, seconds: float) -> None:
        self._metrics.operations.labels(self._type, self._field, code).inc()
        if self._is_subscription:
            self._metrics.subscriptions.dec()
        else:
            self._metrics.operation_seconds.labels(self._type, self._field).observe(seconds)
        log.debug("operation ended", type=self._type, code=code, ms=round(seconds * 1000))
