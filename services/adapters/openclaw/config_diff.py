"""Finds what of one config another does not keep."""

from collections.abc import Iterator
from typing import Any

_ABSENT = object()


def paths_not_kept(wanted: dict[str, Any], actual: dict[str, Any]) -> Iterator[str]:
    """Yield the paths in `wanted` whose values are gone or different. A list may have grown."""
    for key, value in wanted.items():
        other = actual.get(key, _ABSENT)
        if isinstance(value, dict) and isinstance(other, dict):
            yield from (f"{key}.{path}" for path in paths_not_kept(value, other))
        elif isinstance(value, list) and isinstance(other, list):
            if any(item not in other for item in value):
                yield key
        elif value != other:
            yield key


def is_within(path: str, section: str) -> bool:
    return f"{path}.".startswith(f"{section}.")
