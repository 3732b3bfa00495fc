"""Makes a session's `eventCursor` and its messages agree, by reading both at one position."""

from typing import Any

from graphql import OperationType

from schema.common.context import Info


async def event_head(info: Info, session_id: str) -> int:
    """The same position throughout a query, one mutation's result, or one event's."""
    scope: Any = info.root_value  # the event, in a subscription
    if info.operation.operation is OperationType.MUTATION:
        scope = info.path
        while scope.prev:
            scope = scope.prev
    return await info.context.event_head(session_id, scope)


async def as_of(info: Info, session_id: str) -> int | None:
    """The position to read messages at, or None if the operation reads no cursor to agree with."""
    source = info.operation.loc.source.body if info.operation.loc else "eventCursor"
    return await event_head(info, session_id) if "eventCursor" in source else None
