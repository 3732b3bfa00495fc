"""Spans as plain values, so that one process can begin a span and another can end it."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import datetime
from enum import Enum, auto
from typing import Protocol, Self

MAX_LABEL_LENGTH = 200  # of a name or an id that a client or an agent chose

Attributes = Mapping[str, str | int | float | None]  # a None is left out


class SpanKind(Enum):
    SERVER = auto()
    CLIENT = auto()
    INTERNAL = auto()


@dataclass(frozen=True)
class SpanRef:
    """A span's place in its trace. The ids are in hexadecimal."""

    trace_id: str
    span_id: str
    is_sampled: bool
    parent_id: str | None = None
    state: str = ""  # the caller's `tracestate`
    is_remote: bool = False  # whether the span is a caller's

    def stored(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_stored(cls, text: str | None) -> Self | None:
        return cls(**json.loads(text)) if text else None


@dataclass(frozen=True)
class Span:
    """A span that has ended."""

    ref: SpanRef
    name: str
    kind: SpanKind
    started_at: datetime
    ended_at: datetime
    attributes: Attributes
    error_type: str | None = None  # a code, since an error's message may quote a prompt


class Tracer(Protocol):
    """Makes spans' ids and exports spans. With tracing off, there is none."""

    collector: tuple[str, int]  # its host and port
    captures_content: bool
    current: SpanRef | None  # the span of the request or the operation that this task serves

    def caller_of(self, carrier: Mapping[str, object]) -> SpanRef | None:
        """Read `traceparent` and `tracestate`. Return None if the first is missing or malformed."""

    def begin(self, parent: SpanRef | None) -> SpanRef:
        """Choose a span's ids, and whether it is sampled. Without a parent, it begins a trace."""

    def export(self, span: Span) -> None:
        """Queue a span for the collector, if it is sampled. This never waits."""
