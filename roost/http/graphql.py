"""`/graphql`, over HTTP, SSE and both WebSocket protocols."""

import json
from collections.abc import Callable, Collection, Sequence
from datetime import timedelta
from typing import Any

import orjson
from cross_web import AsyncHTTPRequestAdapter, HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import Message, Receive, Scope, Send
from starlette.websockets import WebSocket
from strawberry.asgi import GraphQL
from strawberry.exceptions import ConnectionRejectionError, MissingQueryError
from strawberry.extensions import SchemaExtension
from strawberry.http import GraphQLHTTPResponse, GraphQLRequestData
from strawberry.schema.exceptions import CannotGetOperationTypeError, InvalidOperationTypeError
from strawberry.types import ExecutionResult
from strawberry.types.graphql import OperationType
from strawberry.types.unset import UNSET, UnsetType

from resolvers.errors import extensions_of
from resolvers.root import build_schema
from roost.http.client import HttpClient
from roost.http.graphiql.page import Graphiql
from roost.http.sockets import Socket, TransportHandler
from services.errors import BadInputError, RoostError, TooLargeError, UnauthenticatedError
from services.registry import Services

MAX_REQUEST_BYTES = 8 << 20  # a prompt of 1 MiB can take six times that once escaped
SECONDS_TO_AUTHENTICATE = 10
GRAPHQL_RESPONSE = "application/graphql-response+json"


class GraphqlEndpoint(GraphQL[HttpClient, None]):
    websocket_adapter_class = Socket
    graphql_transport_ws_handler_class = TransportHandler

    def __init__(
        self,
        services: Services,
        graphiql: Graphiql,
        allowed_origins: Collection[str],
        observers: Sequence[Callable[[], SchemaExtension]] = (),
    ) -> None:
        super().__init__(
            build_schema(observers),
            subscription_protocols=("graphql-transport-ws", "graphql-ws", "graphql-sse"),
            connection_init_wait_timeout=timedelta(seconds=SECONDS_TO_AUTHENTICATE),
            keep_alive=True,
            keep_alive_interval=15,
            # A page elsewhere may connect with a token. `HttpClient` keeps the cookie from it.
            allowed_origins=["*"],
        )
        self._services = services
        self._graphiql = graphiql
        self._trusted_origins = allowed_origins

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await super().__call__(scope, receive, send)
            return
        request = Request(scope, _limited(receive))
        try:
            response = await self.run(request)
        except HTTPException as error:
            response = _refusal(error.status_code, BadInputError(error.reason))
        except TooLargeError as error:
            response = _refusal(413, error)
        except ClientDisconnect:
            return
        response.headers.setdefault("cache-control", "no-store")
        await response(scope, receive, send)

    async def get_context(
        self, request: Request | WebSocket, response: Response | WebSocket
    ) -> HttpClient:
        cookie_jar = response if isinstance(response, Response) else None
        return HttpClient(self._services, request, self._trusted_origins, cookie_jar)

    async def on_ws_connect(self, context: HttpClient) -> UnsetType:
        try:
            await context.authenticate()
        except UnauthenticatedError as error:
            raise ConnectionRejectionError(_formatted(error)) from error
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


def _limited(receive: Receive) -> Receive:
    received = 0

    async def receive_within_limit() -> Message:
        nonlocal received
        message = await receive()
        received += len(message.get("body", b""))
        if received > MAX_REQUEST_BYTES:
            raise TooLargeError(f"A request may have {MAX_REQUEST_BYTES >> 20} MiB at most.")
        return message

    return receive_within_limit


def _formatted(error: RoostError) -> dict[str, object]:
    return {"message": str(error), "extensions": extensions_of(error)}


def _refusal(status: int, error: RoostError) -> Response:
    body = json.dumps({"errors": [_formatted(error)]})
    headers = {"allow": "GET, POST"} if status == 405 else None
    return Response(body, status, headers, media_type="application/json")
