"""Redaction of streamed text, where a secret can span deltas and a stored event is final."""

from dataclasses import replace

from services.adapters.gateway.updates import Announced, Ending, Said, SaidInAll, Thought, Update
from services.common.redaction import Redactor


class StreamRedactor:
    """Holds back the end of streaming text for as long as it may be the start of a secret."""

    def __init__(self, redactor: Redactor) -> None:
        self._redactor = redactor
        self._held: Said | Thought | None = None

    def redact(self, updates: list[Update | Ending]) -> list[Update | Ending]:
        if not self._redactor:
            return updates
        shown: list[Update | Ending] = []
        for update in updates:
            held, self._held = self._held, None
            if held and not _continues(held, update):
                shown.append(replace(held, text=self._redactor.scrub_truncated(held.text)))
            if isinstance(update, Said | Thought):
                settled = self._redactor.scrub_streaming(update.text)
                self._held = None if settled == update.text else update
                update = replace(update, text=settled)
            elif isinstance(update, SaidInAll | Announced):
                update = replace(update, text=self._redactor.scrub_truncated(update.text))
            shown.append(update)
        return shown


def _continues(held: Said | Thought, update: Update | Ending) -> bool:
    if isinstance(held, Said):
        return isinstance(update, Said) and update.passage == held.passage
    return isinstance(update, Thought)
