"""Reads the operations in an HTTP request, and refuses the protocols that Roost does not speak."""

import json
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from cross_web import HTTPException
from graphql import GraphQLError, OperationType, get_operation_ast, parse
from starlette.requests import Request

from resolvers.common.documents import CACHED_DOCUMENTS, MAX_CACHED_LENGTH, MAX_TOKENS
from roost.http.persisted_queries import PersistedQueries
from services.common.errors import BadInputError
from services.common.loose_json import Json

MAX_BATCH_LENGTH = 100

_TYPES = {"query": str, "operationName": str, "variables": dict, "extensions": dict}
_ONE_CONNECTION = (
    "Roost has no single-connection mode for server-sent events. Turn `singleConnection` off, or "
    "use a WebSocket for many subscriptions."
)
_UPLOADS = (
    "Roost takes no GraphQL multipart uploads. Post files to /sessions/{id}/files, and pass their "
    "ids to `sendMessage` as `fileIds`."
)


@dataclass(frozen=True)
class Operation:
    """An operation's document, its variables, and its name if the document has several."""

    query: str
    variables: dict[str, Any] | None
    name: str | None

    @property
    def is_subscription(self) -> bool:
        is_short = len(self.query) + len(self.name or "") <= MAX_CACHED_LENGTH
        check = _is_subscription if is_short else _is_subscription.__wrapped__
        return "subscription" in self.query and check(self.query, self.name)


async def read_payload(request: Request) -> dict[str, Any] | list[object]:
    """Return one operation's fields, or a batch."""
    if request.method == "PUT" or "x-graphql-event-stream-token" in request.headers:
        raise HTTPException(405, _ONE_CONNECTION)
    if request.method == "GET":
        fields: dict[str, Any] = {k: v for k, v in request.query_params.items() if v}
        return fields | {k: _parse(fields[k]) for k in ("variables", "extensions") if k in fields}
    if request.method != "POST":
        raise HTTPException(405, "Send an operation by GET or POST.")
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if media_type == "multipart/form-data":
        raise BadInputError(_UPLOADS, reason="NOT_SUPPORTED")
    if media_type != "application/json":  # which no page can send elsewhere without asking
        raise BadInputError("Send the operation as JSON, with `Content-Type: application/json`.")
    payload = _parse(await request.body())
    if isinstance(payload, list) and len(payload) > MAX_BATCH_LENGTH:
        raise BadInputError(
            f"A batch may have {MAX_BATCH_LENGTH} operations at most.", reason="BATCH_LIMIT"
        )
    if isinstance(payload, dict) or (isinstance(payload, list) and payload):
        return payload
    raise BadInputError("Send a JSON object, or a list of them.")


def operation_in(fields: object, persisted: PersistedQueries) -> Operation:
    if not isinstance(fields, dict):
        raise BadInputError("Each operation must be a JSON object.")
    for name, kind in _TYPES.items():
        if not isinstance(fields.get(name), kind | None):
            raise BadInputError(f"`{name}` must be {'a string' if kind is str else 'an object'}.")
    query = fields.get("query")
    if extension := Json(fields)["extensions"]["persistedQuery"]:
        query = persisted.resolve(query, extension)
    elif not query and fields.keys() & {"documentId", "doc_id", "id"}:
        raise BadInputError(
            "Roost keeps no documents by id. Send `query`, or use automatic persisted queries.",
            reason="NOT_SUPPORTED",
        )
    if not query:
        raise BadInputError("The request has no `query`.")
    return Operation(query, fields.get("variables"), fields.get("operationName"))


def _parse(text: str | bytes) -> object:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise BadInputError("The request is not valid JSON.") from None


@lru_cache(maxsize=CACHED_DOCUMENTS)
def _is_subscription(query: str, name: str | None) -> bool:
    try:
        operation = get_operation_ast(parse(query, no_location=True, max_tokens=MAX_TOKENS), name)
    except (GraphQLError, RecursionError):  # executing it reports the error
        return False
    return operation is not None and operation.operation is OperationType.SUBSCRIPTION
