"""`/graphql`, over HTTP, SSE and both WebSocket protocols."""

import json
from collections.abc import Callable, Collection, Sequence
from contextlib import closing, suppress
from datetime import timedelta
from typing import Any

import orjson
from cross_web import AsyncHTTPRequestAdapter, HTTPException
from starlette.requests import ClientDisconnect, HTTPConnection, Request
from starlette.responses import Response, StreamingResponse
from starlette.types import Receive, Scope, Send
from starlette.websockets import WebSocket, WebSocketDisconnect
from strawberry.asgi import GraphQL
from strawberry.exceptions import ConnectionRejectionError, MissingQueryError
from strawberry.extensions import SchemaExtension
from strawberry.http import GraphQLHTTPResponse, GraphQLRequestData
from strawberry.schema.exceptions import CannotGetOperationTypeError, InvalidOperationTypeError
from strawberry.types import ExecutionResult
from strawberry.types.graphql import OperationType
from strawberry.types.unset import UNSET, UnsetType

from resolvers.root import build_schema
from roost.http.body import limited
from roost.http.client import HttpClient
from roost.http.graphiql.page import Graphiql
from roost.http.internals import FastLegacyHandler, FastTransportHandler, speed_up
from roost.http.refusals import formatted, refusal
from roost.http.sockets import LegacyHandler, Socket, TransportHandler
from services.common.errors import (
    BadInputError,
    RateLimitedError,
    UnauthenticatedError,
    is_transient,
)
from services.registry import Services

GRAPHQL_RESPONSE = "application/graphql-response+json"
CLIENT = "roost.client"
TRY_AGAIN_LATER = 1013


class GraphqlEndpoint(GraphQL[HttpClient, None]):
    """Strawberry's ASGI app, with Roost's sign-in, limits and error format."""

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
            subscription_protocols=("graphql-transport-ws", "graphql-ws", "graphql-sse"),
            connection_init_wait_timeout=timedelta(seconds=services.limits.sign_in_wait_seconds),
            max_subscriptions_per_connection=None,  # sockets.py enforces it, with an error code
            keep_alive=True,
            keep_alive_interval=15,
            # Any origin may connect with a token. `HttpClient` checks the origin for the cookie.
            allowed_origins=["*"],
        )
        self._services = services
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
            response = await self.run(request)
            if isinstance(response, StreamingResponse):
                client.count_as_socket()
            return response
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
        client.response = response if isinstance(response, Response) else None
        return client

    async def on_ws_connect(self, context: HttpClient) -> UnsetType:
        await context.admit()
        try:
            await context.authenticate()
        except UnauthenticatedError as error:
            raise ConnectionRejectionError(dict(formatted(error))) from error
        context.count_as_socket()
        return UNSET  # type: ignore[no-any-return]

    async def render_graphql_ide(self, request: Request) -> Response:
        return await self._graphiql.page()

    async def get_sub_response(self, request: Request | WebSocket) -> Response:
        response = await super().get_sub_response(request)
        wants_new_type = GRAPHQL_RESPONSE in request.headers.get("accept", "")
        response.media_type = GRAPHQL_RESPONSE if wants_new_type else "application/json"
        return response

    async def execute_single(
        self,
        request: Request,
        request_adapter: AsyncHTTPRequestAdapter,
        sub_response: Response,
        context: HttpClient,
        root_value: None,
        request_data: GraphQLRequestData,
    ) -> ExecutionResult:
        may_mutate = request.method == "POST"
        try:
            return await self.schema.execute(
                request_data.query,
                variable_values=request_data.variables,
                context_value=context,
                operation_name=request_data.operation_name,
                allowed_operation_types=[OperationType.QUERY]
                + [OperationType.MUTATION] * may_mutate,
            )
        except InvalidOperationTypeError as error:
            if error.operation_type is OperationType.MUTATION:
                raise HTTPException(405, "Send a mutation by POST.") from error
            advice = "Subscribe over a WebSocket, or with `Accept: text/event-stream`."
            raise HTTPException(400, advice) from error
        except CannotGetOperationTypeError as error:
            raise HTTPException(400, error.as_http_error_reason()) from error
        except MissingQueryError as error:
            raise HTTPException(400, "The request has no `query`.") from error

    async def process_result(
        self, request: Request, result: ExecutionResult
    ) -> GraphQLHTTPResponse:
        body = await super().process_result(request, result)
        if result.data is None and not any(error.path for error in result.errors or ()):
            del body["data"]  # the request was refused before it ran
        return body

    def create_response(self, response_data: Any, sub_response: Response) -> Response:
        is_refused = "data" not in response_data and sub_response.media_type == GRAPHQL_RESPONSE
        response = Response(
            self.encode_json(response_data),
            status_code=400 if is_refused else 200,
            media_type=f"{sub_response.media_type}; charset=utf-8",
        )
        response.raw_headers.extend(sub_response.raw_headers)
        return response

    def parse_json(self, data: str | bytes) -> Any:
        value = super().parse_json(data)
        if not isinstance(value, dict | None) or (value is None and isinstance(data, bytes)):
            raise HTTPException(400, "Send one JSON object.")
        if (
            value
            and isinstance(data, bytes)
            and not isinstance(value.get("operationName"), str | None)
        ):
            raise HTTPException(400, "`operationName` must be a string.")
        return value

    def decode_json(self, data: str | bytes) -> object:
        try:
            return json.loads(data)
        except (ValueError, RecursionError) as error:
            raise json.JSONDecodeError(str(error), "", 0) from error

    def encode_json(self, data: object) -> str:
        try:
            return orjson.dumps(data).decode()
        except TypeError:  # an error message can quote half a surrogate pair from the request
            return json.dumps(data)
