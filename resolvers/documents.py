"""Parsing and validating operations, within limits, and only once for those that recur."""

from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass

from graphql import (
    DocumentNode,
    FieldNode,
    FragmentDefinitionNode,
    FragmentSpreadNode,
    GraphQLError,
    InlineFragmentNode,
    OperationDefinitionNode,
    SelectionSetNode,
    StringValueNode,
    ValidationRule,
    specified_rules,
    validate,
)
from strawberry.extensions import SchemaExtension

from services.text import UNSTORABLE

MAX_TOKENS = 10_000
MAX_DEPTH = 20
MAX_ALIASES = 200
CACHED_DOCUMENTS = 500
MAX_CACHED_LENGTH = 16 << 10

ValidDocuments = OrderedDict[str, DocumentNode]


class Documents(SchemaExtension):
    def __init__(self, cache: ValidDocuments) -> None:
        self._cache = cache

    def on_parse(self) -> Iterator[None]:
        execution = self.execution_context
        execution.parse_options["max_tokens"] = MAX_TOKENS
        execution.graphql_document = self._cache.get(execution.query or "")
        yield

    def on_validate(self) -> Iterator[None]:
        execution = self.execution_context
        query, document = execution.query or "", execution.graphql_document
        assert document
        errors = [] if query in self._cache else self._validate(document)
        if not errors and len(query) <= MAX_CACHED_LENGTH:
            self._cache[query] = document
            self._cache.move_to_end(query)
            if len(self._cache) > CACHED_DOCUMENTS:
                self._cache.popitem(last=False)
        execution.pre_execution_errors = errors
        yield

    def _validate(self, document: DocumentNode) -> list[GraphQLError]:
        schema = self.execution_context.schema._schema
        try:
            rules = [*specified_rules, _StorableLiterals]
            return validate(schema, document, rules) or _check_size(document)
        except RecursionError:
            return [_over_limit("DEPTH_LIMIT", "The operation is nested too deeply.")]


class _StorableLiterals(ValidationRule):
    def enter_string_value(self, node: StringValueNode, *_: object) -> None:
        if UNSTORABLE.search(node.value):
            self.report_error(GraphQLError("Text cannot hold the character U+0000.", node))


@dataclass(frozen=True)
class _Size:
    depth: int = 0
    aliases: int = 0


def _check_size(document: DocumentNode) -> list[GraphQLError]:
    fragments = {
        definition.name.value: definition
        for definition in document.definitions
        if isinstance(definition, FragmentDefinitionNode)
    }
    measured: dict[int, _Size] = {}  # or fragments that spread each other take exponential time

    def measure(selections: SelectionSetNode | None) -> _Size:
        if selections is None:
            return _Size()
        if id(selections) not in measured:
            parts = [measure_one(selection) for selection in selections.selections]
            measured[id(selections)] = _Size(
                max(part.depth for part in parts), sum(part.aliases for part in parts)
            )
        return measured[id(selections)]

    def measure_one(selection: object) -> _Size:
        if isinstance(selection, FieldNode):
            inner = measure(selection.selection_set)
            return _Size(inner.depth + 1, inner.aliases + bool(selection.alias))
        if isinstance(selection, FragmentSpreadNode):
            return measure(fragments[selection.name.value].selection_set)
        assert isinstance(selection, InlineFragmentNode)
        return measure(selection.selection_set)

    for operation in document.definitions:
        if isinstance(operation, OperationDefinitionNode):
            size = measure(operation.selection_set)
            if size.depth > MAX_DEPTH:
                return [_over_limit("DEPTH_LIMIT", f"Nest fields {MAX_DEPTH} deep at most.")]
            if size.aliases > MAX_ALIASES:
                return [_over_limit("ALIAS_LIMIT", f"Use {MAX_ALIASES} aliases at most.")]
    return []


def _over_limit(reason: str, message: str) -> GraphQLError:
    return GraphQLError(message, extensions={"code": "BAD_USER_INPUT", "reason": reason})
