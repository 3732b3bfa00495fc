"""Parses and validates operations within the size limits, with an LRU cache of valid ones."""

from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from graphql import (
    DirectiveNode,
    DocumentNode,
    GraphQLError,
    StringValueNode,
    ValidationRule,
    get_operation_ast,
    specified_rules,
    validate,
)
from strawberry.extensions import SchemaExtension

from resolvers.common.size import Size, SizeEstimator, over_limit
from services.common.limits import Limits
from services.common.text import UNSTORABLE

MAX_TOKENS = 10_000
CACHED_DOCUMENTS = 500
MAX_CACHED_LENGTH = 16 << 10

ValidDocuments = OrderedDict[str, DocumentNode]

_batch: ContextVar[list[Size] | None] = ContextVar("batch", default=None)


@contextmanager
def measured_together() -> Iterator[None]:
    """Hold the operations that run within the block to the limits on aliases and cost in sum."""
    token = _batch.set([])
    try:
        yield
    finally:
        _batch.reset(token)


class Documents(SchemaExtension):
    """Reuses a cached document, or validates and caches a new one, and checks its size."""

    def __init__(self, cache: ValidDocuments, limits: Limits) -> None:
        self._limits = limits
        self._cache = cache

    def on_parse(self) -> Iterator[None]:
        execution = self.execution_context
        execution.parse_options["max_tokens"] = MAX_TOKENS
        execution.graphql_document = self._cache.get(execution.query or "")
        yield

    def on_validate(self) -> Iterator[None]:
        try:
            errors = self._validate() or self._check_size()
        except RecursionError:
            errors = [over_limit("DEPTH_LIMIT", "The operation is nested too deeply.")]
        self.execution_context.pre_execution_errors = errors
        yield

    def _validate(self) -> list[GraphQLError]:
        execution = self.execution_context
        query, document = execution.query or "", execution.graphql_document
        assert document
        if query not in self._cache and (
            errors := validate(execution.schema._schema, document, _RULES)
        ):
            return [error for error in errors if error.extensions] or errors
        if len(query) <= MAX_CACHED_LENGTH:
            self._cache[query] = document
            self._cache.move_to_end(query)
            if len(self._cache) > CACHED_DOCUMENTS:
                self._cache.popitem(last=False)
        return []

    def _check_size(self) -> list[GraphQLError]:
        """Check depth, aliases and cost. This is not cached, since variables set page sizes."""
        execution = self.execution_context
        document = execution.graphql_document
        assert document
        if operation := get_operation_ast(document, execution.operation_name):
            estimator = SizeEstimator(
                execution.schema._schema, document, operation, execution.variables or {}
            )
            size, earlier = estimator.measure(), _batch.get()
            if error := Size.of_all([*(earlier or ()), size]).excess(self._limits):
                error.message += " That counts the whole batch." if earlier else ""
                return [error]
            if earlier is not None:
                earlier.append(size)
        return []


class _StorableLiterals(ValidationRule):
    def enter_string_value(self, node: StringValueNode, *_: object) -> None:
        if UNSTORABLE.search(node.value):
            self.report_error(GraphQLError("Text cannot hold the character U+0000.", node))


class _NoIncrementalDelivery(ValidationRule):
    def enter_directive(self, node: DirectiveNode, *_: object) -> None:
        if (name := node.name.value) in ("defer", "stream", "live"):
            advice = "Ask for slow fields in a second query, page a list, or use a subscription."
            extensions = {"code": "BAD_USER_INPUT", "reason": "NOT_SUPPORTED"}
            message = f"Roost does not support @{name}. {advice}"
            self.report_error(GraphQLError(message, node, extensions=extensions))


_RULES = (*specified_rules, _StorableLiterals, _NoIncrementalDelivery)
