"""What an agent has said and done in a run, and the events that follow from each update.

Updates come from the live stream and from the gateway's history, and may be duplicates. Only what
is new becomes an event.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from services.adapters.gateway.history import StoredStep
from services.adapters.gateway.updates import (
    Announced,
    Called,
    HandedOver,
    Returned,
    Said,
    SaidInAll,
    Thought,
    Update,
)
from services.chat.recording.passages import PARAGRAPH, Passages
from services.events.kinds import (
    InTurn,
    Payload,
    Progress,
    ReasoningDelta,
    TextDelta,
    TextWithdrawn,
    ToolCalled,
    ToolReturned,
)

EVENT_OVERHEAD = 200


@dataclass
class Call:
    """A tool call, and its result once there is one."""

    called: ToolCalled
    passages_before: int
    returned: ToolReturned | None = None


class Transcript:
    """One run's passages, reasoning and tool calls, with the events not yet stored."""

    def __init__(self, stored: Iterable[Payload] = (), *, follows_text: bool = False) -> None:
        """Rebuild from stored events.

        Set `follows_text` if the run comes after another agent's text in the same turn.
        """
        self.passages = Passages(self._emit_text, follows_text=follows_text)
        self.calls: list[Call] = []
        self.size = 0
        self.rounds = 0  # rounds of tool calls; overlapping calls count as one
        self.needs_history = False  # whether its text must be checked against the history
        self._unanswered: dict[str, Call] = {}
        self._announced: list[str] = []
        self._may_lack_media = False
        self._thoughts = [""]  # the gateway's latest version of each
        self._thoughts_before_call = 0
        self._notes = 0
        self._unsaved: list[InTurn] = []
        for event in stored:
            self._replay(event)
        self._unsaved.clear()

    @property
    def content(self) -> str:
        """The text of its passages, less those that were withdrawn."""
        return self.passages.content

    @property
    def length(self) -> int:
        """The number of tool calls, passages and progress notes."""
        return len(self.calls) + self.passages.begun + self._notes

    @property
    def backlog(self) -> int:
        return len(self._unsaved)

    @property
    def next_unsaved(self) -> InTurn | None:
        return self._unsaved[0] if self._unsaved else None

    def take_next(self) -> InTurn:
        return self._unsaved.pop(0)

    def take_unsaved(self) -> list[InTurn]:
        events, self._unsaved = self._unsaved, []
        return events

    def apply(self, update: Update) -> None:
        match update:
            case Said():
                if update.text:
                    self._flush_announced()
                elif update.replaces:
                    self._announced.clear()
                self.passages.apply(update)
            case HandedOver(media):
                self.passages.add_media(media)
            case Announced(text):
                if "media:" in text.lower():  # the stream leaves out files named before a call
                    self._may_lack_media = self.needs_history = True
                if not self.passages.is_streaming and len(self._announced) < 100:
                    self._announced.append(text)
            case SaidInAll(text):
                fits = self.passages.apply_full_text(text, may_begin=False)
                self.needs_history |= bool(self._announced) or not fits
            case Thought(text):
                self._apply_reasoning(text)
            case Called():
                self._flush_announced()
                self._call(update)
            case Returned():
                self._return(update)
            case Progress():
                self._notes += 1
                self._emit(update, 0)

    def apply_after_merge(self, update: Update) -> None:
        """Apply an update, unless the history that was just merged already contains it."""
        match update:
            case Said(text) | Announced(text) if text:
                is_known = self.passages.contains(text)
            case Thought(text):
                is_known = any(thought.startswith(text.strip()) for thought in self._thoughts)
            case Called(call_id):
                is_known = any(call.called.call_id == call_id for call in self.calls)
            case _:
                is_known = False
        if not is_known:
            self.apply(update)

    def may_lack_text(self) -> bool:
        """Whether the text before the next tool call may have to be read from the history.

        Unless that text is being streamed, the gateway sends it flattened to one line, or not at
        all.
        """
        return self._may_lack_media or not (self._unanswered or self.passages.is_streaming)

    def set_text_before_call(self, texts: Sequence[str]) -> None:
        """Replace the passages since the last tool call with the history's version of them."""
        self._announced.clear()
        index = self._passages_before(len(self.calls))
        for text in texts:
            index = self.passages.confirm(index, text)
        self.passages.withdraw_from(index)

    def merge(self, history: Sequence[StoredStep], text_in_flight: str = "") -> int:
        """Add what the gateway's history has and this lacks, and withdraw what it contradicts.

        Returns how many passages the history confirms.
        """
        self.needs_history = True
        self._announced.clear()
        self.passages.note_gap()
        # Keep a list for each id, since some providers reuse call ids in every step.
        unmatched: defaultdict[str, list[Call]] = defaultdict(list)
        for call in self.calls:
            unmatched[call.called.call_id].append(call)
        index = self._first_passage_of(history)
        for step in history:
            if not any(unmatched[called.call_id] for called in step.calls):
                self._merge_reasoning(step.reasoning)
            if step.is_truncated:
                index = min(index + 1, len(self.passages.kept))
            else:
                index = self.passages.confirm(index, step.text)
            answered = set()
            for called in step.calls:
                if not unmatched[called.call_id]:
                    self.passages.withdraw_from(index)
                    self._call(called)
                elif unmatched[called.call_id].pop(0).returned:
                    answered.add(called.call_id)
            for result in step.results:
                if result.call_id not in answered:
                    self._return(result)
        if text_in_flight:
            self.passages.apply_full_text(text_in_flight, may_begin=True)
        return index

    def merge_final(self, history: Sequence[StoredStep]) -> None:
        """Merge a finished run's complete history, and withdraw doubtful passages that it lacks."""
        confirmed = self.merge(history)
        if history and not all(each.is_certain for each in self.passages.kept[confirmed:]):
            self.passages.withdraw_from(confirmed)

    def _first_passage_of(self, history: Sequence[StoredStep]) -> int:
        """Return the index of the passage where the history begins.

        The history of a very long run may lack its start.
        """
        first = next((step.calls[0].call_id for step in history if step.calls), None)
        ids = [call.called.call_id for call in self.calls]
        return self._passages_before(ids.index(first)) if first in ids else 0

    def _passages_before(self, calls: int) -> int:
        """Count the passages before tool call number `calls`, counting from 1."""
        return min(self.calls[calls - 1].passages_before, len(self.passages.kept)) if calls else 0

    def _flush_announced(self) -> None:
        if not self._announced:
            return
        self.needs_history = True  # to restore the line breaks that announcements lose
        self.passages.close()
        for text in self._announced:
            self.passages.confirm(len(self.passages.kept), text)
        self._announced.clear()

    def _apply_reasoning(self, text: str) -> None:
        text, received = text.lstrip(), self._thoughts[-1]
        if received.startswith(text):
            return
        kept = len(received) if text.startswith(received) else 0
        if received and not kept:
            self._thoughts.append("")
        separator = PARAGRAPH if not kept and any(self._thoughts) else ""
        self._thoughts[-1] = text
        self._emit_text(ReasoningDelta(text=separator + text[kept:]))

    def _merge_reasoning(self, text: str) -> None:
        since_call = self._thoughts[self._thoughts_before_call :]
        if not any(text.strip() in thought for thought in since_call):
            self._apply_reasoning(text)

    def _call(self, update: Called) -> None:
        if update.call_id in self._unanswered:
            return
        self.passages.close()
        self._may_lack_media = False
        event = ToolCalled(call_id=update.call_id, tool=update.tool, arguments=update.arguments)
        self.rounds += not self._unanswered or self.passages.latest is not None
        self.calls.append(Call(event, len(self.passages.kept)))
        self._unanswered[update.call_id] = self.calls[-1]
        self.passages.calls_so_far = len(self.calls)
        if self._thoughts[-1]:
            self._thoughts.append("")
        self._thoughts_before_call = len(self._thoughts) - 1
        self._emit(event, len(event.model_dump_json()))

    def _return(self, update: Returned) -> None:
        if call := self._unanswered.pop(update.call_id, None):
            call.returned = ToolReturned(
                call_id=update.call_id, output=update.output, success=update.success
            )
            self._emit(call.returned, len(update.output))

    def _replay(self, event: Payload) -> None:
        match event:
            case TextDelta() | TextWithdrawn():
                self.passages.replay(event)
                self.size += len(event.text) if isinstance(event, TextDelta) else 0
            case ReasoningDelta(text=text):
                self._thoughts[-1] = (self._thoughts[-1] + text).lstrip()
            case ToolCalled():
                self._call(Called(event.call_id, event.tool, event.arguments))
            case ToolReturned():
                self._return(Returned(event.call_id, event.output, event.success))

    def _emit_text(self, event: TextDelta | ReasoningDelta | TextWithdrawn) -> None:
        """Queue a text event, merging a delta into the last unsaved one if it continues that."""
        if isinstance(event, TextWithdrawn):
            self._emit(event, 0)
            return
        self.size += len(event.text)
        last = self._unsaved[-1] if self._unsaved else None
        if isinstance(last, TextDelta) and isinstance(event, TextDelta):
            if last.message_id == event.message_id:
                event = TextDelta(text=last.text + event.text, message_id=event.message_id)
                self._unsaved.pop()
        elif isinstance(last, ReasoningDelta) and isinstance(event, ReasoningDelta):
            event = ReasoningDelta(text=last.text + event.text)
            self._unsaved.pop()
        self._unsaved.append(event)

    def _emit(self, event: InTurn, size: int) -> None:
        self.size += size + EVENT_OVERHEAD
        self._unsaved.append(event)
