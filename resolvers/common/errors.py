"""Gives every GraphQL error a code, and masks those that callers were not meant to read."""

import secrets

import structlog
from graphql import GraphQLError
from strawberry.exceptions import MissingQueryError
from strawberry.schema.exceptions import CannotGetOperationTypeError, InvalidOperationTypeError

from services.common.errors import BadInputError, RoostError, as_unavailable, is_transient

log = structlog.get_logger()

_MISUSES = (
    CannotGetOperationTypeError,
    InvalidOperationTypeError,
    MissingQueryError,
    RecursionError,  # from the parser
)


def extensions_of(error: RoostError) -> dict[str, object]:
    extensions = {
        "code": error.code,
        "reason": error.reason,
        "field": error.field,
        **error.details,
    }
    return {name: value for name, value in extensions.items() if value is not None}


def classify(error: GraphQLError) -> None:
    if "code" in (error.extensions or {}):
        return
    cause: Exception | None = error
    while isinstance(cause, GraphQLError):
        cause = cause.original_error
    if isinstance(cause, RoostError):
        error.extensions = extensions_of(cause)
    elif cause and is_transient(cause):
        log.warning("operation interrupted", path=error.path, cause=repr(cause))
        outage = as_unavailable(cause)
        error.message, error.extensions = str(outage), extensions_of(outage)
    elif error.path is None and (cause is None or error.nodes or isinstance(cause, _MISUSES)):
        error.extensions = {"code": BadInputError.code}  # in the document or its variables
    else:
        error_id = secrets.token_hex(6)
        log.error("unexpected error", error_id=error_id, path=error.path, exc_info=cause or error)
        error.message = f"Something went wrong in Roost. Its log has the details under {error_id}."
        error.extensions = {"code": "INTERNAL", "errorId": error_id}
