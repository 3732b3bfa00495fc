"""Helpers for fields that load the entity a row refers to, or read a list from the row."""

import json
from typing import Any

import strawberry
from strawberry import Parent

from models.base import Entity
from schema.common.context import Info
from services.access.rows import finder


def link(kind: Any, model: type[Entity], column: str, description: str) -> Any:
    """It is null where the viewer may not see what the id names, or where that is gone."""

    async def resolve(row: Parent[Any], info: Info) -> Any:
        row_id = getattr(row, column)
        return row_id and await info.context.load(finder(model), row_id)

    return strawberry.field(resolve, description=description, graphql_type=kind | None)


def stored_list(column: str, description: str) -> Any:
    def resolve(row: Parent[Any]) -> list[str]:
        return list(json.loads(getattr(row, column)))

    return strawberry.field(resolve, description=description)
