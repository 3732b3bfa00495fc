"""Helpers that declare the parts of the schema, each with its description."""

import inspect
from collections.abc import Callable
from enum import Enum
from typing import Any

import strawberry

Decorator = Callable[[Callable[..., Any]], Any]


def field(description: str, graphql_type: Any = None, **options: Any) -> Any:
    """A field that is read from the attribute of the same name."""
    return strawberry.field(description=description, graphql_type=graphql_type, **options)


def arg(description: str) -> Any:
    return strawberry.argument(description=description)


def resolver(graphql_type: Any = None) -> Decorator:
    """A field that is described by its function's docstring.

    A function that returns a row names the type that presents it.
    """
    return lambda resolve: strawberry.field(
        resolve, description=_docstring(resolve), graphql_type=graphql_type
    )


def stream(graphql_type: Any) -> Decorator:
    return lambda subscribe: strawberry.subscription(
        subscribe, description=_docstring(subscribe), graphql_type=graphql_type
    )


def describe_enum(enum: type[Enum], description: str, **values: str) -> None:
    """Publish an enum that belongs to a layer which knows no GraphQL."""
    # Strawberry has published it already, undescribed, if a field's type was read first.
    definition = getattr(enum, "__strawberry_definition__", None)
    definition = definition or strawberry.enum(enum).__strawberry_definition__  # type: ignore[attr-defined]
    definition.description = description
    for value in definition.values:
        value.description = values[value.name]


def _docstring(function: Callable[..., Any]) -> str:
    paragraphs = inspect.cleandoc(function.__doc__ or "").split("\n\n")
    return "\n\n".join(" ".join(paragraph.split()) for paragraph in paragraphs)
