"""`/metrics`. The number of series is bounded, whatever callers send."""

import asyncio
import hmac

from prometheus_client import (
    CONTENT_TYPE_PLAIN_0_0_4,
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    Info,
    ProcessCollector,
    generate_latest,
)
from starlette.requests import Request
from starlette.responses import Response

from roost.http.client import HttpClient
from roost.http.model_metrics import ModelMetrics
from roost.http.refusals import refusal
from services.access.tokens import digest_of
from services.common.version import VERSION
from services.registry import Services
from services.storage.database import count_queries

SECONDS = (0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 60)


class Metrics:
    """The Prometheus metrics of this process, and the route that serves them."""

    def __init__(self, services: Services, token: str | None) -> None:
        self._services = services
        self._token_digest = digest_of(token) if token else ""
        self._registry = registry = CollectorRegistry()
        self.requests = Counter(
            "roost_http_requests", "HTTP requests answered.", ("route", "status"), registry=registry
        )
        self.operations = Counter(
            "roost_operations",
            "GraphQL operations ended, by their first root field and their first error's code.",
            ("type", "field", "code"),
            registry=registry,
        )
        self.operation_seconds = Histogram(
            "roost_operation_seconds",
            "How long queries and mutations took.",
            ("type", "field"),
            buckets=SECONDS,
            registry=registry,
        )
        count_queries(Counter("roost_database_queries", "SQL statements.", registry=registry).inc)
        services.model_calls.observers.append(ModelMetrics(registry).observe)
        self.open_sockets = self._gauge("roost_open_sockets", "Open WebSockets and SSE streams.")
        self.subscriptions = self._gauge("roost_subscriptions", "Running subscriptions.")
        self._gauge("roost_tasks", "Tasks of asyncio.").set_function(
            lambda: len(asyncio.all_tasks())
        )
        self._gauge("roost_owned_instances", "Instances that this replica runs.").set_function(
            lambda: services.operations.owned_instance_count
        )
        self._gauge("roost_broker_connected", "1 while the broker answers.").set_function(
            lambda: services.operations.is_broker_connected
        )
        Info("roost", "Roost's release.", registry=registry).info({"version": VERSION})
        ProcessCollector(registry=registry)

    async def page(self, request: Request) -> Response:
        try:
            await self._authorize(request)
        except Exception as error:
            return refusal(error)
        headers = {"content-type": CONTENT_TYPE_PLAIN_0_0_4, "cache-control": "no-store"}
        return Response(generate_latest(self._registry), headers=headers)

    async def _authorize(self, request: Request) -> None:
        client = HttpClient(self._services, request, ())
        if not hmac.compare_digest(digest_of(client.token()), self._token_digest):
            await client.admit()
            (await client.authenticate()).require_admin("read the metrics")

    def _gauge(self, name: str, description: str) -> Gauge:
        return Gauge(name, description, registry=self._registry)
