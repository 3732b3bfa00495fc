"""Keyset paging, for every list that grows."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

from pypika_tortoise.context import SqlContext
from tortoise.expressions import RawSQL, Subquery
from tortoise.functions import Count
from tortoise.models import Model
from tortoise.queryset import AwaitableQuery, QuerySet

from services.common.errors import BadInputError
from services.storage.cursors import decode_cursor, encode_cursor
from services.storage.ordering import Keyset, Order

Row = TypeVar("Row", bound=Model)
Item = TypeVar("Item")

DEFAULT_PAGE_SIZE = 50
MAX_PAGE_SIZE = 200


@dataclass(frozen=True)
class PageRequest:
    """The Relay paging arguments of one request, and its order unless that is the default."""

    first: int | None = None
    after: str | None = None
    last: int | None = None
    before: str | None = None
    order: Order | None = None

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
    """Read one page in the request's order, or else in that of `key`.

    `key` is a time, or a column that is unique among `rows`.
    """
    size, keyset = request.size(), _keyset(rows, request, Order(key, descending))
    between = keyset.between(rows, request.after, request.before)
    fetched = await keyset.sorted(between, from_end=request.is_from_end).limit(size + 1)
    return request.page_of(fetched, keyset.cursor_of, rows.count)


async def paginate_each(
    rows: QuerySet[Row],
    parent_column: str,
    parent_ids: Sequence[str],
    request: PageRequest,
    *,
    key: str = "id",
    descending: bool = False,
) -> dict[str, Page[Row]]:
    """Read a page for each parent as `paginate` would, in one query, and count in one more."""
    size, keyset = request.size(), _keyset(rows, request, Order(key, descending))
    rows = rows.filter(**{f"{parent_column}__in": list(parent_ids)})
    parent = f'"{rows.model._meta.db_table}"."{parent_column}"'
    order = keyset.order_sql(from_end=request.is_from_end)
    place: Any = RawSQL(f"ROW_NUMBER() OVER (PARTITION BY {parent} ORDER BY {order})")
    numbered = keyset.between(rows, request.after, request.before).annotate(place=place)
    leading = rows.model.filter(id__in=_UpToPlace(numbered.values("id", "place"), size + 1))
    fetched: dict[str, list[Row]] = {parent_id: [] for parent_id in parent_ids}
    for row in await keyset.sorted(keyset.with_key(leading), from_end=request.is_from_end):
        fetched[getattr(row, parent_column)].append(row)

    counts: dict[str, int] | None = None
    counting = asyncio.Lock()

    async def count(parent_id: str) -> int:
        nonlocal counts
        async with counting:
            if counts is None:
                groups = rows.annotate(count=Count("id")).group_by(parent_column)
                counts = dict(await groups.values_list(parent_column, "count"))
        return counts.get(parent_id, 0)

    return {
        parent_id: request.page_of(own, keyset.cursor_of, partial(count, parent_id))
        for parent_id, own in fetched.items()
    }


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


def _keyset(rows: QuerySet[Row], request: PageRequest, default: Order) -> Keyset[Row]:
    order = request.order or default
    return Keyset(rows.model, order, is_default=order == default)


class _UpToPlace(Subquery):
    """The ids of a query's rows whose `place` is at most a number."""

    def __init__(self, query: AwaitableQuery[Any], last: int) -> None:
        super().__init__(query)
        self._last = last

    def get_sql(self, ctx: SqlContext) -> str:
        numbered = super().get_sql(ctx.copy(subquery=True))
        return f'(SELECT "id" FROM {numbered} AS "numbered" WHERE "place" <= {self._last})'
