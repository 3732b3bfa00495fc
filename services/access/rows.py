"""Finding rows, within what the actor may see."""

import re
from collections.abc import Awaitable, Callable, Sequence
from functools import cache
from typing import Any, TypeVar

from models.base import ID_LENGTH, Entity
from services.access.actor import Actor
from services.common.errors import found
from services.common.text import trim
from services.storage.paging import Page, PageRequest, paginate
from services.storage.text_filter import matching

Row = TypeVar("Row", bound=Entity)


async def find(actor: Actor, model: type[Row], row_id: str, field: str = "id") -> Row:
    row = await actor.rows(model).get_or_none(id=trim(row_id)[:ID_LENGTH])
    noun = re.sub("ies$", "y", model._meta.db_table).removesuffix("s").replace("_", " ")
    return found(row, noun, field)


async def lock(actor: Actor, model: type[Row], row_id: str, field: str = "id") -> Row:
    seen = await find(actor, model, row_id, field)
    return found(await model.select_for_update(no_key=True).get_or_none(id=seen.id), "id", field)


@cache
def finder(model: type[Row]) -> Callable[[Actor, Sequence[str]], Awaitable[list[Row]]]:
    """Return the model's batch loader.

    It is cached, so that an operation's lookups share a query.
    """

    async def by_id(actor: Actor, ids: Sequence[str]) -> list[Row]:
        return await actor.rows(model).filter(id__in=ids)

    return by_id


async def conditions_for(actor: Actor, **wanted: Any) -> dict[str, Any]:
    """Turn filter arguments into query conditions, skipping those that are None.

    An instance may be given by its name, or by its id even after it was deleted.
    """
    if (reference := wanted.get("instance_id")) and (
        instance := await actor.find_instance(reference, "instanceId")
    ):
        wanted["instance_id"] = instance.id
    return {
        name: value[:ID_LENGTH] if name.endswith("_id") else value
        for name, value in wanted.items()
        if value is not None
    }


async def newest_first(
    actor: Actor, model: type[Row], page: PageRequest, /, search: str | None = None, **wanted: Any
) -> Page[Row]:
    rows = actor.rows(model).filter(**await conditions_for(actor, **wanted))
    return await paginate(matching(rows, search), page, descending=True)
