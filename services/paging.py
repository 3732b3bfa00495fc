"""Keyset paging, for every list that grows."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from tortoise.models import Model
from tortoise.queryset import QuerySet

from services.cursors import decode_cursor, decode_position, encode_cursor, invalid_cursor
from services.errors import BadInputError

Row = TypeVar("Row", bound=Model)

DEFAULT_PAGE_SIZE = 50
MAX_PAGE_SIZE = 200


@dataclass(frozen=True)
class PageRequest:
    first: int | None = None
    after: str | None = None
    last: int | None = None
    before: str | None = None

    def size(self) -> int:
        if self.first is not None and self.last is not None:
            raise BadInputError("Pass `first` or `last`, not both.", field="last")
        field, size = ("first", self.first) if self.last is None else ("last", self.last)
        if size is not None and not 0 <= size <= MAX_PAGE_SIZE:
            raise BadInputError(f"`{field}` must be from 0 to {MAX_PAGE_SIZE}.", field=field)
        return DEFAULT_PAGE_SIZE if size is None else size


@dataclass(frozen=True)
class Edge(Generic[Row]):
    cursor: str
    node: Row


@dataclass(frozen=True)
class Page(Generic[Row]):
    edges: list[Edge[Row]]
    has_next_page: bool
    has_previous_page: bool
    count: Callable[[], Awaitable[int]]


async def paginate(
    rows: QuerySet[Row], request: PageRequest, *, key: str = "id", descending: bool = False
) -> Page[Row]:
    """Read one page in the order of `key`, a column that is unique among `rows`."""
    size = request.size()
    scope = rows.model.__name__
    later, earlier = ("lt", "gt") if descending else ("gt", "lt")
    bounds: dict[str, Any] = {}
    if request.after is not None:
        bounds[f"{key}__{later}"] = _decode_key(scope, key, request.after, "after")
    if request.before is not None:
        bounds[f"{key}__{earlier}"] = _decode_key(scope, key, request.before, "before")

    from_end = request.last is not None or (request.before is not None and request.first is None)
    order = key if descending == from_end else f"-{key}"
    fetched = await rows.filter(**bounds).order_by(order).limit(size + 1)
    has_more = len(fetched) > size
    nodes = fetched[:size][::-1] if from_end else fetched[:size]
    return Page(
        edges=[Edge(encode_cursor(scope, getattr(node, key)), node) for node in nodes],
        has_next_page=request.before is not None or (has_more and not from_end),
        has_previous_page=request.after is not None or (has_more and from_end),
        count=rows.count,
    )


def _decode_key(scope: str, key: str, cursor: str, field: str) -> str | int:
    if key == "id":
        return decode_cursor(scope, cursor, field)
    position = decode_position(scope, cursor, field)
    if position >= 2**63:
        raise invalid_cursor(field)
    return position
