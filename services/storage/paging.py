"""Keyset paging, for every list that grows."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Generic, TypeVar

from tortoise.expressions import Q
from tortoise.models import Model
from tortoise.queryset import QuerySet

from models.base import ID_LENGTH
from services.common.errors import BadInputError
from services.storage.cursors import decode_cursor, decode_position, encode_cursor, invalid_cursor

Row = TypeVar("Row", bound=Model)
Item = TypeVar("Item")

DEFAULT_PAGE_SIZE = 50
MAX_PAGE_SIZE = 200


@dataclass(frozen=True)
class PageRequest:
    """The Relay paging arguments of one request."""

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

    @property
    def is_from_end(self) -> bool:
        return self.last is not None or (self.before is not None and self.first is None)

    def page_of(
        self,
        fetched: Sequence[Item],
        cursor_of: Callable[[Item], str],
        count: Callable[[], Awaitable[int]],
    ) -> "Page[Item]":
        """Build a page from the items between the cursors.

        `fetched` is in the direction of paging, with one extra item if there are more.
        """
        nodes, has_more = fetched[: self.size()], len(fetched) > self.size()
        return Page(
            [Edge(cursor_of(node), node) for node in (nodes[::-1] if self.is_from_end else nodes)],
            has_next_page=self.before is not None or (has_more and not self.is_from_end),
            has_previous_page=self.after is not None or (has_more and self.is_from_end),
            count=count,
        )


@dataclass(frozen=True)
class Edge(Generic[Item]):
    """An item of a page, with its cursor."""

    cursor: str
    node: Item


@dataclass(frozen=True)
class Page(Generic[Item]):
    """One page of a list. `count` gives the length of the whole list, on demand."""

    edges: list[Edge[Item]]
    has_next_page: bool
    has_previous_page: bool
    count: Callable[[], Awaitable[int]]


async def paginate(
    rows: QuerySet[Row], request: PageRequest, *, key: str = "id", descending: bool = False
) -> Page[Row]:
    """Read one page in the order of `key`: a time, or a column that is unique among `rows`."""
    size = request.size()
    order = _Order(rows.model, key)
    later, earlier = ("lt", "gt") if descending else ("gt", "lt")
    bounds = []
    if request.after is not None:
        bounds.append(order.beyond(request.after, later, "after"))
    if request.before is not None:
        bounds.append(order.beyond(request.before, earlier, "before"))

    sign = "" if descending == request.is_from_end else "-"
    ordered = rows.filter(*bounds).order_by(*(sign + column for column in order.columns))
    return request.page_of(await ordered.limit(size + 1), order.cursor_of, rows.count)


def paginate_by_name(items: Mapping[str, Item], request: PageRequest) -> Page[Item]:
    """Read one page of an in-memory mapping, in the order of its keys."""
    names = sorted(items, reverse=request.is_from_end)
    if request.after is not None:
        after = decode_cursor("name", request.after, "after")
        names = [name for name in names if name > after]
    if request.before is not None:
        before = decode_cursor("name", request.before, "before")
        names = [name for name in names if name < before]

    async def count() -> int:
        return len(items)

    page = request.page_of(names, lambda name: encode_cursor("name", name), count)
    edges = [Edge(edge.cursor, items[edge.node]) for edge in page.edges]
    return Page(edges, page.has_next_page, page.has_previous_page, count)


class _Order:
    """A list's order, and its cursors. Rows with the same time are in the order of their ids."""

    def __init__(self, model: type[Model], key: str) -> None:
        self._scope = model.__name__
        self._key = key
        self._type = model._meta.fields_map[key].field_type
        self.columns = (key, "id") if self._type is datetime else (key,)

    def cursor_of(self, row: Model) -> str:
        value = getattr(row, self._key)
        if self._type is datetime:
            value = f"{value.isoformat()} {row.pk}"
        return encode_cursor(self._scope, value)

    def beyond(self, cursor: str, comparison: str, field: str) -> Q:
        if self._type is int:
            position = decode_position(self._scope, cursor, field)
            if position >= 2**63:
                raise invalid_cursor(field)
            return _where(self._key, comparison, position)
        time, _, row_id = decode_cursor(self._scope, cursor, field).rpartition(" ")
        if len(row_id) > ID_LENGTH:
            raise invalid_cursor(field)
        if self._type is not datetime:
            return _where(self._key, comparison, row_id)
        try:
            at = datetime.fromisoformat(time).astimezone(UTC)
        except (ValueError, OverflowError):
            raise invalid_cursor(field) from None
        return _where(self._key, f"{comparison}e", at) & (
            _where(self._key, comparison, at) | _where("id", comparison, row_id)
        )


def _where(column: str, comparison: str, value: object) -> Q:
    condition: dict[str, Any] = {f"{column}__{comparison}": value}
    return Q(**condition)
