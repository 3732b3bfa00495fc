"""Types for the limits on a single turn or task."""

from decimal import Decimal
from typing import Any

import strawberry
from strawberry import Parent

from schema.common.describe import field
from schema.common.scalars import BigInt
from services.usage.turn_limits import read_limits

_ABOUT = "What one turn or task may spend, with its sub-agents. At a limit, it makes no more calls."


@strawberry.type(description=_ABOUT)
class TurnLimits:
    model_calls: int | None = field("Calls of a model.")
    tokens: BigInt | None = field("Tokens, of all four kinds.")
    cost_usd: Decimal | None = field("US dollars.")


@strawberry.input(description=f"{_ABOUT} They need the model gateway.")
class TurnLimitsInput:
    model_calls: int | None = field("Calls of a model.", default=None)
    tokens: BigInt | None = field("Tokens, of all four kinds.", default=None)
    cost_usd: Decimal | None = field("US dollars.", default=None)


def stored_limits(column: str, description: str) -> Any:
    def resolve(row: Parent[Any]) -> Any:
        return read_limits(getattr(row, column))

    return strawberry.field(resolve, description=description, graphql_type=TurnLimits | None)
