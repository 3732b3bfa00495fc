"""The metrics of the model calls that this replica's gateway has ended."""

from prometheus_client import CollectorRegistry, Counter, Histogram

from models import ModelCall, ModelCallOutcome

MAX_PROVIDERS = 100  # users choose the names, so any further ones share a label
SECONDS = (0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)


class ModelMetrics:
    """Counts calls, tokens and cost, and measures times, by the provider's name."""

    def __init__(self, registry: CollectorRegistry) -> None:
        def counter(name: str, description: str, *labels: str) -> Counter:
            return Counter(name, description, ("provider", *labels), registry=registry)

        def histogram(name: str, description: str) -> Histogram:
            return Histogram(name, description, ("provider",), buckets=SECONDS, registry=registry)

        self._providers: set[str] = set()
        self._calls = counter("roost_model_calls", "Model calls ended.", "outcome")
        self._tokens = counter("roost_model_tokens", "Tokens of model calls.", "kind")
        self._cost = counter("roost_model_cost_usd", "The cost of the calls that have a price.")
        self._first_token = histogram("roost_model_first_token_seconds", "Time to a first token.")
        self._duration = histogram("roost_model_call_seconds", "How long completed calls took.")

    def observe(self, call: ModelCall) -> None:
        if len(self._providers) < MAX_PROVIDERS:
            self._providers.add(call.provider)
        provider = call.provider if call.provider in self._providers else "(others)"
        self._calls.labels(provider, call.outcome.value).inc()
        for kind in ("input", "output", "cache_read", "cache_write"):
            self._tokens.labels(provider, kind).inc(getattr(call, f"{kind}_tokens"))
        self._cost.labels(provider).inc((call.cost_nano_usd or 0) / 1e9)
        if call.first_token_ms is not None:
            self._first_token.labels(provider).observe(call.first_token_ms / 1000)
        if call.outcome is ModelCallOutcome.COMPLETED:
            self._duration.labels(provider).observe(call.duration_ms / 1000)
