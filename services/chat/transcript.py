"""What an agent has said and done in a turn, and the events that follow from each update.

Events are never taken back, so the transcript only grows. Updates may repeat what it has, from
the live stream and from the gateway's history alike; only what is new becomes an event.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from services.events.kinds import (
    InTurn,
    Payload,
    ReasoningDelta,
    TextDelta,
    ToolCalled,
    ToolReturned,
)
from services.gateway.runs import StoredStep
from services.gateway.updates import Announced, Called, Returned, Said, SaidInAll, Thought, Update

PARAGRAPH = "\n\n"
EVENT_OVERHEAD = 200


@dataclass
class Call:
    called: ToolCalled
    returned: ToolReturned | None = None


@dataclass
class Step:
    """One passage of text, and the tool calls that follow it."""

    text: str = ""
    calls: list[Call] = field(default_factory=list)
    passage: str = ""
    # The gateway's latest versions, which differ from what was sent on if it rewrote them.
    heard_text: str = ""
    heard_reasoning: str = ""


class Transcript:
    def __init__(self, stored: Iterable[Payload] = (), *, follows_text: bool = False) -> None:
        self.steps = [Step()]
        self.size = 0
        self.rounds = 0  # of tool calls: those that overlap are one
        self.length = 0  # in tool calls and passages
        self._unsaved: list[InTurn] = []
        self._follows_text = follows_text  # of another agent, in the same turn
        self._has_reasoning = False
        for event in stored:
            self._replay(event)
        self._unsaved.clear()

    @property
    def content(self) -> str:
        """Equals the text of all `TextDelta`s, joined."""
        return PARAGRAPH.join(step.text for step in self.steps if step.text)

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

    def hear(self, update: Update) -> None:
        match update:
            case Said(text, passage):
                self._say(text, passage)
            case Announced(text) if not self._open_step().text:
                self._say(text)
            case SaidInAll(text):
                self._extend_from_whole(text)
            case Thought(text):
                self._think(text)
            case Called():
                self._call(update)
            case Returned():
                self._return(update)

    def hear_again(self, update: Update) -> None:
        """Take an update that may be older than the history that was just merged."""
        match update:
            case Said(text) | Announced(text):
                is_known = any(step.heard_text.startswith(text.strip()) for step in self.steps)
            case Thought(text):
                is_known = any(step.heard_reasoning.startswith(text.strip()) for step in self.steps)
            case Called(call_id):
                is_known = any(call.called.call_id == call_id for call in self.calls())
            case _:
                is_known = False
        if not is_known:
            self.hear(update)

    def merge(self, history: Sequence[StoredStep]) -> None:
        """Add what the gateway's history has and this lacks. Tool calls line the two up."""
        # A list for each id, since some providers number their calls afresh in every step.
        unmatched: defaultdict[str, list[Call]] = defaultdict(list)
        for call in self.calls():
            unmatched[call.called.call_id].append(call)
        for step in history:
            is_begun = any(unmatched[called.call_id] for called in step.calls)
            if not is_begun and not self._has_passage(step):
                self._think(step.reasoning)
                self._say(step.text)
            answered = set()
            for called in step.calls:
                if not unmatched[called.call_id]:
                    self._call(called)
                elif unmatched[called.call_id].pop(0).returned:
                    answered.add(called.call_id)
            for result in step.results:
                if result.call_id not in answered:
                    self._return(result)

    def _has_passage(self, stored: StoredStep) -> bool:
        """Whether a passage since the last tool call, other than the open one, is this one."""
        for step in reversed(self.steps[:-1]):
            if step.calls:
                break
            if stored.text and step.heard_text.startswith(stored.text.strip()):
                return True
        return False

    def _say(self, text: str, passage: str = "") -> None:
        text = text.lstrip()
        step = self._open_step()
        is_new_passage = bool(passage and step.passage and passage != step.passage)
        if not text or (step.heard_text.startswith(text) and not is_new_passage):
            return
        kept = _common_length(step.heard_text, text)
        if step.text and (is_new_passage or not kept):
            step, kept = self._new_step(), 0
        step.heard_text, step.passage = text, passage or step.passage
        separator = ""
        if not step.text and (self._follows_text or any(earlier.text for earlier in self.steps)):
            separator = PARAGRAPH
        step.text += text[kept:]
        self._emit_text(TextDelta, separator + text[kept:])

    def _extend_from_whole(self, whole: str) -> None:
        step = self._open_step()
        for earlier in self.steps[:-1]:
            whole = whole.lstrip().removeprefix(earlier.heard_text.rstrip())
        if whole.lstrip().startswith(step.heard_text):
            self._say(whole)

    def _think(self, text: str) -> None:
        text = text.lstrip()
        step = self._open_step()
        if step.heard_reasoning.startswith(text):
            return
        kept = _common_length(step.heard_reasoning, text)
        separator = PARAGRAPH if self._has_reasoning and not kept else ""
        step.heard_reasoning, self._has_reasoning = text, True
        self._emit_text(ReasoningDelta, separator + text[kept:])

    def _call(self, update: Called) -> None:
        if self._unanswered(update.call_id):
            return
        event = ToolCalled(call_id=update.call_id, tool=update.tool, arguments=update.arguments)
        self.rounds += all(call.returned for call in self.steps[-1].calls)
        self.steps[-1].calls.append(Call(event))
        self.length += 1
        self._emit(event, len(event.model_dump_json()))

    def _return(self, update: Returned) -> None:
        if call := self._unanswered(update.call_id):
            call.returned = ToolReturned(
                call_id=update.call_id, output=update.output, success=update.success
            )
            self._emit(call.returned, len(update.output))

    def _replay(self, event: Payload) -> None:
        match event:
            case TextDelta(text=text):
                step = self._open_step()
                step.heard_text = step.text = (step.text + text).lstrip()
                self.size += len(text)
            case ReasoningDelta(text=text):
                step = self._open_step()
                step.heard_reasoning = (step.heard_reasoning + text).lstrip()
                self._has_reasoning = True
            case ToolCalled():
                self._call(Called(event.call_id, event.tool, event.arguments))
            case ToolReturned():
                self._return(Returned(event.call_id, event.output, event.success))

    def _open_step(self) -> Step:
        return self._new_step() if self.steps[-1].calls else self.steps[-1]

    def _new_step(self) -> Step:
        self.steps.append(Step())
        self.length += 1
        return self.steps[-1]

    def calls(self) -> Iterable[Call]:
        return (call for step in self.steps for call in step.calls)

    def _unanswered(self, call_id: str) -> Call | None:
        waiting = (call for call in self.calls() if call.returned is None)
        return next((call for call in waiting if call.called.call_id == call_id), None)

    def _emit_text(self, kind: type[TextDelta | ReasoningDelta], text: str) -> None:
        self.size += len(text)
        if self._unsaved and isinstance(last := self._unsaved[-1], kind):
            self._unsaved[-1] = kind(text=last.text + text)
        else:
            self._unsaved.append(kind(text=text))

    def _emit(self, event: InTurn, size: int) -> None:
        self.size += size + EVENT_OVERHEAD
        self._unsaved.append(event)


def _common_length(old: str, new: str) -> int:
    if new.startswith(old):
        return len(old)
    return next((i for i, (a, b) in enumerate(zip(old, new, strict=False)) if a != b), len(new))
