"""Estimates a valid operation's depth, aliases and cost before it runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from graphql import (
    DocumentNode,
    FieldNode,
    FragmentDefinitionNode,
    FragmentSpreadNode,
    GraphQLError,
    GraphQLNamedType,
    GraphQLSchema,
    InlineFragmentNode,
    OperationDefinitionNode,
    SelectionNode,
    SelectionSetNode,
    get_named_type,
    get_nullable_type,
    is_list_type,
    value_from_ast_untyped,
)

from services.common.limits import Limits
from services.storage.paging import DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE

ASSUMED_LIST_LENGTH = 10  # of a list that is not paged


@dataclass(frozen=True)
class Size:
    depth: int = 0
    aliases: int = 0
    cost: int = 0

    @staticmethod
    def of_all(parts: Sequence["Size"]) -> "Size":
        return Size(
            max(part.depth for part in parts),
            sum(part.aliases for part in parts),
            sum(part.cost for part in parts),
        )

    def excess(self, limits: Limits) -> GraphQLError | None:
        if self.depth > limits.max_query_depth:
            return over_limit("DEPTH_LIMIT", f"Nest fields {limits.max_query_depth} deep at most.")
        if self.aliases > limits.max_query_aliases:
            return over_limit("ALIAS_LIMIT", f"Use {limits.max_query_aliases:,} aliases at most.")
        if self.cost > limits.max_query_cost:
            return over_limit(
                "COST_LIMIT",
                f"This could return {self.cost:,} fields, and {limits.max_query_cost:,} are "
                "allowed. Pages within pages multiply: pass a smaller `first` or `last`.",
            )
        return None


def over_limit(reason: str, message: str) -> GraphQLError:
    return GraphQLError(message, extensions={"code": "BAD_USER_INPUT", "reason": reason})


class SizeEstimator:
    def __init__(
        self,
        schema: GraphQLSchema,
        document: DocumentNode,
        operation: OperationDefinitionNode,
        variables: Mapping[str, object],
    ) -> None:
        self._schema = schema
        self._operation = operation
        self._fragments = {
            definition.name.value: definition
            for definition in document.definitions
            if isinstance(definition, FragmentDefinitionNode)
        }
        self._variables = {
            definition.variable.name.value: value_from_ast_untyped(definition.default_value)
            for definition in operation.variable_definitions or ()
            if definition.default_value
        } | dict(variables)
        # Memoized, or fragments that spread each other would take exponential time.
        self._measured: dict[tuple[int, int], Size] = {}

    def measure(self) -> Size:
        root = self._schema.get_root_type(self._operation.operation)
        assert root
        return self._measure(self._operation.selection_set, root, ASSUMED_LIST_LENGTH)

    def _measure(self, selections: SelectionSetNode, parent: GraphQLNamedType, length: int) -> Size:
        """Measure a selection set, assuming `length` items in each of its lists."""
        key = id(selections), length
        if key not in self._measured:
            parts = [self._measure_one(one, parent, length) for one in selections.selections]
            self._measured[key] = Size.of_all(parts)
        return self._measured[key]

    def _measure_one(self, node: SelectionNode, parent: GraphQLNamedType, length: int) -> Size:
        if isinstance(node, FieldNode):
            return self._measure_field(node, parent, length)
        is_spread = isinstance(node, FragmentSpreadNode)
        fragment = self._fragments[node.name.value] if is_spread else node  # type: ignore[attr-defined]
        assert isinstance(fragment, FragmentDefinitionNode | InlineFragmentNode)
        if fragment.type_condition:
            parent = self._schema.type_map[fragment.type_condition.name.value]
        return self._measure(fragment.selection_set, parent, length)

    def _measure_field(self, node: FieldNode, parent: GraphQLNamedType, length: int) -> Size:
        inner, times = Size(), 1
        if node.selection_set:
            field = self._schema.get_field(parent, node.name.value)  # type: ignore[arg-type]
            assert field
            inner_length = self._page_size(node) if "first" in field.args else ASSUMED_LIST_LENGTH
            inner = self._measure(node.selection_set, get_named_type(field.type), inner_length)
            times = length if is_list_type(get_nullable_type(field.type)) else 1
        return Size(inner.depth + 1, inner.aliases + bool(node.alias), 1 + times * inner.cost)

    def _page_size(self, node: FieldNode) -> int:
        for argument in node.arguments or ():
            if argument.name.value in ("first", "last"):
                size = value_from_ast_untyped(argument.value, self._variables)
                if isinstance(size, int | float) and 0 <= size <= MAX_PAGE_SIZE:
                    return int(size)
        return DEFAULT_PAGE_SIZE  # any other value is refused as the operation runs
