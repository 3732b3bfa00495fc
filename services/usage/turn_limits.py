"""Limits on what a single turn or task may spend. Only the model gateway can hold it to them."""

from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

from pydantic import TypeAdapter
from tortoise.expressions import F
from tortoise.functions import Count, Sum

from models import Instance, ModelAccess, ModelCall, Turn, TurnOrigin
from services.common.errors import BadInputError
from services.common.field_rules import between

MAX_TOKENS = 2**53 - 1
MAX_USD = 10**9
MAX_CALLS = 1_000_000


@dataclass(frozen=True)
class TurnLimits:
    """Once one of these is reached, no further call is made."""

    model_calls: int | None = None
    tokens: int | None = None
    cost_usd: Decimal | None = None


_STORED = TypeAdapter(TurnLimits)


def stored_limits(given: TurnLimits | None, field: str) -> str:
    """Validate limits, and return them as they are stored."""
    if given is None or given == TurnLimits():
        return ""
    for count, most in ((given.model_calls, MAX_CALLS), (given.tokens, MAX_TOKENS)):
        if count is not None:
            between(1, most)(count, field)
    if given.cost_usd is not None and not 0 < given.cost_usd <= MAX_USD:
        raise BadInputError(f"`costUsd` must be above 0, and {MAX_USD:,} at most.", field=field)
    return _STORED.dump_json(given).decode()


async def limits_on(instance_id: str, given: TurnLimits | None) -> str:
    """Validate limits for work on an instance, and refuse them if nothing could enforce them."""
    limits = stored_limits(given, "limits")
    if limits and await Instance.exists(id=instance_id, model_access=ModelAccess.DIRECT):
        raise BadInputError(
            "`limits` need the model gateway, and this instance calls its models directly.",
            field="limits",
        )
    return limits


def read_limits(stored: str) -> TurnLimits | None:
    return _STORED.validate_json(stored) if stored else None


async def reached_limit(turn_id: str, stored: Iterable[str]) -> str | None:
    """Say which of the limits the turn has reached, if any."""
    if not (limits := list(filter(None, map(read_limits, stored)))):
        return None
    turn = await Turn.get_or_none(id=turn_id).select_related("session")
    if turn is None:
        return None
    tokens = (
        F("input_tokens") + F("output_tokens") + F("cache_read_tokens") + F("cache_write_tokens")
    )
    calls = ModelCall.filter(session_id=turn.session_id).annotate(size=tokens).filter(size__gt=0)
    if not turn.session.is_hidden:
        calls = calls.filter(turn_id__in=await _turns_since_prompt(turn))
    sums = calls.annotate(calls=Count("id"), tokens=Sum(tokens), cost=Sum("cost_nano_usd"))
    (spent,) = await sums.values_list("calls", "tokens", "cost")
    count, used, cost = (int(figure or 0) for figure in spent)
    whose = f"The {'task' if turn.session.is_hidden else 'turn'} reached its limit of"
    for limit in limits:
        if limit.model_calls and count >= limit.model_calls:
            return f"{whose} {limit.model_calls:,} model calls."
        if limit.tokens and used >= limit.tokens:
            return f"{whose} {limit.tokens:,} tokens."
        if limit.cost_usd and cost >= limit.cost_usd.scaleb(9):
            return f"{whose} ${limit.cost_usd:f}."
    return None


async def _turns_since_prompt(turn: Turn) -> list[str]:
    """A turn that its agent began shares the limits of the prompt that led to it."""
    if turn.origin is not TurnOrigin.AGENT:
        return [turn.id]
    earlier = Turn.filter(session_id=turn.session_id, number__lte=turn.number)
    prompted = earlier.exclude(origin=TurnOrigin.AGENT).filter(started_at__isnull=False)
    first = await prompted.order_by("-number").only("number").first()
    since = earlier.filter(number__gte=first.number if first else 0)
    return [id_ for (id_,) in await since.values_list("id")]
