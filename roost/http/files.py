from collections.abc import Collection

from starlette.routing import Route

from services.registry import Services


def file_routes(services: Services, allowed_origins: Collection[str]) -> list[Route]:
    return []
