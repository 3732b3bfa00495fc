"""All that leans on the insides of Strawberry, graphql-core and uvicorn. See test_sharing.py."""

import json
from collections.abc import AsyncGenerator, Mapping
from contextvars import ContextVar
from operator import attrgetter
from typing import Any, TypeGuard, cast

import strawberry
from graphql import GraphQLError, GraphQLFormattedError, GraphQLObjectType, OperationType
from graphql.execution.collect_fields import collect_fields, collect_subfields
from graphql.execution.executor_throwing_on_incremental import ExecutorThrowingOnIncremental
from strawberry.asgi import ASGIWebSocketAdapter
from strawberry.http.exceptions import NonJsonMessageReceived, WebSocketDisconnected
from strawberry.schema.schema import StrawberryGraphQLCoreExecutionContext
from strawberry.subscriptions.protocols.graphql_transport_ws.handlers import (
    BaseGraphQLTransportWSHandler,
    Operation,
)
from strawberry.subscriptions.protocols.graphql_transport_ws.types import SubscribeMessage
from strawberry.subscriptions.protocols.graphql_ws.handlers import BaseGraphQLWSHandler
from strawberry.subscriptions.protocols.graphql_ws.types import StartMessage
from strawberry.types.field import StrawberryField
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.http11 import Request

from roost.http.client import HttpClient
from roost.http.projection import CLASS, GETTER, Projection, Projector, Selected, is_awaitable
from roost.http.refusals import formatted
from roost.http.sharing import Outlet, Sharing
from services.common.errors import RateLimitedError

PROTOCOL = "roost.wire"
DEFINITION = "strawberry-definition"
_OF_HANDSHAKE = (b"connection", b"sec-websocket-", b"upgrade")


_outlet: ContextVar[Outlet] = ContextVar("outlet")  # each operation has a task of its own
_sharing = Sharing()


def speed_up(schema: strawberry.Schema) -> strawberry.Schema:
    """Have plain fields projected, and subscribers share that work."""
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
    return cast(Projection, resolver._unbound_wrapped_func) if is_plain else None


class _Executor(ExecutorThrowingOnIncremental):
    """Strawberry's own would keep 4 KiB for `@defer`, which this schema does not have."""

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
        key = id(selected)  # which the entry keeps from being used again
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
        executor._projections = {}  # or it would grow with each event
        return executor

    def cancellable_iterable(self, items: Any) -> Any:
        """graphql-core passes a subscription's source stream through this."""
        root, outlet = self.schema.subscription_type, _outlet.get(None)
        if not (root and outlet and self.operation.operation is OperationType.SUBSCRIPTION):
            return super().cancellable_iterable(items)
        scope = self.schema, self.fragments, self.variable_values
        ((root_key, selected),) = collect_fields(*scope, root, self.operation)[0].items()
        project = self._projector.value(root.fields[selected[0].node.name.value].type, selected)
        # Below the root, variables can only skip and include.
        flags = [item for item in self.variable_values.coerced.items() if type(item[1]) is bool]
        assert self.operation.loc
        key = id(self.schema), self.operation.loc.source.body, self.operation.loc.start, *flags
        return _sharing.deliver(items, _sharing.selection(key, root_key, project), outlet)


class DirectWebSocketProtocol(WebSocketsSansIOProtocol):
    """Lets a result skip the ASGI layers, which each delivery would pay for."""

    def handle_connect(self, event: Request) -> None:
        super().handle_connect(event)
        if not self.close_sent:
            cast(dict[str, Any], self.scope)[PROTOCOL] = self

    def start_keepalive(self) -> None:
        """The handshake is over, and its headers would stay for as long as the socket."""
        super().start_keepalive()
        self.request.headers.clear()
        self.response.headers.clear()
        headers = cast(list[tuple[bytes, bytes]], self.scope["headers"])
        headers[:] = [pair for pair in headers if not pair[0].startswith(_OF_HANDSHAKE)]

    def outlet(self, operation_id: str, kind: str) -> Outlet:
        opening = json.dumps({"id": operation_id, "type": kind}, separators=(",", ":"))
        head, tail = f'{opening[:-1]},"payload":'.encode(), b"}"

        async def send(result: bytes) -> None:
            if not self.writable.is_set():
                await self.writable.wait()
            # If not, the reading side sees it too, and ends the operation.
            if not (self.close_sent or self.transport.is_closing()):
                header = _text_frame_header(len(head) + len(result) + len(tail))
                self.transport.write(b"".join((header, head, result, tail)))

        return send


