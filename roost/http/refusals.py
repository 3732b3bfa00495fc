"""Formats errors from outside an operation as GraphQL errors, with an HTTP status."""

import json

from graphql import GraphQLError, GraphQLFormattedError
from starlette.responses import Response

from resolvers.common.errors import classify

_STATUSES = {
    "BAD_USER_INPUT": 400,
    "UNAUTHENTICATED": 401,
    "FORBIDDEN": 403,
    "NOT_FOUND": 404,
    "CONFLICT": 409,
    "PAYLOAD_TOO_LARGE": 413,
    "RATE_LIMITED": 429,
    "QUOTA_EXCEEDED": 429,
    "UNAVAILABLE": 503,
}
_HEADERS = {401: {"www-authenticate": "Bearer"}, 405: {"allow": "GET, POST"}}


def formatted(cause: Exception) -> GraphQLFormattedError:
    error = GraphQLError(str(cause), original_error=cause)
    classify(error)
    return error.formatted


def status_of(error: GraphQLFormattedError) -> int:
    return _STATUSES.get(error["extensions"]["code"], 500)


def refusal(cause: Exception, status: int | None = None) -> Response:
    error = formatted(cause)
    extensions = error["extensions"]
    status = status or status_of(error)
    headers = {"cache-control": "no-store"} | _HEADERS.get(status, {})
    if status in (429, 503):
        headers["retry-after"] = str(extensions.get("retryAfter", 1))
    return Response(json.dumps({"errors": [error]}), status, headers, "application/json")
