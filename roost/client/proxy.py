"""Describes the environment's proxy for a server in the form that `http.client` needs."""

import base64
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from roost.client.output import note
from services.common.proxies import environment_proxy


@dataclass(frozen=True)
class Proxy:
    url: str = field(repr=False)
    host: str
    port: int
    headers: dict[str, str] = field(repr=False)


def proxy_for(server_url: str) -> Proxy | None:
    server = urlsplit(server_url)
    try:
        return _parse(text) if (text := environment_proxy(server)) else None
    except ValueError:
        variable = f"{server.scheme.upper()}_PROXY"
        note(f"{variable} is not of the form http://host:port, so no proxy is used.")
        return None


def _parse(text: str) -> Proxy:
    url = urlsplit(text)
    if url.scheme != "http" or not url.hostname:
        raise ValueError
    headers = {}
    if url.username:
        pair = f"{unquote(url.username)}:{unquote(url.password or '')}".encode()
        headers["proxy-authorization"] = f"Basic {base64.b64encode(pair).decode()}"
    return Proxy(f"http://{url.netloc}", url.hostname, url.port or 80, headers)
