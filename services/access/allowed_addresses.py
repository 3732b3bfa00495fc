"""The addresses from which an instance may be reached over SSH."""

from collections.abc import Iterable
from ipaddress import IPv4Network, IPv6Network, ip_network

from models import AuditEventType, Instance
from services.access.actor import Actor
from services.access.audit import audit
from services.common.address_ranges import as_cidr, is_mask, split_entries
from services.common.errors import BadInputError, ForbiddenError
from services.common.text import shorten

MAX_RANGES = 500

Network = IPv4Network | IPv6Network


def normalize_ranges(typed: Iterable[str]) -> list[str]:
    """Parse addresses and ranges, keeping order and dropping duplicates. An item may be a list."""
    entries = split_entries(",".join(typed))
    try:
        items = [item for entry in entries[: MAX_RANGES + 1] for item in as_cidr(entry)]
    except ValueError as error:
        raise BadInputError(str(error), field="ips") from None
    if len(items) > MAX_RANGES:
        raise BadInputError(f"Give {MAX_RANGES} addresses or ranges at most.", field="ips")
    ranges = []
    for item in items:
        try:
            network = _parse(item)
        except ValueError:
            raise BadInputError(
                f'"{shorten(item, 60)}" is not an IP address or range. Write it like 192.0.2.7, '
                "10.0.0.0/8 or 2001:db8::/32, with no leading zeros.",
                field="ips",
            ) from None
        first = str(network.network_address)
        ranges.append(first if network.num_addresses == 1 and not is_mask(first) else str(network))
    return list(dict.fromkeys(ranges))


def is_allowed(address: str, ranges: list[str]) -> bool:
    if not ranges:
        return True
    try:
        caller = _parse(address.partition("%")[0]).network_address
    except ValueError:
        return False
    return any(caller in ip_network(allowed) for allowed in ranges)


def allows_source(actor: Actor, instance: Instance) -> bool:
    return is_allowed(actor.address, instance.allowed_source_ips.split())


async def require_allowed_source(actor: Actor, instance_id: str) -> None:
    """Refuse and audit a caller whose address the instance does not allow.

    Call it outside any transaction, or the refusal would roll back its own audit entry.
    """
    instance = await Instance.exclude(allowed_source_ips="").get_or_none(id=instance_id)
    if instance and not allows_source(actor, instance):
        await audit(AuditEventType.IP_RESTRICTED, "A call was refused.", instance, actor)
        raise ForbiddenError(
            f"{instance.name} cannot be used from {actor.address}. Ask an owner to allow it.",
            reason="IP_RESTRICTED",
        )


def _parse(text: str) -> Network:
    if "%" in text:
        raise ValueError("a zone means nothing on another machine")
    network = ip_network(text.replace("[", "").replace("]", ""), strict=False)
    # A dual-stack listener reports IPv4 callers as ::ffff:a.b.c.d.
    if isinstance(network, IPv6Network) and (mapped := network.network_address.ipv4_mapped):
        return IPv4Network((mapped, network.prefixlen - 96))
    return network
