"""Adds Roost's limits and message checks to Strawberry's two WebSocket handlers.

These apply whether or not the fast path (`internals.py`) is on.
"""

from collections.abc import AsyncGenerator, Mapping
from typing import Any, TypeGuard

from graphql import GraphQLError, GraphQLFormattedError
from strawberry.asgi import ASGIWebSocketAdapter
from strawberry.http.exceptions import NonJsonMessageReceived, WebSocketDisconnected
from strawberry.subscriptions.protocols.graphql_transport_ws.handlers import (
    BaseGraphQLTransportWSHandler,
)
from strawberry.subscriptions.protocols.graphql_transport_ws.types import SubscribeMessage
from strawberry.subscriptions.protocols.graphql_ws.handlers import BaseGraphQLWSHandler
from strawberry.subscriptions.protocols.graphql_ws.types import StartMessage

from roost.http.client import HttpClient
from roost.http.refusals import formatted
from services.common.errors import RateLimitedError


class Socket(ASGIWebSocketAdapter):
    """Rejects malformed messages, and reports a send on a closed socket as a disconnect."""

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


class LegacyHandler(BaseGraphQLWSHandler[Any, None]):
    """The `graphql-ws` protocol, with each operation counted against the caller's limits."""

    async def handle_start(self, message: StartMessage) -> None:
        if self.connection_acknowledged and (error := _limit_error(self.context, len(self.tasks))):
            await self.send_message({"type": "error", "id": message["id"], "payload": error})
        else:
            await super().handle_start(message)


class TransportHandler(BaseGraphQLTransportWSHandler[Any, None]):
    """The `graphql-transport-ws` protocol, with the same limits."""

    async def handle_subscribe(self, message: SubscribeMessage) -> None:
        is_in_order = self.connection_acknowledged and message["id"] not in self.operations
        if is_in_order and (error := _limit_error(self.context, len(self.operations))):
            await self.send_message({"type": "error", "id": message["id"], "payload": [error]})
        else:
            await super().handle_subscribe(message)

    @staticmethod
    def _get_pre_execution_close_reason(error: GraphQLError) -> str | None:
        return None  # keep the socket open, so that a syntax error fails only its own operation

    async def handle_task_exception(self, error: Exception) -> None:
        if not isinstance(error, WebSocketDisconnected):
            await super().handle_task_exception(error)


def _limit_error(client: HttpClient, running: int) -> GraphQLFormattedError | None:
    """Count a new operation, and return the error to send if it is over a limit."""
    try:
        client.services.rate_limits.count_operation(client.caller, running)
    except RateLimitedError as error:
        return formatted(error)
    return None


def _is_well_formed(message: object) -> TypeGuard[dict[str, Any]]:
    """Check the types of a message's fields, which Strawberry does not."""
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
