"""Splits a list of IP addresses into entries, and rewrites the forms of a range as CIDR."""

import re
import unicodedata
from contextlib import suppress
from ipaddress import IPv4Address, IPv4Network, ip_address, summarize_address_range

from services.common.text import shorten, trim

_IPV4 = r"\d{1,3}(?:\.\d{1,3}){3}"
_DASH = "[-~\u2010-\u2015\u2212]"
_MASKED = re.compile(rf"(?i)({_IPV4})(?:/| (?:subnet )?(?:(?:net)?mask:? )?)({_IPV4})")
_SPAN = re.compile(rf"(?i)({_IPV4}|[0-9a-f]*:[0-9a-f:]+)(?: ?{_DASH} ?| to )([0-9a-f:.]+)")
_STARRED = re.compile(r"(?i)(\d{1,3}(?:\.\d{1,3}){0,2})(?:\.[*x]){1,3}")
_LONGEST_ENTRY = 4  # words, as in `10.0.0.0 subnet mask 255.0.0.0`
_ALL_ONES = 2**32 - 1


def split_entries(text: str) -> list[str]:
    """Split at commas, semicolons and spaces, but keep the words of one range together."""
    entries = []
    for part in re.split(r"[,;\r\n]", unicodedata.normalize("NFKC", trim(text))):
        words, start = re.sub(r" ?/ ?(?=\d[\d.]*( |$))", "/", " ".join(part.split())).split(), 0
        while start < len(words):
            ends = range(min(start + _LONGEST_ENTRY, len(words)), start + 1, -1)
            end = next((e for e in ends if is_range(" ".join(words[start:e]))), start + 1)
            entries.append(" ".join(words[start:end]))
            start = end
    return entries


def is_range(entry: str) -> bool:
    """Whether it is an address with a mask, two addresses with a dash, or one with stars."""
    masked = _MASKED.fullmatch(entry)
    if masked and (is_mask(masked[2]) or _has_no_gaps(masked[2])):
        return True
    return bool(_SPAN.fullmatch(entry) or _STARRED.fullmatch(entry))


def is_mask(text: str) -> bool:
    """Whether an address looks like a subnet mask or a wildcard mask, and can be no host's."""
    with suppress(ValueError):
        first, second, *_ = (address := ip_address(text)).packed
        if address.version == 6:
            return first == second == 255
        if first in (0, 255):
            return not address.is_unspecified
        return first >= 240 and _has_no_gaps(text)  # some clusters give pods the others
    return False


def as_cidr(entry: str) -> list[str]:
    """Rewrite an entry as CIDR ranges. One in no other form is returned as it is.

    A `ValueError` says why a range or a mask cannot be read.
    """
    shown = f'"{shorten(entry, 90)}"'
    if is_mask(entry):
        raise ValueError(f"{shown} is a mask. Write it with its address, like 10.0.0.0/24.")
    try:
        if masked := _MASKED.fullmatch(entry):
            return [_masked(IPv4Address(masked[1]), IPv4Address(masked[2]))]
        if span := _SPAN.fullmatch(entry):
            return _span(span[1], span[2])
        if starred := _STARRED.fullmatch(entry):
            return [_starred(starred[1], entry.count(".") + 1)]
    except (TypeError, ValueError) as error:
        cause = "its ends are of different IP versions" if isinstance(error, TypeError) else error
        raise ValueError(f"{shown} is no range: {cause}. Write it like 10.0.0.0/24.") from None
    return [entry]


def _has_no_gaps(mask: str) -> bool:
    with suppress(ValueError):
        return bool(IPv4Network(f"0.0.0.0/{mask}"))
    return False


def _masked(address: IPv4Address, mask: IPv4Address) -> str:
    # These two are each one host as a subnet mask and all hosts as a wildcard mask, or the reverse.
    if int(mask) in (0, _ALL_ONES) and bool(int(mask)) != bool(int(address)):
        raise ValueError("that mask can mean one address or all")
    if not _has_no_gaps(str(mask)):
        raise ValueError("its mask has gaps")
    return f"{address}/{IPv4Network(f'0.0.0.0/{mask}').prefixlen}"


def _span(first: str, last: str) -> list[str]:
    if last.isdigit() and "." in first:  # as in 10.0.0.1-9
        last = f"{first.rpartition('.')[0]}.{last}"
    return [str(each) for each in summarize_address_range(ip_address(first), ip_address(last))]


def _starred(start: str, parts: int) -> str:
    if parts > 4:
        raise ValueError("it has more than four parts")
    numbers = start.count(".") + 1
    return str(IPv4Network(f"{start}{'.0' * (4 - numbers)}/{8 * numbers}"))
