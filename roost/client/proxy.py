"""Finds the proxy that the environment names for a server."""

import base64
import os
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from roost.client.login import is_on_this_machine
from roost.client.output import note


@dataclass(frozen=True)
class Proxy:
    url: str = field(repr=False)
    host: str
    port: int
    headers: dict[str, str] = field(repr=False)


def proxy_for(server_url: str) -> Proxy | None:
    """Go by HTTPS_PROXY, HTTP_PROXY and NO_PROXY. Loopback never has a proxy."""
    server = urlsplit(server_url)
    variable = f"{server.scheme}_proxy"
    if is_on_this_machine(server) or not (os.getenv(variable) or os.getenv(variable.upper())):
        return None
    # Imported late, since that takes longer than most commands do.
    from urllib.request import (  # type: ignore[attr-defined]
        getproxies_environment,
        proxy_bypass_environment,
    )

    proxies = getproxies_environment()
    if server.scheme not in proxies or proxy_bypass_environment(server.netloc, proxies):
        return None
    try:
        return _parse(proxies[server.scheme].strip())
    except ValueError:
        note(f"{variable.upper()} is not of the form http://host:port, so no proxy is used.")
        return None


def _parse(text: str) -> Proxy:
    url = urlsplit(text if "://" in text else f"http://{text}")
    if url.scheme != "http" or not url.hostname:
        raise ValueError
    headers = {}
    if url.username:
        pair = f"{unquote(url.username)}:{unquote(url.password or '')}".encode()
        headers["proxy-authorization"] = f"Basic {base64.b64encode(pair).decode()}"
    return Proxy(f"http://{url.netloc}", url.hostname, url.port or 80, headers)
