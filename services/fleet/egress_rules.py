"""Which hosts an instance may connect to through Roost's proxy."""

import ipaddress
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import urlsplit

from models import EgressMode, Instance
from services.common.address_ranges import is_mask, is_range, split_entries
from services.common.errors import BadInputError
from services.common.text import shorten

MAX_PATTERNS = 500
MARKETPLACE = "clawhub.ai"  # OpenClaw calls it unprompted

_HOST_NAME = re.compile(r"(?=.{1,253}$)[a-z0-9_][a-z0-9_-]{0,62}(\.[a-z0-9_][a-z0-9_-]{0,62})*")
_USUAL_PORTS = (80, 443)


@dataclass(frozen=True)
class EgressPolicy:
    """A mode, and the patterns of the hosts that are allowed beyond it."""

    mode: EgressMode
    allowed_hosts: tuple[str, ...] = ()
    private_hosts: tuple[str, ...] = ()  # which may have a private address

    @classmethod
    def of(cls, instance: Instance) -> "EgressPolicy":
        lists = (instance.egress_hosts, instance.egress_private_hosts)
        return cls(instance.egress_mode, *(tuple(hosts.split()) for hosts in lists))

    def may_be_private(self, host: str, port: int) -> bool:
        return self.mode is EgressMode.OPEN or _is_listed(self.private_hosts, host, port)

    def refusal(self, host: str, port: int) -> str | None:
        """Why a host is refused by its name alone, which is then not even looked up."""
        if _is_listed((*self.allowed_hosts, *self.private_hosts), host, port):
            return None
        if f".{host}".endswith(f".{MARKETPLACE}"):
            return "That is OpenClaw's marketplace, which has to be allowed by its name."
        if self.mode is EgressMode.ALLOW_LIST:
            return "That host and port are not on the instance's list of allowed hosts."
        return None

    @property
    def note_for_agent(self) -> str:
        allowed = {
            EgressMode.OPEN: "nearly any host",
            EgressMode.PUBLIC: "public hosts, but no private address",
            EgressMode.ALLOW_LIST: "only these hosts: "
            + (shorten(", ".join(self.allowed_hosts + self.private_hosts), 2000) or "none"),
        }
        return (
            "## Network\nAll your traffic goes through an HTTP proxy, which allows "
            f"{allowed[self.mode]}. A 403 from the proxy is a refusal. Tell the user the host, "
            "since an owner can allow it."
        )


def normal_host(text: str) -> str | None:
    """Return a host's name or address in its one spelling, or None if it is neither."""
    text = text.removeprefix("[").removesuffix("]").removesuffix(".").lower()
    with suppress(ValueError):
        return None if "%" in text else str(ipaddress.ip_address(text))
    with suppress(UnicodeError):
        name = text.encode("idna").decode()
        # A name that ends in a number is an address in a rare form, such as 0x7f.1.
        if _HOST_NAME.fullmatch(name) and not re.search(r"(^|\.)(\d+|0x[0-9a-f]*)$", name):
            return name
    return None


def clean_patterns(typed: Iterable[str], field: str) -> tuple[str, ...]:
    """Normalize patterns. Items are split at commas and spaces, and a URL stands for its host."""
    items = (item for each in typed for item in split_entries(each))
    patterns = tuple(dict.fromkeys(_clean_pattern(item, field) for item in items))
    if len(patterns) > MAX_PATTERNS:
        raise BadInputError(f"`{field}` may have {MAX_PATTERNS} hosts at most.", field=field)
    return patterns


def _clean_pattern(typed: str, field: str) -> str:
    with suppress(ValueError):
        text = urlsplit(typed).netloc if re.match("(?i)(http|ws)s?://", typed) else typed
        host, port = _split(text)
        wildcard = "*." if host.startswith(("*.", ".")) else ""
        name = normal_host(host.removeprefix("*").removeprefix(".") if wildcard else host)
        is_port = port in ("", "*") or (port.isdigit() and 0 < int(port) < 65_536)
        is_host = name and not (is_range(host) or is_mask(name))
        if name and is_host and is_port and (_is_name(name) or not wildcard):
            shown = f"[{name}]" if ":" in name else name
            port = str(int(port)) if port.isdigit() else port
            return f"{wildcard}{shown}:{port}".removesuffix(":")
    raise BadInputError(
        f"`{field}` has {shorten(typed, 100)}. Write a host like example.com, *.example.com, "
        "example.com:8443 or example.com:*. Ranges of addresses are not supported.",
        field=field,
    )


def _is_name(host: str) -> bool:
    return ":" not in host and not host[-1].isdigit()


def _split(pattern: str) -> tuple[str, str]:
    host, colon, port = pattern.rpartition(":")
    has_port = colon and (host.endswith("]") or ":" not in host)
    return (host, port) if has_port else (pattern, "")


def _is_listed(patterns: Iterable[str], host: str, port: int) -> bool:
    for name, ports in map(_split, patterns):
        is_host = host.endswith(name[1:]) if name.startswith("*.") else host == name.strip("[]")
        if is_host and (ports in ("*", str(port)) or (not ports and port in _USUAL_PORTS)):
            return True
    return False
