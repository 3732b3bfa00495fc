"""Where Roost leans on the insides of Strawberry's WebSocket handlers."""

from collections.abc import AsyncGenerator, Mapping
from typing import Any, TypeGuard

from graphql import GraphQLError
from strawberry.asgi import ASGIWebSocketAdapter
from strawberry.http.exceptions import NonJsonMessageReceived, WebSocketDisconnected
from strawberry.subscriptions.protocols.graphql_transport_ws.handlers import (
    BaseGraphQLTransportWSHandler,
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


class TransportHandler(BaseGraphQLTransportWSHandler[Any, None]):
    @staticmethod
    def _get_pre_execution_close_reason(error: GraphQLError) -> str | None:
        return None  # one bad operation must not end the socket's others

    async def handle_task_exception(self, error: Exception) -> None:
        if not isinstance(error, WebSocketDisconnected):
            await super().handle_task_exception(error)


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
