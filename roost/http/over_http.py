"""Answers GraphQL over HTTP: one operation, a batch of them, or a subscription as a stream."""

import json
from collections.abc import AsyncGenerator
from contextlib import aclosing
from dataclasses import dataclass, field
from typing import Any

import orjson
import strawberry
from cross_web import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from strawberry.http import process_result
from strawberry.schema.exceptions import CannotGetOperationTypeError, InvalidOperationTypeError
from strawberry.types import ExecutionResult
from strawberry.types.graphql import OperationType

from resolvers.common.documents import measured_together
from roost.http.client import HttpClient
from roost.http.negotiation import MediaType, negotiate
from roost.http.operations import Operation, operation_in, read_payload
from roost.http.persisted_queries import PersistedQueries, PersistedQueryNotFoundError
from roost.http.refusals import formatted
from roost.http.streams import as_event_stream, streamed
from services.common.errors import BadInputError, RoostError

Body = dict[str, Any]

_HOW_TO_SUBSCRIBE = (
    "Subscribe over a WebSocket, or in a request of its own with `Accept: text/event-stream`."
)


@dataclass(frozen=True)
class HttpOperations:
    """Runs the operations of a request, and encodes their results as its client asks."""

    schema: strawberry.Schema
    persisted: PersistedQueries = field(default_factory=PersistedQueries)

    async def respond(self, request: Request, client: HttpClient) -> Response:
        client.response = cookies = Response()
        response = await self._respond(request, client)
        response.raw_headers += (pair for pair in cookies.raw_headers if pair[0] == b"set-cookie")
        return response

    async def _respond(self, request: Request, client: HttpClient) -> Response:
        accepted = negotiate(request.headers.get("accept", ""))
        payload = await read_payload(request)
        if isinstance(payload, list):
            bodies = await self._run_batch(payload, client)
            return Response(encode_json(bodies), media_type=f"{MediaType.JSON}; charset=utf-8")
        try:
            operation = operation_in(payload, self.persisted)
            if accepted.for_subscription and operation.is_subscription:
                client.count_as_socket()
                return streamed(self._results_of(operation, client), accepted.for_subscription)
            body = await self._run(operation, client, may_mutate=request.method == "POST")
            is_refused = "data" not in body and accepted.for_result is MediaType.GRAPHQL_RESPONSE
        except PersistedQueryNotFoundError as error:  # an ordinary step, and no failure
            body, is_refused = {"errors": [formatted(error)]}, False
        if accepted.for_result is MediaType.EVENT_STREAM:
            return as_event_stream(encode_json(body))
        media_type = f"{accepted.for_result}; charset=utf-8"
        return Response(encode_json(body), 400 if is_refused else 200, media_type=media_type)

    async def _run_batch(self, payload: list[object], client: HttpClient) -> list[Body]:
        """Run the operations in order. Each counts as a request, and their sizes add up."""
        for _ in payload[1:]:
            client.services.rate_limits.count_request(client.caller)
        bodies: list[Body] = []
        with measured_together():
            for fields in payload:
                try:
                    operation = operation_in(fields, self.persisted)
                    bodies.append(await self._run(operation, client, may_mutate=True))
                except RoostError as error:
                    bodies.append({"errors": [formatted(error)]})
        return bodies

    async def _run(self, operation: Operation, client: HttpClient, *, may_mutate: bool) -> Body:
        try:
            result = await self.schema.execute(
                operation.query,
                variable_values=operation.variables,
                context_value=client,
                operation_name=operation.name,
                allowed_operation_types=[OperationType.QUERY]
                + [OperationType.MUTATION] * may_mutate,
            )
        except InvalidOperationTypeError as error:
            if error.operation_type is OperationType.MUTATION:
                raise HTTPException(405, "Send a mutation by POST.") from error
            raise BadInputError(_HOW_TO_SUBSCRIBE) from error
        except CannotGetOperationTypeError as error:
            raise BadInputError(error.as_http_error_reason()) from error
        return _body_of(result)

    async def _results_of(self, operation: Operation, client: HttpClient) -> AsyncGenerator[str]:
        results: Any = await self.schema.subscribe(
            operation.query, operation.variables, client, operation_name=operation.name
        )
        async with aclosing(results):
            async for result in results:
                yield encode_json(_body_of(result))


def _body_of(result: ExecutionResult) -> Body:
    body: Body = dict(process_result(result))
    if result.data is None and not any(error.path for error in result.errors or ()):
        del body["data"]  # the request was refused before it ran
    return body


def encode_json(data: object) -> str:
    try:
        return orjson.dumps(data).decode()
    except TypeError:  # an error message can quote half a surrogate pair from the request
        return json.dumps(data)
