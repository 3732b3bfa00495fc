"""Lists the addresses of Roost and of what it runs on, which no user may have it call."""

from urllib.parse import urlsplit

from roost.data_dir import DataDir
from roost.settings import Settings
from roost.storage import broker_url_of, database_of
from services.adapters.backends.interface import Backend
from services.adapters.tracing.spans import Tracer
from services.events.broker import parse_postgres_broker_url
from services.storage.database import is_sqlite, postgres_url_of

_DEFAULT_PORTS = {"http": 80, "https": 443, "redis": 6379, "rediss": 6379}


def own_services(
    settings: Settings, data: DataDir, backend: Backend, tracer: Tracer | None
) -> list[tuple[str, int]]:
    services = [(settings.host.strip("[]"), settings.port)]
    if not is_sqlite(database := database_of(settings, data)):
        services += postgres_url_of(database).hosts
    urls = [settings.public_url, backend.api_url, settings.s3_endpoint]
    if (broker := broker_url_of(settings, data)).startswith("postgres"):
        services += parse_postgres_broker_url(broker).hosts
    else:
        urls.append(broker)
    for text in urls:
        if (url := urlsplit(text or "")).hostname and url.scheme in _DEFAULT_PORTS:
            services.append((url.hostname, url.port or _DEFAULT_PORTS[url.scheme]))
    # On a web port, a collector may share its address with sites that Roost has to call.
    if tracer and tracer.collector[1] not in (80, 443):
        services.append(tracer.collector)
    # A socket's folder stands for this machine, where PostgreSQL may listen on that port too.
    return [("localhost" if host[:1] in ("", "/") else host, port) for host, port in services]
