"""Parses one run's event frames into updates."""

from services.adapters.gateway.failures import code_of_cause, read_failure
from services.adapters.gateway.updates import (
    MAX_NAME_LENGTH,
    SILENCE,
    Announced,
    Ending,
    HandedOver,
    Result,
    Said,
    SaidInAll,
    Thought,
    Update,
    called,
    is_chosen_silence,
    returned,
    text_of,
)
from services.adapters.gateway.visible_text import visible_text
from services.common.loose_json import Json
from services.common.text import shorten
from services.events.kinds import (
    CompactionEnded,
    CompactionStarted,
    ModelFellBack,
    ModelRetrying,
)

_MAX_INT = 2**31 - 1


class EventReader:
    """Converts a run's frames to updates and endings, and skips duplicate frames."""

    def __init__(self) -> None:
        self.awaited_model: str | None = None  # set while a call to the model is in progress
        self._latest: dict[str, tuple[float, float]] = {}
        self._model = ""
        self._cause = ""  # of the latest call that failed
        self._is_compacting = False

    def read(self, frame: Json) -> list[Update | Ending]:
        payload = frame["payload"]
        match frame.get("event"):
            case "chat":
                return _read_chat(payload)
            case "agent" | "session.tool":
                if self._is_new(stream := payload.text_at("stream"), payload):
                    return self._read_agent(stream, payload["data"])
        return []

    def _is_new(self, stream: str, payload: Json) -> bool:
        # Compare both, since `seq` can reset and the clock can step back, but rarely both at once.
        seq, time = payload.number_at("seq"), payload.number_at("ts")
        last_seq, last_time = self._latest.get(stream, (-1, -1))
        if 0 < seq <= last_seq and time <= last_time:
            return False
        if stream in self._latest or len(self._latest) < 100:
            self._latest[stream] = seq, time
        return True

    def _read_agent(self, stream: str, data: Json) -> list[Update | Ending]:
        match stream, data.get("phase"):
            case "assistant", _:
                return [_said(data)]
            case "thinking", _:
                return [Thought(data["text"].growing_text())]
            case "item", "end" if data["kind"].value == "preamble":
                return [Announced(data["progressText"].text())]
            case "tool", "start":
                return [called(data["toolCallId"], data["name"], data["args"])]
            case "tool", "result":
                return [returned(data, data["result"])]
            case "run_status", "retrying":
                return [_retrying(data)]
            case "compaction", "start":
                return self._begin_compaction()
            case "compaction", "end":
                return self._end_compaction(compacted=bool(data["completed"]))
            case "lifecycle", _:
                return self._read_lifecycle(data)
        return []

    def _read_lifecycle(self, data: Json) -> list[Update | Ending]:
        match data.get("phase"):
            case "start":  # of each attempt
                return self._end_compaction(compacted=True)
            case "model":
                return self._read_model(data)
            case "finishing":
                self._cause = data["errorObservation"]["failoverReason"].text()
                # OpenClaw compacts after a context overflow, but sends no compaction event for it.
                return self._begin_compaction() if self._cause == "context_overflow" else []
            case "end":
                media = visible_text(data["terminalReply"]["text"].text()).media
                return [HandedOver(media)] if media else []
            case "error":
                ending = [SILENCE] if is_chosen_silence(data) else []
                return [*self._end_compaction(compacted=False), *ending]
        return []

    def _read_model(self, data: Json) -> list[Update | Ending]:
        """Track the current model, and report a fallback when it changes.

        The event comes with the model's name before each call, and without a name after it.
        """
        self.awaited_model = None
        if not data["model"]:
            return []
        name = shorten(f"{data['provider'].text()}/{data['model'].text()}", MAX_NAME_LENGTH)
        earlier, self._model, self.awaited_model = self._model, name, name
        if earlier in ("", name):
            return []
        cause = code_of_cause(self._cause or "empty_response")
        return [ModelFellBack(from_model=earlier, to_model=name, cause=cause)]

    def _begin_compaction(self) -> list[Update | Ending]:
        was_compacting, self._is_compacting = self._is_compacting, True
        return [] if was_compacting else [CompactionStarted()]

    def _end_compaction(self, *, compacted: bool) -> list[Update | Ending]:
        was_compacting, self._is_compacting = self._is_compacting, False
        return [CompactionEnded(compacted=compacted)] if was_compacting else []


def _read_chat(payload: Json) -> list[Update | Ending]:
    match payload.get("state"):
        case "final":
            return [SaidInAll(text_of(payload["message"]["content"])), Ending.answered(payload)]
        case "aborted":
            return [SaidInAll(text_of(payload["message"]["content"])), Ending(Result.ABORTED)]
        case "error":
            detail = payload["errorDetail"]
            failure = read_failure(
                payload["errorMessage"].text(),
                detail["failoverReason"].text(),
                is_from_provider=bool(detail["provider"]),
            )
            return [Ending.failed(failure)]
    return []


def _said(data: Json) -> Said:
    media = tuple(each.text() for each in data["mediaUrls"]) if data.get("mediaUrls") else ()
    replaces = data.get("replace") is True
    return Said(data["text"].growing_text(), data.text_at("itemId"), replaces, media)


def _retrying(data: Json) -> ModelRetrying:
    return ModelRetrying(
        attempt=min(data["attempt"].count(), _MAX_INT),
        max_attempts=min(data["maxAttempts"].count(), _MAX_INT),
        delay_ms=min(data["delayMs"].count(), _MAX_INT),
        cause=code_of_cause(data["reason"].text()),
    )
