from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import Request
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.routing import Route, WebSocketRoute
from starlette.types import ASGIApp

from roost.http.files import file_routes
from roost.http.graphiql.page import Graphiql
from roost.http.graphql import GraphqlEndpoint
from roost.http.metrics import Metrics
from roost.http.observers import REQUEST_ID_HEADER, OperationObserver, RequestObserver
from roost.settings import Settings, reveal
from services.registry import Services
from services.tasks import Supervisor


def build_app(services: Services, settings: Settings, tasks: Supervisor) -> ASGIApp:
    graphiql = Graphiql(settings.cache_dir, tasks)
    metrics = Metrics(services, reveal(settings.metrics_token))
    graphql = GraphqlEndpoint(
        services, graphiql, settings.allowed_origins, observers=[lambda: OperationObserver(metrics)]
    )

    async def health(_: Request) -> Response:
        checks = await services.health.check()
        is_healthy = all(checks.values())
        body = {"status": "healthy" if is_healthy else "unhealthy"} | {
            name: "connected" if passed else "unavailable" for name, passed in checks.items()
        }
        return JSONResponse(body, 200 if is_healthy else 503, {"cache-control": "no-store"})

    cors = Middleware(
        CORSMiddleware,
        allow_origins=settings.allowed_origins,
        allow_methods=["GET", "POST"],
        allow_headers=["*"],
        expose_headers=[REQUEST_ID_HEADER, "retry-after"],
        allow_credentials=True,
    )
    app = Starlette(
        routes=[
            Route("/graphql", graphql),
            WebSocketRoute("/graphql", graphql),
            Route("/health", health),
            Route("/metrics", metrics.page),
            *file_routes(services, settings.allowed_origins),
            Route("/graphiql/{name}", graphiql.asset),
            Route("/", RedirectResponse("graphql")),
        ],
        middleware=[cors] if settings.allowed_origins else [],
    )
    return RequestObserver(app, metrics)
