"""Reading JSON of any shape, such as an agent's. A value of the wrong type counts as absent."""

import json
import math
from collections.abc import Iterator
from typing import Any

import orjson

from services.common.text import storable

MAX_COUNT = 2**48
MAX_JSON_DEPTH = 64


class Json:
    """A parsed JSON value whose accessors give an empty default for a missing or mistyped value."""

    __slots__ = ("value",)

    def __init__(self, value: object = None) -> None:
        self.value = value

    @classmethod
    def parse(cls, data: bytes | str) -> "Json":
        try:
            return cls(orjson.loads(data))
        except ValueError:
            pass  # JavaScript cuts strings within surrogate pairs, which orjson refuses
        try:
            return cls(json.loads(data))
        except (ValueError, RecursionError):
            return cls()

    def __getitem__(self, key: str) -> "Json":
        return Json(self.value.get(key) if isinstance(self.value, dict) else None)

    # These three read a member without allocating a wrapper, since they run for every delta.

    def get(self, key: str) -> object:
        return self.value.get(key) if type(self.value) is dict else None

    def text_at(self, key: str) -> str:
        value = self.value.get(key) if type(self.value) is dict else None
        return storable(value) if type(value) is str else ""

    def number_at(self, key: str) -> float:
        value = self.value.get(key) if type(self.value) is dict else None
        return value if isinstance(value, (int, float)) and 0 <= value <= MAX_COUNT else 0

    def __iter__(self) -> Iterator["Json"]:
        return map(Json, self.value if isinstance(self.value, list) else ())

    def __bool__(self) -> bool:
        return bool(self.value)

    def names(self) -> list[str]:
        """The keys of an object."""
        return list(self.value) if isinstance(self.value, dict) else []

    def text(self) -> str:
        return storable(self.value) if isinstance(self.value, str) else ""

    def growing_text(self) -> str:
        """The text of a string that is still streaming, without a trailing half surrogate pair."""
        if isinstance(self.value, str) and "\ud800" <= self.value[-1:] <= "\udbff":
            return storable(self.value[:-1])
        return self.text()

    def number(self) -> float:
        if isinstance(self.value, int | float) and 0 <= self.value <= MAX_COUNT:
            return self.value
        return 0

    def count(self) -> int:
        return int(self.number())

    def plain(self, depth: int = MAX_JSON_DEPTH) -> Any:
        """A sanitized copy that any JSON encoder and database accepts."""
        match self.value:
            case dict() | list() if depth == 0:
                return None
            case dict(members):
                return {storable(key): Json(item).plain(depth - 1) for key, item in members.items()}
            case list():
                return [item.plain(depth - 1) for item in self]
            case str():
                return self.text()
            case int(whole) if abs(whole) >= 2**63:
                return str(whole)
            case float(fraction) if not math.isfinite(fraction):
                return None
            case other:
                return other
