"""A call's token counts, and estimates for a call whose provider gave none."""

import math
from dataclasses import dataclass

from services.common.loose_json import Json

BYTES_PER_TOKEN = 4
TOKENS_PER_ATTACHMENT = 1500
SHORTEST_ATTACHMENT = 1000
# Bounds the memory that parsing takes, which goes by the number of values and not by the size.
MAX_JSON_VALUES = 2_000_000


@dataclass(frozen=True)
class Tokens:
    """The first four counts do not overlap. The others are parts of them, or are not tokens."""

    input: int = 0
    output: int = 0
    cache_read: int = 0
    cache_write: int = 0
    reasoning: int = 0
    hour_cache_write: int = 0
    web_searches: int = 0

    @property
    def total(self) -> int:
        return self.input + self.output + self.cache_read + self.cache_write


def is_too_complex(body: bytes) -> bool:
    return len(body) > MAX_JSON_VALUES and sum(map(body.count, b",[{")) > MAX_JSON_VALUES


def parse_bounded(body: bytes) -> Json:
    return Json() if is_too_complex(body) else Json.parse(body)


def tokens_for(size: int) -> int:
    return math.ceil(size / BYTES_PER_TOKEN)


def estimate_input(body: bytes) -> int:
    """Estimate a request's tokens by its size. Each file in Base64 counts as a fixed amount."""
    size, pending = len(body), [parse_bounded(body).value]
    while pending:
        match pending.pop():
            case dict(members):
                pending += members.values()
                for text in (
                    members.get(name) for name in ("data", "url", "image_url", "file_data")
                ):
                    if isinstance(text, str) and len(text) >= SHORTEST_ATTACHMENT:
                        size += TOKENS_PER_ATTACHMENT * BYTES_PER_TOKEN - len(text)
            case list(items):
                pending += items
    return tokens_for(size)
