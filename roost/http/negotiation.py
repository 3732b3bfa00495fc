"""Chooses a response's media type from `Accept`, by weight and by the kind of operation."""

import re
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache

MAX_HEADER_LENGTH = 1000

_WEIGHT = re.compile(r"0(\.\d*)?|1(\.0*)?")


class MediaType(StrEnum):
    """In the order in which they are preferred, where a client weighs them alike."""

    GRAPHQL_RESPONSE = "application/graphql-response+json"
    JSON = "application/json"
    EVENT_STREAM = "text/event-stream"
    MULTIPART = "multipart/mixed"


STREAMED = (MediaType.EVENT_STREAM, MediaType.MULTIPART)


@dataclass(frozen=True)
class Accepted:
    """The best type for a query or a mutation, and for a subscription if there is one."""

    for_result: MediaType
    for_subscription: MediaType | None


def negotiate(accept: str) -> Accepted:
    return _negotiate(accept[:MAX_HEADER_LENGTH].lower())


@lru_cache(maxsize=100)
def _negotiate(accept: str) -> Accepted:
    weights: dict[str, float] = {}
    for entry in accept.split(","):
        name, *pairs = (part.strip() for part in entry.split(";"))
        parameters = {k.strip(): v.strip(' "') for k, _, v in (p.partition("=") for p in pairs)}
        weight = parameters.get("q", "1")
        if name != MediaType.MULTIPART or "subscriptionspec" in parameters:  # else it is for @defer
            weights[name] = float(weight) if _WEIGHT.fullmatch(weight) else 1
    # A wildcard stands only for plain JSON, and for less than a type that is named.
    wildcard = max(weights.get("*/*", 0), weights.get("application/*", 0))
    weights.setdefault(MediaType.JSON, wildcard * 0.999)

    def best_of(*types: MediaType) -> MediaType | None:
        return max((t for t in types if weights.get(t)), key=weights.__getitem__, default=None)

    for_result = best_of(MediaType.GRAPHQL_RESPONSE, MediaType.JSON, MediaType.EVENT_STREAM)
    return Accepted(for_result or MediaType.JSON, best_of(*STREAMED))
