"""What tokens cost: by the workspace's price, the config's, the provider's word or the table."""

import re
from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from decimal import Decimal
from typing import Any

from models import ModelPrice, Workspace
from services.access.actor import Actor
from services.access.rows import find
from services.adapters.gateway.updates import Usage
from services.adapters.model_apis.routes import ModelRoute, Price
from services.adapters.model_apis.tokens import Tokens
from services.adapters.model_apis.vendors import VENDORS
from services.adapters.openclaw.config import OFFLINE_MODEL
from services.adapters.openclaw.providers import MAX_PRICE_USD
from services.common.errors import BadInputError
from services.common.field_rules import present, refuse_beyond
from services.common.inputs import clean_model
from services.storage.database import transactional

MAX_PRICES = 1000
MAX_NANO_USD = 10**14  # for one call or run, which keeps sums within 64 bits

# Models that only their vendor serves, and that so have its price behind any address.
_VENDORS_OF_MODELS = {
    "anthropic": re.compile("claude-"),
    "google": re.compile("gemini-"),
    "openai": re.compile(r"gpt-\d|o\d|text-embedding-(3|ada)"),
}


@dataclass(frozen=True, kw_only=True)
class NewPrice:
    """US dollars for a million tokens. Cached tokens cost as much as input, unless given."""

    model: str
    input: Decimal
    output: Decimal
    cache_read: Decimal | None = None
    cache_write: Decimal | None = None
    workspace_id: str | None = None


class Prices:
    """Sets and deletes a workspace's own prices."""

    async def listed(self, actor: Actor, workspace_id: str | None) -> list[ModelPrice]:
        workspace = await actor.workspace(workspace_id)
        return await actor.rows(ModelPrice).filter(workspace_id=workspace.id).order_by("model")

    @transactional
    async def set(self, actor: Actor, new: NewPrice) -> ModelPrice:
        workspace = await actor.managed_workspace(new.workspace_id, "set a price")
        await Workspace.filter(id=workspace.id).select_for_update(no_key=True)
        model, others = (
            present(clean_model(new.model), "model"),
            ModelPrice.filter(workspace=workspace),
        )
        price = await others.get_or_none(model=model)
        if price is None:
            refuse_beyond(MAX_PRICES, await others.count(), "A workspace", "prices")
            price = ModelPrice(workspace=workspace, model=model)
        price.input, price.output = _nano_usd(new.input, "input"), _nano_usd(new.output, "output")
        price.cache_read, price.cache_write = (
            price.input if given is None else _nano_usd(given, field)
            for given, field in ((new.cache_read, "cacheRead"), (new.cache_write, "cacheWrite"))
        )
        await price.save()
        return price

    async def delete(self, actor: Actor, price_id: str) -> str:
        price = await find(actor, ModelPrice, price_id)
        actor.require_manager(price.workspace_id, "delete a price")
        await price.delete()
        return price.id


async def cost_of_call(
    workspace_id: str, route: ModelRoute, model: str, tokens: Tokens, stated_usd: float | None
) -> int | None:
    """Return a call's cost in billionths of a dollar, or None if its model has no price."""
    if not tokens.total:
        return 0
    written = route.prices.get(model)
    if price := await _own_price(workspace_id, f"{route.name}/{model}"):
        return _cost(price, tokens)
    if written and any(astuple(written)):
        return _cost(written, tokens)
    if stated_usd is not None:
        return min(round(stated_usd * 1e9), MAX_NANO_USD)
    # Configs are often copied with zeros for prices, so zeros count only if the table has none.
    cost = _table_cost(route.base_url, model, tokens)
    return 0 if cost is None and written else cost


async def repriced(workspace_id: str, report: Usage) -> Usage:
    """Correct the cost that an agent reports for a run, which is zero wherever it has no price."""
    if not report.model or not report.model_calls or report.model == OFFLINE_MODEL:
        return report
    counts = (
        report.input_tokens,
        report.output_tokens,
        report.cache_read_tokens,
        report.cache_write_tokens,
    )
    if price := await _own_price(workspace_id, report.model):
        return replace(report, cost_nano_usd=_cost(price, Tokens(*counts)))
    if report.cost_nano_usd:
        return report
    provider, _, model = report.model.partition("/")
    # Price the average call, since a long one can have a higher rate than its parts.
    average = Tokens(*(-(-count // report.model_calls) for count in counts))
    cost = _table_cost(VENDORS[provider].base_url if provider in VENDORS else "", model, average)
    if cost is None:
        return replace(report, unpriced_calls=report.model_calls)
    return replace(report, cost_nano_usd=min(cost * sum(counts) // average.total, MAX_NANO_USD))


async def _own_price(workspace_id: str, model: str) -> Price | None:
    rows = ModelPrice.filter(workspace_id=workspace_id, model=model)
    for amounts in await rows.values_list("input", "output", "cache_read", "cache_write"):
        return Price(*(Decimal(amount).scaleb(-9) for amount in amounts))
    return None


def _cost(price: Price, tokens: Tokens) -> int:
    counts = (tokens.input, tokens.output, tokens.cache_read, tokens.cache_write)
    usd_per_million = sum(rate * count for rate, count in zip(astuple(price), counts, strict=True))
    return min(round(usd_per_million * 1000), MAX_NANO_USD)


def _table_cost(base_url: str, model: str, tokens: Tokens) -> int | None:
    import genai_prices  # imported late, since its table takes 11 MiB

    parts = {
        "cache_read_tokens": tokens.cache_read,
        "cache_write_tokens": tokens.cache_write,
        "cache_write_1h_tokens": min(tokens.hour_cache_write, tokens.cache_write),
        "web_searches": tokens.web_searches,
    }
    usage = genai_prices.Usage(
        input_tokens=tokens.total - tokens.output,
        output_tokens=tokens.output,
        **{name: count for name, count in parts.items() if count},
    )
    places: list[dict[str, Any]] = [{"provider_api_url": base_url}]
    places += ({"provider_id": v} for v, names in _VENDORS_OF_MODELS.items() if names.match(model))
    for place in places:
        with suppress(LookupError, ValueError):
            usd = genai_prices.calc_price(usage, model, **place).total_price
            return min(round(usd.scaleb(9)), MAX_NANO_USD)
    return None


def _nano_usd(amount: Decimal, field: str) -> int:
    if not 0 <= amount <= MAX_PRICE_USD:
        raise BadInputError(f"`{field}` must be from 0 to {MAX_PRICE_USD:,}.", field=field)
    return round(amount.scaleb(9))
