"""The arguments that sort and filter lists."""

from enum import Enum
from typing import Annotated, Any, TypeVar

import strawberry

from schema.common.describe import arg, describe_enum
from services.common.errors import BadInputError
from services.storage.ordering import Order, SortKey

T = TypeVar("T")

ORDER_BY = arg(
    "Another order than the default. A cursor works only in the order that it came from."
)
ANY_OF = arg("Only those with one of these. An empty list is no filter.")
ONE_STATUS = strawberry.argument(description="Only these.", deprecation_reason="Use `statuses`.")

CREATED_AT: tuple[SortKey, str] = "id", "the time of creation"
UPDATED_AT: tuple[SortKey, str] = "updated_at", "`updatedAt`"


def search_in(fields: str) -> Any:
    return arg(f"Only those with each of these words in {fields}. Case and accents are ignored.")


def orders_of(type_name: str, **keys: tuple[SortKey, str]) -> Any:
    """Publish an enum with an ascending and a descending order for each key and its description."""
    orders, descriptions = {}, {}
    for name, (key, about) in keys.items():
        for suffix, direction in (("ASC", "Ascending"), ("DESC", "Descending")):
            orders[f"{name}_{suffix}"] = Order(key, descending=suffix == "DESC")
            descriptions[f"{name}_{suffix}"] = f"{direction} by {about}."
    enum: Any = Enum(f"{type_name}Order", orders)  # type: ignore[misc]
    describe_enum(enum, f"An order for a list of `{type_name}`.", **descriptions)
    return Annotated[enum | None, ORDER_BY]


def order_of(chosen: Enum | None) -> Order | None:
    return chosen.value if chosen else None


def any_of(
    one: T | None, several: list[T] | None, names: tuple[str, str] = ("status", "statuses")
) -> list[T] | None:
    """Merge a filter's deprecated argument with the list that replaces it."""
    if one is not None and several:
        raise BadInputError(f"Pass `{names[0]}` or `{names[1]}`, not both.", field=names[1])
    if one is not None:
        return [one]
    return list(dict.fromkeys(several)) if several else None