def _text_frame_header(length: int) -> bytes:
    """RFC 6455, section 5.2: final, unmasked and uncompressed."""
    if length < 126:
        return b"\x81%c" % length
    return (
        b"\x81\x7e" + length.to_bytes(2) if length < 1 << 16 else b"\x81\x7f" + length.to_bytes(8)
    )


class Socket(ASGIWebSocketAdapter):
    async def iter_json(self, *, ignore_parsing_errors: bool = False) -> AsyncGenerator[object]:
        async for message in super().iter_json(ignore_parsing_errors=ignore_parsing_errors):
            if _is_well_formed(message):
                if message.get("payload", {}) is None:  # as the protocol allows
                    del message["payload"]
                yield message
            elif not ignore_parsing_errors:
                raise NonJsonMessageReceived

    async def send_json(self, message: Mapping[str, object]) -> None:
        try:
            await super().send_json(message)
        except RuntimeError as error:  # how Starlette reports a socket that is already closed
            raise WebSocketDisconnected from error

    def outlet(self, operation_id: str, kind: str) -> Outlet:
        protocol: DirectWebSocketProtocol = self.ws.scope[PROTOCOL]
        return protocol.outlet(operation_id, kind)


class LegacyHandler(BaseGraphQLWSHandler[Any, None]):
    async def handle_start(self, message: StartMessage) -> None:
        if self.connection_acknowledged and (error := _refusal(self.context, len(self.tasks))):
            await self.send_message({"type": "error", "id": message["id"], "payload": error})
        else:
            await super().handle_start(message)

    async def handle_async_results(self, operation_id: str, *request: Any, **more: Any) -> None:
        _outlet.set(cast(Socket, self.websocket).outlet(operation_id, "data"))
        await super().handle_async_results(operation_id, *request, **more)


class TransportHandler(BaseGraphQLTransportWSHandler[Any, None]):
    async def handle_subscribe(self, message: SubscribeMessage) -> None:
        is_in_order = self.connection_acknowledged and message["id"] not in self.operations
        if is_in_order and (error := _refusal(self.context, len(self.operations))):
            await self.send_message({"type": "error", "id": message["id"], "payload": [error]})
        else:
            await super().handle_subscribe(message)

    async def run_operation(self, operation: Operation[Any, None]) -> None:
        self.connection_init_timeout_task = None  # it is over, and holds on to its stack
        _outlet.set(cast(Socket, self.websocket).outlet(operation.id, "next"))
        await super().run_operation(operation)

    @staticmethod
    def _get_pre_execution_close_reason(error: GraphQLError) -> str | None:
        return None  # one bad operation must not end the socket's others

    async def handle_task_exception(self, error: Exception) -> None:
        if not isinstance(error, WebSocketDisconnected):
            await super().handle_task_exception(error)


def _refusal(client: HttpClient, running: int) -> GraphQLFormattedError | None:
    try:
        client.services.rate_limits.count_operation(client.caller, running)
    except RateLimitedError as error:
        return formatted(error)
    return None


def _is_well_formed(message: object) -> TypeGuard[dict[str, Any]]:
    """Strawberry takes the types within a message on trust."""
    match message:
        case {"type": "subscribe" | "start", "id": str(), "payload": {"query": str(), **rest}}:
            return isinstance(rest.get("variables"), dict | None) and isinstance(
                rest.get("operationName"), str | None
            )
        case {"type": "complete" | "stop", "id": str()}:
            return True
        case {"type": str(kind)}:
            return kind not in ("subscribe", "start", "complete", "stop")
    return False
