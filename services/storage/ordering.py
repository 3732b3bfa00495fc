"""The orders of lists, and the cursors that mark a place in one."""

from dataclasses import dataclass
from datetime import UTC, datetime
from enum import StrEnum
from typing import Any, Generic, TypeVar

from tortoise.expressions import Q, RawSQL
from tortoise.models import Model
from tortoise.queryset import QuerySet

from models.base import ID_LENGTH
from services.storage.cursors import decode_cursor, decode_position, encode_cursor, invalid_cursor
from services.storage.folding import folded_sql

Row = TypeVar("Row", bound=Model)

SORTED_LENGTH = 200  # of a text, so that it fits in a cursor
_COMPUTED = "sort_key"


@dataclass(frozen=True)
class TextKey:
    """Sorts by a text column, ignoring case and accents. Null sorts as empty text."""

    column: str

    def sql(self, table: str) -> str:
        text = f"""COALESCE("{table}"."{self.column}", '')"""
        return f"substr({folded_sql(text)}, 1, {SORTED_LENGTH})"


@dataclass(frozen=True)
class RankKey:
    """Sorts by an enum column in the order of `values`, and then by a text."""

    column: str
    values: tuple[StrEnum, ...]
    then: TextKey

    def sql(self, table: str) -> str:
        ranks = (f"WHEN '{value}' THEN '{rank:02}'" for rank, value in enumerate(self.values))
        rank = f"""CASE "{table}"."{self.column}" {" ".join(ranks)} ELSE '99' END"""
        return f"({rank} || {self.then.sql(table)})"


SortKey = str | TextKey | RankKey  # a string names a time, or a column that is unique in the list


@dataclass(frozen=True)
class Order:
    """A list's order. Rows with the same key are in the order of their ids."""

    key: SortKey = "id"
    descending: bool = False


class Keyset(Generic[Row]):
    """Applies an order to a model's rows, and makes and reads its cursors.

    A cursor is bound to its order. Those of a list's default order name only the model.
    """

    def __init__(self, model: type[Row], order: Order, *, is_default: bool) -> None:
        self._table = model._meta.db_table
        self._order = order
        self._scope = model.__name__ if is_default else f"{model.__name__} {_name_of(order)}"
        key = order.key
        self._column = key if isinstance(key, str) else _COMPUTED
        self._sql = f'"{self._table}"."{key}"' if isinstance(key, str) else key.sql(self._table)
        self._type = model._meta.fields_map[key].field_type if isinstance(key, str) else str
        self._has_ties = self._type is datetime or self._column == _COMPUTED

    def with_key(self, rows: QuerySet[Row]) -> QuerySet[Row]:
        """Add the key to the rows, unless it is one of their columns."""
        computed: dict[str, Any] = {_COMPUTED: RawSQL(self._sql)}
        return rows.annotate(**computed) if self._column == _COMPUTED else rows

    def between(self, rows: QuerySet[Row], after: str | None, before: str | None) -> QuerySet[Row]:
        rows = self.with_key(rows)
        later, earlier = ("lt", "gt") if self._order.descending else ("gt", "lt")
        if after is not None:
            rows = rows.filter(self._beyond(after, later, "after"))
        if before is not None:
            rows = rows.filter(self._beyond(before, earlier, "before"))
        return rows

    def sorted(self, rows: QuerySet[Row], *, from_end: bool) -> QuerySet[Row]:
        sign = "" if self._order.descending == from_end else "-"
        columns = (self._column, "id") if self._has_ties else (self._column,)
        return rows.order_by(*(sign + column for column in columns))

    def order_sql(self, *, from_end: bool) -> str:
        direction = "ASC" if self._order.descending == from_end else "DESC"
        return f'{self._sql} {direction}, "{self._table}"."id" {direction}'

    def cursor_of(self, row: Row) -> str:
        value = getattr(row, self._column)
        if self._type is datetime:
            value = value.isoformat()
        return encode_cursor(self._scope, f"{value} {row.pk}" if self._has_ties else value)

    def _beyond(self, cursor: str, comparison: str, field: str) -> Q:
        if self._type is int:
            position = decode_position(self._scope, cursor, field)
            if position >= 2**63:
                raise invalid_cursor(field)
            return _where(self._column, comparison, position)
        text, _, row_id = decode_cursor(self._scope, cursor, field).rpartition(" ")
        if len(row_id) > ID_LENGTH:
            raise invalid_cursor(field)
        if not self._has_ties:
            return _where(self._column, comparison, row_id)
        value = _time_in(text, field) if self._type is datetime else text
        return _where(self._column, f"{comparison}e", value) & (
            _where(self._column, comparison, value) | _where("id", comparison, row_id)
        )


def _name_of(order: Order) -> str:
    column = order.key if isinstance(order.key, str) else order.key.column
    return f"-{column}" if order.descending else column


def _time_in(text: str, field: str) -> datetime:
    try:
        return datetime.fromisoformat(text).astimezone(UTC)
    except (ValueError, OverflowError):
        raise invalid_cursor(field) from None


def _where(column: str, comparison: str, value: object) -> Q:
    condition: dict[str, Any] = {f"{column}__{comparison}": value}
    return Q(**condition)
