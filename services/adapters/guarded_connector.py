"""An aiohttp connector that connects only to the addresses that the guard allows."""

import socket
import ssl

import aiohttp
from aiohttp.abc import AbstractResolver, ResolveResult

from services.adapters.addresses import AddressGuard

IDLE_SECONDS = 30  # shorter than servers keep a connection, or one may close as it is used


class _GuardedResolver(AbstractResolver):
    def __init__(self, guard: AddressGuard, may_be_private: bool) -> None:
        self._guard = guard
        self._may_be_private = may_be_private

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_UNSPEC
    ) -> list[ResolveResult]:
        return [
            ResolveResult(
                hostname=host,
                host=address,
                port=port,
                family=socket.AF_INET6 if ":" in address else socket.AF_INET,
                proto=0,
                flags=socket.AI_NUMERICHOST | socket.AI_NUMERICSERV,
            )
            for address in await self._guard.resolve(
                host, port, may_be_private=self._may_be_private
            )
        ]

    async def close(self) -> None:
        pass


def guarded_connector(
    guard: AddressGuard, tls: ssl.SSLContext, *, may_be_private: bool
) -> aiohttp.TCPConnector:
    def open_socket(target: aiohttp.AddrInfoType) -> socket.socket:
        """Check the address that is about to be connected to. A literal skips the resolver."""
        family, kind, protocol, _, (address, port, *_) = target
        guard.check(str(address), int(port), may_be_private=may_be_private)
        return socket.socket(family, kind, protocol)

    return aiohttp.TCPConnector(
        resolver=_GuardedResolver(guard, may_be_private),
        socket_factory=open_socket,
        ssl=tls,
        limit=0,
        keepalive_timeout=IDLE_SECONDS,
    )
