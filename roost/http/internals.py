"""The fast GraphQL path: an executor and a WebSocket protocol that skip work for each result.

It depends on internals of Strawberry, graphql-core and uvicorn, and tests/api/test_sharing.py
fails when those change. With `ROOST_FAST_GRAPHQL=false`, none of it is used.
"""

import json
from contextvars import ContextVar
from operator import attrgetter
from typing import Any, cast

import strawberry
from graphql import GraphQLObjectType, OperationType
from graphql.execution.collect_fields import collect_fields, collect_subfields
from graphql.execution.executor_throwing_on_incremental import ExecutorThrowingOnIncremental
from strawberry.schema.schema import StrawberryGraphQLCoreExecutionContext
from strawberry.subscriptions.protocols.graphql_transport_ws.handlers import Operation
from strawberry.types.field import StrawberryField
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.http11 import Request

from roost.http.projection import CLASS, GETTER, Projection, Projector, Selected, is_awaitable
from roost.http.sharing import Outlet, Sharing
from roost.http.sockets import LegacyHandler, Socket, TransportHandler

PROTOCOL = "roost.wire"
DEFINITION = "strawberry-definition"
_HANDSHAKE_HEADERS = (b"connection", b"sec-websocket-", b"upgrade")


_outlet: ContextVar[Outlet] = ContextVar("outlet")  # each operation has a task of its own
_sharing = Sharing()


def speed_up(schema: strawberry.Schema) -> strawberry.Schema:
    """Mark the schema's plain fields for projection, and install the fast executor."""
    for kind in schema._schema.type_map.values():
        if isinstance(kind, GraphQLObjectType) and (own := kind.extensions.get(DEFINITION)):
            kind.extensions[CLASS] = own.origin
            for field in kind.fields.values():
                if getter := _getter_of(field.extensions[DEFINITION]):
                    field.extensions[GETTER] = getter
    schema.execution_context_class = _Executor
    return schema


def _getter_of(field: StrawberryField) -> Projection | None:
    resolver = field.base_resolver
    if field.extensions or field.permission_classes:
        return None
    if resolver is None:
        return attrgetter(field.python_name)
    takes_parent_alone = resolver.parent_parameter and len(resolver.signature.parameters) == 1
    is_plain = takes_parent_alone and not resolver.is_async
    function = resolver.wrapped_func
    return cast(Projection, getattr(function, "__func__", function)) if is_plain else None


class _Executor(ExecutorThrowingOnIncremental):
    """Projects plain fields, and shares subscriptions' results.

    It does not extend Strawberry's executor, which keeps 4 KiB per operation for `@defer`. This
    schema has no `@defer`.
    """

    build_resolve_info: Any = StrawberryGraphQLCoreExecutionContext.build_resolve_info

    def __init__(self, *args: Any, operation_extensions: object = None, **options: Any) -> None:
        super().__init__(*args, **options)
        self.operation_extensions = operation_extensions
        self.is_awaitable = is_awaitable  # type: ignore[assignment]
        scope = self.schema, self.fragments, self.variable_values, self.operation
        self._projector = Projector(
            self.schema, lambda *field: collect_subfields(*scope, *field).grouped_field_set
        )
        self._projections: dict[int, tuple[Selected, Projection | None]] = {}

    def execute_field(
        self, parent: GraphQLObjectType, source: Any, selected: Selected, *position: Any
    ) -> Any:
        key = id(selected)  # the cache entry holds `selected`, so the id is not reused
        try:
            if key not in self._projections:
                self._projections[key] = selected, self._projector.field(parent, selected)
            if project := self._projections[key][1]:
                return project(source)
        except Exception:
            self._projections[key] = selected, None
        return super().execute_field(parent, source, selected, *position)

    def build_per_event_executor(self, payload: Any) -> Any:
        executor: Any = super().build_per_event_executor(payload)
        executor._projections = {}  # a shared cache would grow with each event
        return executor

    def cancellable_iterable(self, items: Any) -> Any:
        """Send a subscription's items through `Sharing`. graphql-core passes its source here."""
        root, outlet = self.schema.subscription_type, _outlet.get(None)
        if not (root and outlet and self.operation.operation is OperationType.SUBSCRIPTION):
            return super().cancellable_iterable(items)
        scope = self.schema, self.fragments, self.variable_values
        ((root_key, selected),) = collect_fields(*scope, root, self.operation)[0].items()
        project = self._projector.value(root.fields[selected[0].node.name.value].type, selected)
        # Only boolean variables are in the key: plain fields use them for `@skip` and `@include`.
        flags = [item for item in self.variable_values.coerced.items() if type(item[1]) is bool]
        assert self.operation.loc
        key = id(self.schema), self.operation.loc.source.body, self.operation.loc.start, *flags
        return _sharing.deliver(items, _sharing.selection(key, root_key, project), outlet)


class DirectWebSocketProtocol(WebSocketsSansIOProtocol):
    """Writes results directly to the transport, to save the ASGI layers' cost per delivery."""

    def handle_connect(self, event: Request) -> None:
        super().handle_connect(event)
        if not self.close_sent:
            cast(dict[str, Any], self.scope)[PROTOCOL] = self

    def start_keepalive(self) -> None:
        """Also free the handshake's headers, which would be kept until the socket closes."""
        super().start_keepalive()
        self.request.headers.clear()
        self.response.headers.clear()
        headers = cast(list[tuple[bytes, bytes]], self.scope["headers"])
        headers[:] = [pair for pair in headers if not pair[0].startswith(_HANDSHAKE_HEADERS)]

    def outlet(self, operation_id: str, kind: str) -> Outlet:
        opening = json.dumps({"id": operation_id, "type": kind}, separators=(",", ":"))
        head, tail = f'{opening[:-1]},"payload":'.encode(), b"}"

        async def send(result: bytes) -> None:
            if not self.writable.is_set():
                await self.writable.wait()
            # Skip a closing socket. Its reader sees the close, and ends the operation.
            if not (self.close_sent or self.transport.is_closing()):
                header = _text_frame_header(len(head) + len(result) + len(tail))
                self.transport.write(b"".join((header, head, result, tail)))

        return send


def _text_frame_header(length: int) -> bytes:
    """The header of a final, unmasked, uncompressed text frame (RFC 6455, section 5.2)."""
    if length < 126:
        return b"\x81%c" % length
    return (
        b"\x81\x7e" + length.to_bytes(2) if length < 1 << 16 else b"\x81\x7f" + length.to_bytes(8)
    )


class FastLegacyHandler(LegacyHandler):
    async def handle_async_results(self, operation_id: str, *request: Any, **more: Any) -> None:
        _set_outlet(self.websocket, operation_id, "data")
        await super().handle_async_results(operation_id, *request, **more)


class FastTransportHandler(TransportHandler):
    async def run_operation(self, operation: Operation[Any, None]) -> None:
        self.connection_init_timeout_task = None  # frees the finished task and its stack
        _set_outlet(self.websocket, operation.id, "next")
        await super().run_operation(operation)


def _set_outlet(socket: object, operation_id: str, kind: str) -> None:
    """Have the current operation's results written directly to the socket's transport."""
    protocol: DirectWebSocketProtocol = cast(Socket, socket).ws.scope[PROTOCOL]
    _outlet.set(protocol.outlet(operation_id, kind))
