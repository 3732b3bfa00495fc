"""Checks each operation's variables and builds its context, on every transport."""

from collections.abc import AsyncIterator

from strawberry.extensions import SchemaExtension

from schema.common.context import Context
from services.common.errors import BadInputError
from services.common.text import UNSTORABLE

MAX_VARIABLE_DEPTH = 64


class OperationContext(SchemaExtension):
    """Gives each operation a new actor and new loaders, which would go stale on a socket."""

    async def on_execute(self) -> AsyncIterator[None]:
        execution = self.execution_context
        _refuse_unstorable(execution.variables, "variables", MAX_VARIABLE_DEPTH)
        execution.context = await Context.of(execution.context)
        yield


def _refuse_unstorable(value: object, field: str, depth: int) -> None:
    if depth < 0:
        raise BadInputError(f"Variables may be nested {MAX_VARIABLE_DEPTH} deep.", field=field)
    match value:
        case str() if found := UNSTORABLE.search(value):
            raise BadInputError(
                f"`{field}` holds U+{ord(found[0]):04X}, which is not text. Remove it.", field=field
            )
        case list():
            for item in value:
                _refuse_unstorable(item, field, depth - 1)
        case dict():
            for name, item in value.items():
                _refuse_unstorable(name, field, depth - 1)
                _refuse_unstorable(item, name, depth - 1)
