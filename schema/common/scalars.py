"""Custom scalars, and the parsing of their input."""

from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any, NewType

import strawberry
from strawberry.scalars import JSON

BigInt = NewType("BigInt", int)


def _parse_datetime(value: object) -> datetime:
    try:
        moment = datetime.fromisoformat(value.strip().upper())  # type: ignore[attr-defined]
        if moment.tzinfo:
            return moment.astimezone(UTC)
    except (AttributeError, ValueError, OverflowError):
        raise ValueError("Write a time like 2026-01-31T09:30:00Z.") from None
    raise ValueError("The time has no time zone. Add Z, or an offset such as +02:00.")


def _parse_date(value: object) -> date:
    try:
        return date.fromisoformat(value.strip())  # type: ignore[attr-defined]
    except (AttributeError, ValueError):
        raise ValueError("Write a date like 2026-01-31.") from None


def _parse_big_int(value: object) -> int:
    if type(value) is not int or abs(value) >= 2**53:
        raise ValueError("Write a whole number below 2^53.")
    return value


def _parse_decimal(value: object) -> Decimal:
    try:
        if (amount := Decimal(str(value))).is_finite():
            return amount
    except ArithmeticError:
        pass
    raise ValueError('Write a decimal number like "12.50".')


SCALARS: dict[Any, Any] = {
    datetime: strawberry.scalar(
        name="DateTime",
        description="An RFC 3339 time. Output is in UTC, and input needs a time zone.",
        serialize=lambda moment: moment.astimezone(UTC).isoformat(timespec="microseconds"),
        parse_value=_parse_datetime,
    ),
    date: strawberry.scalar(
        name="Date",
        description="A day, like 2026-01-31.",
        serialize=date.isoformat,
        parse_value=_parse_date,
    ),
    BigInt: strawberry.scalar(
        name="BigInt",
        description="A whole number that can pass 2^31, as a JSON number.",
        serialize=int,
        parse_value=_parse_big_int,
    ),
    Decimal: strawberry.scalar(
        name="Decimal",
        description='An exact decimal number, as a string such as "0.0018".',
        serialize=lambda amount: f"{amount.normalize():f}",
        parse_value=_parse_decimal,
    ),
    JSON: strawberry.scalar(
        name="JSON",
        description="Any JSON value.",
        serialize=lambda value: value,
        parse_value=lambda value: value,
    ),
}
