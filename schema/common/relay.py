"""`Node`, and the connection type of every list that grows."""

from typing import Annotated, Any, ClassVar

import strawberry
from strawberry import Parent

from schema.common.describe import arg, field, resolver
from services.storage.paging import DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE, Page

First = Annotated[
    int | None,
    arg(f"How many from the start: {DEFAULT_PAGE_SIZE} by default, {MAX_PAGE_SIZE} at most."),
]
After = Annotated[str | None, arg("Only items after this cursor.")]
Last = Annotated[int | None, arg(f"How many from the end: {MAX_PAGE_SIZE} at most.")]
Before = Annotated[str | None, arg("Only items before this cursor.")]


@strawberry.interface(description="An entity that `node` can fetch by its id.")
class Node:
    row_type: ClassVar[type]

    id: strawberry.ID = field("Opaque, with a prefix that names the type.")

    @classmethod
    def is_type_of(cls, row: object, _: object) -> bool:
        return isinstance(row, cls.row_type)


@strawberry.type(description="Where a page lies in its list.")
class PageInfo:
    has_next_page: bool = field("Whether items follow this page.")
    has_previous_page: bool = field("Whether items come before this page.")

    @resolver()
    @staticmethod
    def start_cursor(page: Parent[Page[Any]]) -> str | None:
        """The first item's cursor, to pass as `before`."""
        return page.edges[0].cursor if page.edges else None

    @resolver()
    @staticmethod
    def end_cursor(page: Parent[Page[Any]]) -> str | None:
        """The last item's cursor, to pass as `after`."""
        return page.edges[-1].cursor if page.edges else None


def connection_of(item: Any) -> Any:
    name = item.__name__

    @strawberry.type(name=f"{name}Edge", description="An item, and its place in the list.")
    class Edge:
        cursor: str = field("Pass it as `after` or `before` to go on from this item.")
        node: Any = field("The item.", item)

    @strawberry.type(name=f"{name}Connection", description=f"A page of a list of `{name}`.")
    class Connection:
        edges: list[Edge] = field("The items with their cursors.")

        @resolver(list[item])
        @staticmethod
        def nodes(page: Parent[Page[Any]]) -> list[Any]:
            """The items alone."""
            return [edge.node for edge in page.edges]

        @resolver(PageInfo)
        @staticmethod
        def page_info(page: Parent[Page[Any]]) -> Page[Any]:
            """How to get the pages around this one."""
            return page

        @resolver()
        @staticmethod
        async def total_count(page: Parent[Page[Any]]) -> int:
            """How many items all the pages hold."""
            return await page.count()

    return Connection
