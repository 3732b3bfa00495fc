"""Turns a selection of plain fields into a function, several times quicker than executing it.

A plain field depends on its parent alone: it has no arguments, and never sees the viewer. A
projection reports no errors. When it raises, the caller executes the selection in the usual way.
"""

from collections.abc import Callable, Mapping
from typing import Any

from graphql import (
    GraphQLEnumType,
    GraphQLList,
    GraphQLNonNull,
    GraphQLObjectType,
    GraphQLOutputType,
    GraphQLScalarType,
    GraphQLSchema,
    GraphQLString,
)
from tortoise import Model

Projection = Callable[[Any], Any]
Selected = Any  # graphql-core's list of the nodes that select one field
Collect = Callable[[GraphQLObjectType, Selected], Mapping[str, Selected]]

# Keys in the schema's `extensions`.
GETTER = "roost.getter"  # a plain field's getter
CLASS = "roost.class"  # an object type's Python class


class NotPlainError(Exception):
    """A field or value cannot be projected, and needs normal execution."""


def is_awaitable(value: object) -> bool:
    """Whether to await a value. Tortoise rows are left out: each would cost a needless task."""
    return hasattr(type(value), "__await__") and not isinstance(value, Model)


class Projector:
    """Compiles selections to functions lazily, so unused parts cost nothing."""

    def __init__(self, schema: GraphQLSchema, collect: Collect) -> None:
        self._schema = schema
        self._collect = collect

    def field(self, parent: GraphQLObjectType, selected: Selected) -> Projection:
        """Compile a function from the parent's value to the field's result."""
        name = selected[0].node.name.value
        if name == "__typename":
            return lambda _: parent.name
        if name not in parent.fields or GETTER not in parent.fields[name].extensions:
            raise NotPlainError
        get = parent.fields[name].extensions[GETTER]
        complete = self.value(parent.fields[name].type, selected)
        return lambda source: complete(get(source))

    def value(self, kind: GraphQLOutputType, selected: Selected) -> Projection:
        if isinstance(kind, GraphQLNonNull):
            return self._present_value(kind.of_type, selected)
        complete = self._present_value(kind, selected)
        return lambda value: None if value is None else complete(value)

    def _present_value(self, kind: Any, selected: Selected) -> Projection:
        if isinstance(kind, GraphQLScalarType | GraphQLEnumType):
            return _leaf(kind)
        if isinstance(kind, GraphQLList):
            return _each(self.value(kind.of_type, selected))
        plans: dict[type, list[tuple[str, Projection]]] = {}

        def project(value: Any) -> dict[str, Any]:
            if (plan := plans.get(type(value))) is None:
                concrete = self._type_of(value, kind)
                fields = self._collect(concrete, selected).items()
                plan = plans[type(value)] = [(key, self.field(concrete, f)) for key, f in fields]
            return {key: read(value) for key, read in plan}

        return project

    def _type_of(self, value: object, kind: Any) -> GraphQLObjectType:
        if value is None or isinstance(value, Exception) or is_awaitable(value):
            raise NotPlainError
        if isinstance(kind, GraphQLObjectType):
            return kind
        for concrete in self._schema.get_possible_types(kind):
            if concrete.extensions[CLASS] is type(value):
                return concrete
        raise NotPlainError


def _leaf(kind: GraphQLScalarType | GraphQLEnumType) -> Projection:
    serialize = kind.coerce_output_value

    def project(value: object) -> object:
        if value is None or (result := serialize(value)) is None:
            raise NotPlainError
        return result

    if kind is GraphQLString:
        return lambda value: value if type(value) is str else project(value)
    return project


def _each(project_item: Projection) -> Projection:
    def project(items: object) -> list[Any]:
        if not isinstance(items, list | tuple):  # an iterator could not be read again
            raise NotPlainError
        return list(map(project_item, items))

    return project
