"""The `node` field, which finds any entity by the prefix of its id."""

from typing import Annotated

import strawberry
from strawberry import ID

from models.base import Entity
from schema.common.context import Info
from schema.common.describe import arg, resolver
from schema.common.finders import load_entity
from schema.common.relay import Node


@strawberry.type
class NodeQuery:
    @resolver(Node | None)
    async def node(self, info: Info, id: Annotated[ID, arg("Any entity's id.")]) -> Entity | None:
        """Any entity, by its id. Null if there is none that the viewer may see."""
        entity: Entity | None = await load_entity(info.context, id)
        return entity
