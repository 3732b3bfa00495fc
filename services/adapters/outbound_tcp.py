"""Connects to a host that an agent has named, past the guard and through any company's proxy."""

import asyncio
import base64
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import SplitResult, unquote, urlsplit

from services.adapters.http import TIMEOUT_SECONDS, OutboundHttp, Reach, port_of
from services.common.proxies import environment_proxy

SERVER_NAME = "host.roost.internal"  # for the server's own loopback, since a sandbox has its own
SECONDS_FOR_AN_ADDRESS = 5


@dataclass(frozen=True)
class Upstream:
    """An open connection. With `proxy_headers` it ends at a proxy, which awaits a plain request."""

    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter
    authority: str
    proxy_headers: dict[str, str] | None = None

    async def send(self, data: bytes) -> None:
        if self.writer.is_closing():
            raise ConnectionResetError
        self.writer.write(data)
        await self.writer.drain()

    def close(self) -> None:
        transport = self.writer.transport
        (transport.abort if transport.get_write_buffer_size() else transport.close)()


async def open_upstream(
    http: OutboundHttp, host: str, port: int, *, may_be_private: bool, is_tunnel: bool
) -> Upstream:
    """Raises `AddressRefusedError` if the guard refuses the host, or else `OSError`."""
    authority = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    name = "127.0.0.1" if host == SERVER_NAME else host
    proxy = environment_proxy(urlsplit(f"{'https' if is_tunnel else 'http'}://{authority}"))
    async with asyncio.timeout(TIMEOUT_SECONDS):
        if proxy is None or host == SERVER_NAME:
            addresses = await http.guard.resolve(name, port, may_be_private=may_be_private)
            return Upstream(*await _connect_to_any(addresses, port), authority)
        await http.check(f"http://{authority}", Reach(may_be_private))
        return await _through_proxy(http, urlsplit(proxy), authority, is_tunnel=is_tunnel)


async def _connect_to_any(
    addresses: list[str], port: int
) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    for address in addresses[:-1]:
        with suppress(OSError):
            async with asyncio.timeout(SECONDS_FOR_AN_ADDRESS):
                return await asyncio.open_connection(address, port)
    return await asyncio.open_connection(addresses[-1], port)


async def _through_proxy(
    http: OutboundHttp, proxy: SplitResult, authority: str, *, is_tunnel: bool
) -> Upstream:
    headers = {}
    if proxy.username:
        pair = f"{unquote(proxy.username)}:{unquote(proxy.password or '')}".encode()
        headers["proxy-authorization"] = f"Basic {base64.b64encode(pair).decode()}"
    tls = http.tls if proxy.scheme == "https" else None
    reader, writer = await asyncio.open_connection(proxy.hostname, port_of(proxy), ssl=tls)
    if not is_tunnel:
        return Upstream(reader, writer, authority, headers)
    upstream = Upstream(reader, writer, authority)
    try:
        lines = [f"CONNECT {authority} HTTP/1.1", f"host: {authority}"]
        lines += (f"{name}: {value}" for name, value in headers.items())
        await upstream.send("\r\n".join([*lines, "", ""]).encode())
        status = b""
        with suppress(asyncio.IncompleteReadError, asyncio.LimitOverrunError):
            status = (await reader.readuntil(b"\r\n\r\n")).partition(b" ")[2][:3]
        if status != b"200":
            raise OSError(f"the server's proxy answered {status.decode('latin-1') or 'nothing'}")
    except BaseException:
        upstream.close()
        raise
    return upstream
