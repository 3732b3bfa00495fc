"""What a gateway says about a run, in Roost's terms."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from services.loose_json import Json
from services.text import shorten

MAX_TOOL_OUTPUT_LENGTH = 256 << 10
MAX_NAME_LENGTH = 500
MAX_ERROR_LENGTH = 4000


@dataclass(frozen=True)
class Said:
    """All the text so far of one passage. Being cumulative, it makes up for missed frames."""

    text: str
    passage: str = ""


@dataclass(frozen=True)
class Announced:
    """Text before a tool call. Some models stream it as well, and some only report it so."""

    text: str


@dataclass(frozen=True)
class SaidInAll:
    """The text of the whole run so far, with or without what was announced."""

    text: str


@dataclass(frozen=True)
class Thought:
    text: str  # cumulative


@dataclass(frozen=True)
class Called:
    call_id: str
    tool: str
    arguments: Any


@dataclass(frozen=True)
class Returned:
    call_id: str
    output: str
    success: bool


Update = Said | Announced | SaidInAll | Thought | Called | Returned


class Result(Enum):
    ANSWERED = auto()
    ABORTED = auto()
    FAILED = auto()


@dataclass(frozen=True)
class Ending:
    result: Result
    error: str | None = None

    @classmethod
    def failure(cls, message: str) -> "Ending":
        return cls(Result.FAILED, shorten(message, MAX_ERROR_LENGTH) or "The agent gave no reason.")


@dataclass(frozen=True)
class Usage:
    model: str | None = None
    input_tokens: int = 0
    output_tokens: int = 0
    cache_read_tokens: int = 0
    cache_write_tokens: int = 0
    cost_nano_usd: int = 0
    model_calls: int = 0
    context_tokens: int = 0
    context_window: int = 0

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


class EventReader:
    """Reads one run's event frames, and passes over those that it has seen before."""

    def __init__(self) -> None:
        self._latest: dict[str, tuple[float, float]] = {}

    def read(self, frame: Json) -> list[Update | Ending]:
        payload = frame["payload"]
        match frame.get("event"):
            case "chat":
                return _read_chat(payload)
            case "agent" | "session.tool":
                update = _read_agent(stream := payload.text_at("stream"), payload["data"])
                return [update] if update and self._is_new(stream, payload) else []
        return []

    def _is_new(self, stream: str, payload: Json) -> bool:
        # `seq` can start over and the clock can step back, but hardly both at once.
        seq, time = payload.number_at("seq"), payload.number_at("ts")
        last_seq, last_time = self._latest.get(stream, (-1, -1))
        if 0 < seq <= last_seq and time <= last_time:
            return False
        self._latest[stream] = seq, time
        return True


def _read_chat(payload: Json) -> list[Update | Ending]:
    said = SaidInAll(text_of(payload["message"]["content"]))
    match payload["state"].value:
        case "final":
            return [said, Ending(Result.ANSWERED)]
        case "aborted":
            return [said, Ending(Result.ABORTED)]
        case "error":
            return [Ending.failure(payload["errorMessage"].text())]
    return []


def _read_agent(stream: str, data: Json) -> Update | None:
    match stream, data.get("phase"):
        case "assistant", _:
            return Said(data["text"].growing_text(), data.text_at("itemId"))
        case "thinking", _:
            return Thought(data["text"].growing_text())
        case "item", "end" if data["kind"].value == "preamble":
            return Announced(data["progressText"].text())
        case "tool", "start":
            return called(data["toolCallId"], data["name"], data["args"])
        case "tool", "result":
            return returned(data, data["result"])
    return None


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
