"""Decides which addresses Roost may connect to when a user has typed them."""

import asyncio
import errno
import math
import socket
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

Address = IPv4Address | IPv6Address
Resolver = Callable[[str], Awaitable[Sequence[str]]]

RESOLVE_SECONDS = 10
OWN_ADDRESSES_KEPT_SECONDS = 30

# Clouds' metadata services that are outside the link-local ranges.
_METADATA = frozenset(
    map(ip_address, ("100.100.100.200", "168.63.129.16", "192.0.0.192", "fd00:ec2::254"))
)
# Their last four bytes are an IPv4 address: mapped, compatible and NAT64.
_HOLDING_IPV4 = tuple(map(ip_network, ("::ffff:0:0/96", "::/96", "64:ff9b::/96", "64:ff9b:1::/48")))


class AddressRefusedError(OSError):
    """The guard refuses an address. As an `OSError`, it passes through an HTTP client."""

    def __init__(self, message: str, *, needs_admin: bool = False) -> None:
        super().__init__(errno.EACCES, message)
        self.needs_admin = needs_admin

    def __str__(self) -> str:
        return str(self.strerror)


async def resolve_by_system(host: str) -> list[str]:
    async with asyncio.timeout(RESOLVE_SECONDS):
        try:
            found = await asyncio.get_running_loop().getaddrinfo(host, 0, type=socket.SOCK_STREAM)
        except UnicodeError as error:
            raise socket.gaierror(socket.EAI_NONAME, "That is no host name") from error
    return list(dict.fromkeys(str(info[4][0]) for info in found))


class AddressGuard:
    """Refuses link-local addresses and Roost's own services, and private ones unless allowed."""

    def __init__(
        self, own_services: Sequence[tuple[str, int]], resolve: Resolver = resolve_by_system
    ) -> None:
        self._own_services = own_services
        self._resolve = resolve
        self._own: dict[tuple[str, int], list[Address]] = {}
        self._resolved_at: dict[int, float] = {}

    async def prepare(self, port: int) -> None:
        """Resolve Roost's own services on this port, so that `check` knows their addresses."""
        services = [service for service in self._own_services if service[1] == port]
        age = time.monotonic() - self._resolved_at.get(port, -math.inf)
        if services and age > OWN_ADDRESSES_KEPT_SECONDS:
            for service in services:
                with suppress(OSError):  # the earlier addresses stay
                    self._own[service] = list(map(_unwrapped, await self._addresses(service[0])))
            self._resolved_at[port] = time.monotonic()

    async def resolve(self, host: str, port: int, *, may_be_private: bool) -> list[str]:
        """Return the host's addresses that may be connected to. Raises if there is none."""
        await self.prepare(port)
        allowed, refusal = [], OSError(f"{host} has no address")
        for address in await self._addresses(host):
            try:
                self.check(address, port, may_be_private=may_be_private)
                allowed.append(address)
            except AddressRefusedError as error:
                refusal = error
        if not allowed:
            raise refusal
        return allowed

    def check(self, text: str, port: int, *, may_be_private: bool) -> None:
        try:
            address = _unwrapped(text)
        except ValueError:
            raise AddressRefusedError(f"{text} is no ordinary IP address.") from None
        if address.is_link_local or address.is_multicast or address in _METADATA:
            raise AddressRefusedError(
                f"{address} is a link-local, multicast or metadata address. Roost calls none."
            )
        if self._is_own(address, port):
            raise AddressRefusedError("That is one of Roost's own services, which it never calls.")
        is_public = address.is_global and not getattr(address, "is_site_local", False)
        if not (is_public or may_be_private):
            raise AddressRefusedError(
                "That is a private or loopback address, which only an administrator may set.",
                needs_admin=True,
            )

    async def _addresses(self, host: str) -> Sequence[str]:
        with suppress(ValueError):
            return [str(ip_address(host))]
        return await self._resolve(host)

    def _is_own(self, address: Address, port: int) -> bool:
        own = [each for key, addresses in self._own.items() if key[1] == port for each in addresses]
        return address in own or (any(map(_is_of_this_host, own)) and _is_of_this_host(address))


def _unwrapped(text: str) -> Address:
    """Parse an address. An IPv6 address that stands for an IPv4 one gives the latter."""
    address = ip_address(text.partition("%")[0])
    if isinstance(address, IPv4Address) or address.is_loopback:
        return address
    if any(address in network for network in _HOLDING_IPV4):
        return IPv4Address(address.packed[-4:])
    return address.sixtofour or address


def _is_of_this_host(address: Address) -> bool:
    if address.is_loopback or address.is_unspecified:
        return True
    family = socket.AF_INET if address.version == 4 else socket.AF_INET6
    with suppress(OSError), socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.bind((str(address), 0))
        return True
    return False
