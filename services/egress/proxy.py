"""Answers an instance's `CONNECT` and plain HTTP proxy requests, within its egress policy."""

import asyncio
import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from http import HTTPStatus
from urllib.parse import urlsplit

import h11

from services.adapters.addresses import AddressRefusedError
from services.adapters.http import OutboundHttp
from services.adapters.outbound_tcp import Upstream, open_upstream
from services.adapters.ssh.http import HttpExchange
from services.common.concurrency import Supervisor
from services.egress.host_log import HostLog
from services.fleet.egress_rules import EgressPolicy, normal_host

MAX_AT_ONCE = 256
IDLE_SECONDS = 1800
CHECK_SECONDS = 1  # how soon an open connection notices that a new policy refuses it
READ_BYTES = 1 << 16

_NOT_PASSED_ON = frozenset({"connection", "expect", "host", "keep-alive", "upgrade"})


def is_proxy_request(exchange: HttpExchange) -> bool:
    return exchange.method == "CONNECT" or "://" in exchange.path[:10]


@dataclass
class _Connection:
    host: str
    port: int
    may_be_private: bool
    active_at: float


@dataclass
class EgressProxy:
    """Serves one instance. Roost looks each name up once, and connects to what it has checked."""

    http: OutboundHttp
    hosts: HostLog
    current_policy: Callable[[], EgressPolicy | None]

    def __post_init__(self) -> None:
        self._room = asyncio.Semaphore(MAX_AT_ONCE)

    async def answer(self, exchange: HttpExchange) -> None:
        if (policy := self.current_policy()) is None:
            exchange.respond_with_text(
                HTTPStatus.FORBIDDEN, "This instance does not use Roost's proxy."
            )
        elif (target := _target_of(exchange)) is None:
            exchange.respond_with_text(
                HTTPStatus.BAD_REQUEST, "Send CONNECT host:port, or an http:// URL."
            )
        elif self._room.locked():
            cause = f"The instance has {MAX_AT_ONCE} connections open."
            exchange.respond_with_text(HTTPStatus.SERVICE_UNAVAILABLE, cause)
        else:
            async with self._room:
                await self._connect(exchange, policy, *target)

    async def _connect(
        self, exchange: HttpExchange, policy: EgressPolicy, host: str, port: int
    ) -> None:
        is_tunnel, may_be_private = exchange.method == "CONNECT", policy.may_be_private(host, port)
        try:
            if refusal := policy.refusal(host, port):
                raise AddressRefusedError(refusal)
            upstream = await open_upstream(
                self.http, host, port, may_be_private=may_be_private, is_tunnel=is_tunnel
            )
        except AddressRefusedError as error:
            self.hosts.note(host, port, str(error), needs_admin=error.needs_admin)
            exchange.respond_with_text(
                HTTPStatus.FORBIDDEN, f"Roost refuses {host}:{port}. {error}"
            )
            return
        except OSError as error:
            cause = error.strerror or str(error) or "timed out"
            exchange.respond_with_text(
                HTTPStatus.BAD_GATEWAY, f"Roost cannot reach {host}:{port}: {cause}."
            )
            return
        self.hosts.note(host, port, None)
        connection = _Connection(host, port, may_be_private, time.monotonic())
        if is_tunnel:
            exchange.accept_tunnel()
        send = _send_bytes if is_tunnel else _send_request
        with closing(upstream):
            async with Supervisor() as tasks:
                ends = (
                    tasks.spawn(f"send to {host}", send(exchange, upstream, connection)),
                    tasks.spawn(f"receive from {host}", _receive(upstream, exchange, connection)),
                    tasks.spawn(f"check {host}", self._until_unwanted(connection, policy)),
                )
                await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)

    async def _until_unwanted(self, connection: _Connection, checked: EgressPolicy) -> None:
        place = connection.host, connection.port
        while time.monotonic() - connection.active_at < IDLE_SECONDS:
            await asyncio.sleep(CHECK_SECONDS)
            if (policy := self.current_policy()) is checked:
                continue
            if policy is None or policy.refusal(*place):
                return
            if connection.may_be_private and not policy.may_be_private(*place):
                return
            checked = policy


def _target_of(exchange: HttpExchange) -> tuple[str, int] | None:
    with suppress(ValueError):
        is_tunnel = exchange.method == "CONNECT"
        url = urlsplit(f"//{exchange.path}" if is_tunnel else exchange.path)
        host, port = normal_host(url.hostname or ""), url.port or (0 if is_tunnel else 80)
        if host and port and (is_tunnel or url.scheme == "http"):
            return host, port
    return None


async def _send_bytes(exchange: HttpExchange, upstream: Upstream, connection: _Connection) -> None:
    with suppress(OSError):
        while data := await exchange.read_raw():
            connection.active_at = time.monotonic()
            await upstream.send(data)


async def _send_request(
    exchange: HttpExchange, upstream: Upstream, connection: _Connection
) -> None:
    """Write one request anew, so that no second one can pass unchecked to a company's proxy."""
    client, url = h11.Connection(h11.CLIENT), urlsplit(exchange.path)
    headers = [
        (name.encode(), value.encode("latin-1"))
        for name, value in exchange.headers.items()
        if name not in _NOT_PASSED_ON and not name.startswith("proxy-")
        if name != "content-length" or exchange.declared_size is not None
    ]
    target = (url.path or "/") + (f"?{exchange.query}" if exchange.query else "")
    authority = upstream.authority.removesuffix(":80")
    own = {"host": authority, "connection": "close"} | (upstream.proxy_headers or {})
    with suppress(OSError, h11.ProtocolError):
        head = h11.Request(
            method=exchange.method,
            target=target if upstream.proxy_headers is None else f"http://{authority}{target}",
            headers=[*((name.encode(), value.encode()) for name, value in own.items()), *headers],
        )
        await upstream.send(client.send(head))
        async for part in exchange.body_parts():
            connection.active_at = time.monotonic()
            await upstream.send(client.send(h11.Data(part)))
        await upstream.send(client.send(h11.EndOfMessage()))
        await exchange.wait_closed()


async def _receive(upstream: Upstream, exchange: HttpExchange, connection: _Connection) -> None:
    with suppress(OSError):
        while data := await upstream.reader.read(READ_BYTES):
            connection.active_at = time.monotonic()
            await exchange.write_raw(data)
