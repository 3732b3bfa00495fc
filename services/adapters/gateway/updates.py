"""The updates that a gateway sends about a run, as Roost's own types."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from models import StopReason, TurnErrorCode
from services.adapters.gateway.failures import Failure
from services.common.loose_json import Json
from services.common.text import shorten
from services.events.kinds import Progress

MAX_TOOL_OUTPUT_LENGTH = 256 << 10
MAX_NAME_LENGTH = 500


@dataclass(frozen=True)
class Said:
    """The text of one passage so far. It is cumulative, so a missed frame loses nothing."""

    text: str
    passage: str = ""
    replaces: bool = False  # overwrites the passage, even if this is shorter or empty
    media: tuple[str, ...] = ()  # the paths and URLs that the gateway took out of the text


@dataclass(frozen=True)
class HandedOver:
    """The paths and URLs attached to the final answer, including any that the stream omitted."""

    media: tuple[str, ...]


@dataclass(frozen=True)
class Announced:
    """The text before a tool call, collapsed to one line. Some models stream it as well."""

    text: str


@dataclass(frozen=True)
class SaidInAll:
    """The text of the whole run so far, which may or may not include the `Announced` text."""

    text: str


@dataclass(frozen=True)
class Thought:
    """The model's reasoning text."""

    text: str  # cumulative


@dataclass(frozen=True)
class Called:
    """A tool call by the model."""

    call_id: str
    tool: str
    arguments: Any


@dataclass(frozen=True)
class Returned:
    """The result of a tool call."""

    call_id: str
    output: str
    success: bool


Update = Said | HandedOver | Announced | SaidInAll | Thought | Called | Returned | Progress


class Result(Enum):
    """The outcome of a run."""

    ANSWERED = auto()
    ABORTED = auto()
    FAILED = auto()


@dataclass(frozen=True)
class Ending:
    """How a run ended, with its failure or its stop reason."""

    result: Result
    failure: Failure | None = None
    stop_reason: StopReason = StopReason.FINISHED  # applies only if the result is ANSWERED

    @classmethod
    def answered(cls, report: Json) -> "Ending":
        """Build a successful ending from an event, a reply or a history row, which share keys."""
        if report["yielded"]:
            return cls(Result.ANSWERED, stop_reason=StopReason.YIELDED)
        is_cut = report["stopReason"].value == "length"
        return cls(Result.ANSWERED, None, StopReason.LENGTH if is_cut else StopReason.FINISHED)

    @classmethod
    def failed(cls, failure: Failure) -> "Ending":
        return cls(Result.FAILED, failure)

    @classmethod
    def cut_off(cls, message: str) -> "Ending":
        return cls.failed(Failure(TurnErrorCode.AGENT_GONE, message))


SILENCE = Ending(Result.ANSWERED, stop_reason=StopReason.SILENCE)


def is_chosen_silence(report: Json) -> bool:
    """Whether the model answered NO_REPLY, which OpenClaw teaches it but reports as an error."""
    return (
        report["terminalReply"]["disposition"].value == "silent" and not report["errorObservation"]
    )


@dataclass(frozen=True)
class Usage:
    """The tokens, cost and model calls of a run."""

    model: str | None = None
    input_tokens: int = 0
    output_tokens: int = 0
    cache_read_tokens: int = 0
    cache_write_tokens: int = 0
    cost_nano_usd: int = 0
    model_calls: int = 0
    context_tokens: int = 0
    context_window: int = 0
    estimated_calls: int = 0
    unpriced_calls: int = 0

    @property
    def tokens(self) -> int:
        cached = self.cache_read_tokens + self.cache_write_tokens
        return self.input_tokens + self.output_tokens + cached

    def plus(self, report: Json) -> "Usage":
        """Add a history row, or a run's summary, which has the same keys and some more."""
        usage = report["usage"]
        last_call = report["lastCallUsage"] or usage
        context = sum(
            last_call[key].count() for key in ("input", "output", "cacheRead", "cacheWrite")
        )
        if not context:
            return self
        return Usage(
            shorten(f"{report['provider'].text()}/{report['model'].text()}", MAX_NAME_LENGTH),
            self.input_tokens + usage["input"].count(),
            self.output_tokens + usage["output"].count(),
            self.cache_read_tokens + usage["cacheRead"].count(),
            self.cache_write_tokens + usage["cacheWrite"].count(),
            self.cost_nano_usd + round(min(usage["cost"]["total"].number(), 1e5) * 1e9),
            self.model_calls + min(report["assistantTurns"].count() or 1, 10_000),
            context,
            report["contextTokens"].count(),
        )


def called(call_id: Json, tool: Json, arguments: Json) -> Called:
    plain = arguments.plain()
    return Called(_name(call_id), _name(tool), {} if plain is None else plain)


def returned(report: Json, result: Json) -> Returned:
    output = result.text() or text_of(result["content"], separator="\n")
    if (cut := len(output) - MAX_TOOL_OUTPUT_LENGTH) > 0:
        output = f"{output[:MAX_TOOL_OUTPUT_LENGTH]} [{cut} more characters were cut]"
    return Returned(_name(report["toolCallId"]), output, not report["isError"])


def text_of(content: Json, separator: str = "\n\n") -> str:
    blocks = (block["text"].text() for block in content if block["type"].value == "text")
    return content.text() or separator.join(blocks)


def _name(value: Json) -> str:
    return shorten(value.text(), MAX_NAME_LENGTH)
