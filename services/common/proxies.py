"""Finds the proxy that the environment names for an address."""

import os
from contextlib import suppress
from ipaddress import ip_address
from urllib.parse import SplitResult


def is_loopback(host: str | None) -> bool:
    with suppress(ValueError):
        return ip_address(host or "").is_loopback
    return host == "localhost"


def environment_proxy(target: SplitResult) -> str | None:
    """Go by HTTPS_PROXY, HTTP_PROXY and NO_PROXY. Loopback never has a proxy."""
    variable = f"{target.scheme}_proxy"
    if is_loopback(target.hostname) or not (os.getenv(variable) or os.getenv(variable.upper())):
        return None
    # Imported late, since that takes longer than most of the command line's commands do.
    from urllib.request import (  # type: ignore[attr-defined]
        getproxies_environment,
        proxy_bypass_environment,
    )

    proxies: dict[str, str] = getproxies_environment()
    if target.scheme not in proxies or proxy_bypass_environment(target.netloc, proxies):
        return None
    proxy = proxies[target.scheme].strip()
    return proxy if "://" in proxy else f"http://{proxy}"
