"""Builds the services for usage, quotas and providers' status."""

from dataclasses import dataclass

from services.adapters.infrastructure import Infrastructure
from services.usage.calls import ModelCalls
from services.usage.meter import Meter
from services.usage.prices import Prices
from services.usage.providers import Providers
from services.usage.quotas import Quotas


@dataclass(frozen=True)
class UsageServices:
    """What this package offers to the layers above it."""

    meter: Meter
    quotas: Quotas
    providers: Providers
    calls: ModelCalls
    prices: Prices


def build_usage(infra: Infrastructure) -> UsageServices:
    meter = Meter(infra.workspace_events)
    return UsageServices(
        meter=meter,
        quotas=Quotas(meter, infra.workspace_events),
        providers=Providers(infra.backend, infra.leases, infra.workspace_events),
        calls=ModelCalls(),
        prices=Prices(),
    )
