"""Writes the GraphQL document for one field, with a variable for each of its arguments."""

from dataclasses import dataclass
from typing import Any

PAGE_INFO = "pageInfo { hasNextPage endCursor }"

_SCALARS = {bool: "Boolean!", int: "Int!", str: "String!"}


@dataclass(frozen=True)
class Typed:
    """An argument whose GraphQL type does not follow from its name and value."""

    type: str
    value: object


def document(
    kind: str, field: str, selection: str, arguments: dict[str, Any], parent: str | None = None
) -> tuple[str, dict[str, Any]]:
    """Return a document and its variables. What is None is left out, also in an `input`.

    With `parent`, the field is one of that type, on the entity in the argument `id`.
    """
    given = {name: value for name, value in arguments.items() if value is not None}
    declared = ", ".join(f"${name}: {_type_of(field, name, given[name])}" for name in given)
    passed = ", ".join(f"{name}: ${name}" for name in given if not (parent and name == "id"))
    body = field + (passed and f"({passed})") + (selection and f" {{ {selection} }}")
    if parent:
        body = f"node(id: $id) {{ ... on {parent} {{ {body} }} }}"
    variables = {name: _value_of(value) for name, value in given.items()}
    return f"{kind}{declared and f'({declared})'} {{ {body} }}", variables


def _type_of(field: str, name: str, value: object) -> str:
    if isinstance(value, Typed):
        return value.type
    if name == "input":
        return f"{field[0].upper()}{field[1:]}Input!"
    return "ID!" if name == "id" or name.endswith("Id") else _SCALARS[type(value)]


def _value_of(value: object) -> object:
    if isinstance(value, dict):
        return {name: member for name, member in value.items() if member is not None}
    return value.value if isinstance(value, Typed) else value
