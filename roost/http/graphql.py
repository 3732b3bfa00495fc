"""`/graphql`, over HTTP, SSE and both WebSocket protocols."""

import json
from collections.abc import Callable, Collection, Sequence
from contextlib import closing, suppress
from datetime import timedelta

from cross_web import HTTPException
from starlette.requests import ClientDisconnect, HTTPConnection, Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send
from starlette.websockets import WebSocket, WebSocketDisconnect
from strawberry.asgi import GraphQL
from strawberry.exceptions import ConnectionRejectionError
from strawberry.extensions import SchemaExtension
from strawberry.types.unset import UNSET, UnsetType

from resolvers.root import build_schema
from roost.http.body import limited
from roost.http.client import HttpClient
from roost.http.graphiql.page import Graphiql
from roost.http.internals import FastLegacyHandler, FastTransportHandler, speed_up
from roost.http.over_http import HttpOperations, encode_json
from roost.http.refusals import formatted, refusal
from roost.http.sockets import LegacyHandler, Socket, TransportHandler
from services.common.errors import (
    BadInputError,
    RateLimitedError,
    UnauthenticatedError,
    is_transient,
)
from services.registry import Services

CLIENT = "roost.client"
TRY_AGAIN_LATER = 1013


class GraphqlEndpoint(GraphQL[HttpClient, None]):
    """Strawberry's ASGI app for WebSockets, with Roost's sign-in, limits and HTTP protocols."""

    websocket_adapter_class = Socket

    def __init__(
        self,
        services: Services,
        graphiql: Graphiql,
        allowed_origins: Collection[str],
        observers: Sequence[Callable[[], SchemaExtension]],
        *,
        fast: bool,
    ) -> None:
        schema = build_schema(services.limits, observers)
        self.graphql_transport_ws_handler_class = FastTransportHandler if fast else TransportHandler
        self.graphql_ws_handler_class = FastLegacyHandler if fast else LegacyHandler
        super().__init__(
            speed_up(schema) if fast else schema,
            subscription_protocols=("graphql-transport-ws", "graphql-ws"),
            connection_init_wait_timeout=timedelta(seconds=services.limits.sign_in_wait_seconds),
            max_subscriptions_per_connection=None,  # sockets.py enforces it, with an error code
            keep_alive=True,
            keep_alive_interval=15,
            # Any origin may connect with a token. `HttpClient` checks the origin for the cookie.
            allowed_origins=["*"],
        )
        self._services = services
        self._over_http = HttpOperations(schema)
        self._graphiql = graphiql
        self._trusted_origins = allowed_origins

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        client = HttpClient(self._services, HTTPConnection(scope), self._trusted_origins)
        scope[CLIENT] = client
        with closing(client), suppress(ClientDisconnect):
            if scope["type"] == "websocket":
                await self._serve_socket(WebSocket(scope, receive, send))
                return
            body = limited(receive, self._services.limits.max_request_bytes)
            response = await self._respond(Request(scope, body), client)
            response.headers.setdefault("cache-control", "no-store")
            await response(scope, receive, send)

    async def _respond(self, request: Request, client: HttpClient) -> Response:
        try:
            await client.admit()
            if _wants_page(request):
                return await self._graphiql.page()
            return await self._over_http.respond(request, client)
        except HTTPException as error:
            return refusal(BadInputError(error.reason), error.status_code)
        except ClientDisconnect:
            raise
        except Exception as error:
            return refusal(error)

    async def _serve_socket(self, socket: WebSocket) -> None:
        try:
            await self.run(socket)
        except Exception as error:
            if not (isinstance(error, RateLimitedError) or is_transient(error)):
                raise
            cause = formatted(error)
            with suppress(RuntimeError, WebSocketDisconnect):
                await socket.close(
                    TRY_AGAIN_LATER, f"{cause['extensions']['reason']}: {cause['message']}"
                )

    async def get_context(
        self, request: Request | WebSocket, response: Response | WebSocket
    ) -> HttpClient:
        client: HttpClient = request.scope[CLIENT]
        return client

    async def on_ws_connect(self, context: HttpClient) -> UnsetType:
        await context.admit()
        try:
            await context.authenticate()
        except UnauthenticatedError as error:
            raise ConnectionRejectionError(dict(formatted(error))) from error
        context.count_as_socket()
        return UNSET  # type: ignore[no-any-return]

    def decode_json(self, data: str | bytes) -> object:
        try:
            return json.loads(data)
        except (ValueError, RecursionError) as error:
            raise json.JSONDecodeError(str(error), "", 0) from error

    def encode_json(self, data: object) -> str:
        return encode_json(data)


def _wants_page(request: Request) -> bool:
    accept = request.headers.get("accept", "")
    has_operation = request.query_params.keys() & {"query", "extensions", "documentId"}
    return (
        request.method == "GET" and not has_operation and ("text/html" in accept or "*/*" in accept)
    )
