"""Prints a session's events: the answer to standard output, and the rest to standard error."""

import json
from typing import Any

from roost.client.output import note, one_line, show, show_json

PREVIEW_LENGTH = 120

EVENT = """
    type: __typename cursor turnId
    ... on TextDelta { text messageId }
    ... on TextWithdrawn { messageId }
    ... on ReasoningDelta { text }
    ... on ToolCalled { tool arguments }
    ... on ToolReturned { output success }
    ... on DelegationStarted { task }
    ... on DelegationEnded { delegationStatus }
    ... on ActionRequested { messageId title description }
    ... on ActionResolved { messageId actionValue }
    ... on FileAttached { fileId name }
    ... on FileRefused { path reason }
    ... on ModelDelayed { model }
    ... on ModelRetrying { attempt maxAttempts delayMs cause }
    ... on ModelFellBack { fromModel toModel cause }
    ... on TurnEnded { turnStatus stopReason error errorCode }
    ... on TaskEnded { taskStatus error }
"""
NOTES = {
    "DelegationStarted": "→ A sub-agent begins: {task}",
    "DelegationEnded": "A sub-agent has ended: {delegationStatus}.",
    "FileAttached": "File {name}. Save it with `roost sessions download {session} {fileId}`.",
    "ModelDelayed": "Waiting for {model}.",
    "CompactionStarted": "Summarizing the earlier conversation.",
}
WARNINGS = {
    "TextWithdrawn": "The agent took that passage back: “{passage}”",
    "FileRefused": "The file {path} is not attached. {reason}",
    "ModelRetrying": "The model's call failed ({cause}). Attempt {attempt} of {maxAttempts}.",
    "ModelFellBack": "{fromModel} failed ({cause}). Trying {toModel}.",
    "LENGTH": "The answer was cut off at the model's limit.",
    "SILENCE": "The agent chose not to answer.",
}


class EventPrinter:
    def __init__(self, session_id: str, as_json: bool) -> None:
        self._session_id, self._as_json = session_id, as_json
        self._is_mid_line = False
        self._passages: dict[str, str] = {}  # the start of each, to quote if it is withdrawn

    def print(self, event: Any) -> None:
        kind = event.get("stopReason") or event["type"]
        if self._as_json:
            show_json(event)
        elif kind == "TextDelta":
            self._print_text(event)
        elif kind == "ToolCalled":
            arguments = json.dumps(event["arguments"], ensure_ascii=False)
            self.note(one_line(f"→ {event['tool']} {arguments}", PREVIEW_LENGTH))
        elif kind == "ToolReturned":
            mark = "✓" if event["success"] else "✗"
            self.note(one_line(f"{mark} {event['output']}", PREVIEW_LENGTH))
        elif kind in NOTES:
            self.note(NOTES[kind].format_map(self._words_for(event)))
        elif kind in WARNINGS:
            self.note(WARNINGS[kind].format_map(self._words_for(event)), colour="yellow")
        elif event["type"] == "TurnEnded":
            self.end_line()

    def note(self, text: str, *, colour: str = "bright_black") -> None:
        self.end_line()
        note(text, colour=colour)

    def end_line(self) -> None:
        if self._is_mid_line:
            show("")
        self._is_mid_line = False

    def _print_text(self, delta: Any) -> None:
        so_far = self._passages.get(delta["messageId"], "")
        self._passages[delta["messageId"]] = (so_far + delta["text"])[: 2 * PREVIEW_LENGTH]
        if text := delta["text"] if self._is_mid_line else delta["text"].lstrip("\n"):
            show(text, end="")
            self._is_mid_line = True

    def _words_for(self, event: Any) -> dict[str, str]:
        values = event | {"passage": self._passages.get(event.get("messageId"), "")}
        words = {key: one_line(str(value), 2 * PREVIEW_LENGTH) for key, value in values.items()}
        for key in ("cause", "delegationStatus"):
            words[key] = words.get(key, "").lower().replace("_", " ")
        return words | {"session": self._session_id}
