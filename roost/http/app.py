"""Builds the ASGI app from its routes and middleware."""

from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware
from starlette.routing import Route, WebSocketRoute
from starlette.types import ASGIApp

from roost.http.console.routes import Console
from roost.http.desktop.routes import desktop_routes
from roost.http.drain import Drain, DrainMiddleware
from roost.http.files import file_routes
from roost.http.graphiql.page import Graphiql
from roost.http.graphql import GraphqlEndpoint
from roost.http.health import health_routes
from roost.http.metrics import Metrics
from roost.http.observers import REQUEST_ID_HEADER, OperationObserver, RequestObserver
from roost.http.redirects import redirect_routes
from roost.http.tracing import OperationTracer, RequestTracer
from roost.http.webhooks import webhook_route
from roost.settings import Settings, reveal
from services.adapters.tracing.spans import Tracer
from services.common.concurrency import Supervisor
from services.registry import Services


def build_app(
    services: Services, settings: Settings, tasks: Supervisor, drain: Drain, tracer: Tracer | None
) -> ASGIApp:
    graphiql = Graphiql(settings.cache_dir, tasks)
    metrics = Metrics(services, reveal(settings.metrics_token))
    graphql = GraphqlEndpoint(
        services,
        graphiql,
        settings.trusted_origins,
        observers=[
            lambda: OperationTracer(metrics, tracer) if tracer else OperationObserver(metrics)
        ],
        fast=settings.fast_graphql,
    )

    cors = Middleware(
        CORSMiddleware,
        allow_origins=settings.allowed_origins,
        allow_methods=["GET", "POST", "PUT"],
        allow_headers=["*"],
        expose_headers=[REQUEST_ID_HEADER, "retry-after"],
        allow_credentials=True,
    )
    app = Starlette(
        routes=[
            Route("/graphql", graphql),
            WebSocketRoute("/graphql", graphql),
            *health_routes(services, drain),
            Route("/metrics", metrics.page),
            *file_routes(services, settings.trusted_origins),
            *desktop_routes(services, settings, tasks),
            webhook_route(services),
            *redirect_routes(services, settings),
            Route("/graphiql/{name:path}", graphiql.asset),
            *Console(settings.cache_dir, tasks).routes(),
        ],
        middleware=[
            *([cors] if settings.allowed_origins else []),
            Middleware(DrainMiddleware, drain),
        ],
    )
    return RequestObserver(RequestTracer(app, tracer) if tracer else app, metrics)
