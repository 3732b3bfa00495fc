"""Lists the addresses of Roost and of what it runs on, which no user may have it call."""

from urllib.parse import urlsplit

from roost.data_dir import DataDir
from roost.settings import Settings
from roost.storage import broker_url_of, database_of
from services.adapters.backends.interface import Backend
from services.storage.database import is_sqlite

_DEFAULT_PORTS = {
    "http": 80,
    "https": 443,
    "postgres": 5432,
    "postgresql": 5432,
    "redis": 6379,
    "rediss": 6379,
}


def own_services(settings: Settings, data: DataDir, backend: Backend) -> list[tuple[str, int]]:
    services = [(settings.host.strip("[]"), settings.port)]
    if not is_sqlite(database := database_of(settings, data)):
        place = database["credentials"]
        services.append((place["host"] or "localhost", int(place["port"])))
    broker = broker_url_of(settings, data)
    for text in (broker, settings.public_url, backend.api_url, settings.s3_endpoint):
        if (url := urlsplit(text or "")).hostname and url.scheme in _DEFAULT_PORTS:
            services.append((url.hostname, url.port or _DEFAULT_PORTS[url.scheme]))
    return services
