"""The text of a run, split into passages that each become a message.

A passage is append-only. When the gateway retracts or rewrites text that was already emitted, the
passage is withdrawn, and the new text begins another.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from models import Message
from models.base import new_id
from services.adapters.gateway.updates import Said
from services.adapters.gateway.visible_text import is_link, visible_text
from services.events.kinds import TextDelta, TextWithdrawn

PARAGRAPH = "\n\n"
MAX_CANDIDATE_OFFSETS = 10  # candidate offsets kept when matching a text whose passages repeat
MAX_MEDIA = 200  # paths and URLs in a passage


@dataclass
class Passage:
    """One stretch of an agent's text, which becomes one message."""

    calls_before: int  # the number of the run's tool calls that precede it
    message_id: str = field(default_factory=lambda: new_id(Message.id_prefix))
    text: str = ""  # as emitted in deltas
    received: str = ""  # the gateway's latest version of `text`, which can differ in whitespace
    raw: str = ""  # before cleaning, including the tail that is held back while streaming
    item_id: str = ""  # the gateway's id for it
    media: dict[str, None] = field(default_factory=dict)
    may_be_stale: bool = False  # frames were missed since it last grew
    is_certain: bool = False  # it was received to its end, with no gap

    def add_media(self, references: Iterable[str]) -> None:
        for reference in references:
            if reference and len(self.media) < MAX_MEDIA:
                self.media[reference] = None


class Passages:
    """Tracks a run's passages, and emits a delta or a withdrawal for each change to them."""

    def __init__(
        self, emit: Callable[[TextDelta | TextWithdrawn], None], *, follows_text: bool
    ) -> None:
        self.kept: list[Passage] = []  # those that have text
        self.begun = 0
        self.calls_so_far = 0
        self._emit = emit
        self._has_sent_text = follows_text
        self._open: Passage | None = None
        self._without_text = Passage(0)  # holds the media that came with no words

    @property
    def content(self) -> str:
        return PARAGRAPH.join(passage.text for passage in self.kept)

    @property
    def is_streaming(self) -> bool:
        """Whether a passage is open and none of its frames were missed."""
        return bool(self._open and self._open.raw and not self._open.may_be_stale)

    @property
    def latest(self) -> Passage | None:
        """The last passage, unless a tool call has followed it."""
        is_latest = self.kept and self.kept[-1].calls_before == self.calls_so_far
        return self.kept[-1] if is_latest else None

    def files(self) -> dict[str, str | None]:
        """Map each file path that the agent named to its message's id, or to None without one."""
        return {
            reference: passage.message_id if passage.text else None
            for passage in (self._without_text, *self.kept)
            for reference in passage.media
            if not is_link(reference)
        }

    # From the live stream.

    def apply(self, said: Said) -> None:
        passage = self._open
        if passage and said.passage and passage.item_id not in ("", said.passage):
            if passage.may_be_stale:  # a retry has begun, and its withdrawal was missed
                self._withdraw_open()
            elif said.text or said.media:
                self.close()
            else:
                return
        if self._open is None and (closed := self._closed_passage_of(said)):
            closed.add_media(said.media)
            return
        if said.replaces and not (said.text or said.media):
            self._withdraw_open()
            return
        passage = self._open = self._open or Passage(self.calls_so_far)
        text = visible_text(said.text, is_whole=False).text
        if not said.replaces and _is_earlier_version(text, passage.received):
            return
        passage = self._emit_new_text(passage, text)
        passage.raw, passage.item_id = said.text, said.passage or passage.item_id
        passage.may_be_stale = False
        passage.add_media(said.media)

    def add_media(self, references: Iterable[str]) -> None:
        known = {reference for passage in self.kept for reference in passage.media}
        self._open = self._open or Passage(self.calls_so_far)
        self._open.add_media(reference for reference in references if reference not in known)

    def apply_full_text(self, run_text: str, *, may_begin: bool) -> bool:
        """Apply the gateway's text for the whole run, and return whether it already matched.

        That text leaves out the passages that were not streamed.
        """
        whole, passage = visible_text(run_text).text, self._open
        starts = _offsets_after([kept.received for kept in self.kept if kept is not passage], whole)
        received = visible_text(passage.raw).text if passage and passage.raw else ""
        received = received or (passage.received if passage else "")
        if any(
            len(whole) - start == len(received) and whole.endswith(received) for start in starts
        ):
            return True
        start = next((s for s in reversed(starts) if whole.startswith(received, s)), None)
        if start is not None and (received or may_begin):
            self.apply(Said(whole[start:]))
            if may_begin and self._open:
                self._open.may_be_stale = True  # the text may be from another attempt
        return False

    def contains(self, text: str) -> bool:
        start = visible_text(text, is_whole=False).text
        return any(p is not self._open and p.received.startswith(start) for p in self.kept)

    def close(self, *, is_whole: bool = True) -> None:
        """Close the open passage, emitting its held-back tail and any media links."""
        if (passage := self._open) is None:
            return
        if passage.raw or passage.media:
            said = visible_text(passage.raw or passage.received)
            passage.add_media(said.media)
            if not _is_earlier_version(
                text := _with_links(said.text, passage.media), passage.received
            ):
                passage = self._emit_new_text(passage, text)
        if not passage.text:
            self._without_text.add_media(passage.media)
        passage.is_certain, self._open = is_whole and not passage.may_be_stale, None

    # From the history.

    def confirm(self, index: int, raw: str) -> int:
        """Set the passage at `index` to the history's text, and return the next index."""
        said = visible_text(raw)
        if not (text := _with_links(said.text, said.media)):
            self._without_text.add_media(said.media)
            return index
        passage = self.kept[index] if index < len(self.kept) else None
        # Keep the streamed text: the live stream strips more kinds of markup than the history.
        if passage and passage.is_certain and _is_part_of(passage.received, text):
            passage.add_media(said.media)
            return index + 1
        rest = _continuation(passage.received, text) if passage else None
        if passage is None or rest is None or (rest and passage is not self.latest):
            self.withdraw_from(index)
            passage = Passage(self.calls_so_far)
        self._emit_new_text(passage, text).add_media(said.media)
        if passage is self._open:
            self._open = None
        return index + 1

    def withdraw_from(self, index: int) -> None:
        for passage in self.kept[index:]:
            self._emit(TextWithdrawn(message_id=passage.message_id))
        del self.kept[index:]
        self._open = None

    def note_gap(self) -> None:
        if self._open:
            self._open.may_be_stale = True

    # From stored events.

    def replay(self, event: TextDelta | TextWithdrawn) -> None:
        if isinstance(event, TextWithdrawn):
            self.kept = [kept for kept in self.kept if kept.message_id != event.message_id]
            self._open = None
            return
        if self._open is None or self._open.message_id != event.message_id:
            self._open = Passage(self.calls_so_far, event.message_id, may_be_stale=True)
            self.kept.append(self._open)
            self.begun += 1
        self._open.received = self._open.text = (self._open.text + event.text).lstrip()
        self._has_sent_text = True

    def _emit_new_text(self, passage: Passage, text: str) -> Passage:
        """Emit what `text` adds to the last passage, and return the passage that now holds it.

        If `text` contradicts the passage, that is withdrawn and a new one begins.
        """
        rest = _continuation(passage.received, text)
        if rest is None:
            self.withdraw_from(len(self.kept) - 1)
            self._open = Passage(self.calls_so_far, item_id=passage.item_id, media=passage.media)
            passage, rest = self._open, text
        passage.received = text
        if rest:
            separator = ""
            if not passage.text:
                self.kept.append(passage)
                self.begun += 1
                separator = PARAGRAPH if self._has_sent_text else ""
            passage.text += rest
            self._has_sent_text = True
            self._emit(TextDelta(text=separator + rest, message_id=passage.message_id))
        return passage

    def _withdraw_open(self) -> None:
        self.withdraw_from(len(self.kept) - bool(self._open and self._open.text))

    def _closed_passage_of(self, said: Said) -> Passage | None:
        """Find the closed passage that a late update belongs to.

        An update can arrive after its passage's tool call, or after the history confirmed the
        passage.
        """
        if not self.kept:
            return None
        last = self.kept[-1]
        if said.passage and last.item_id == said.passage:
            return last
        is_unnamed = last is self.latest and not last.item_id
        text = visible_text(said.text, is_whole=False).text
        return last if is_unnamed and last.received.startswith(text) else None


def _with_links(text: str, media: Iterable[str]) -> str:
    """Append media URLs to the text, since Roost does not fetch them."""
    links = (link for link in dict.fromkeys(media) if is_link(link) and link not in text)
    return "\n".join(filter(None, (text, *links)))


def _offsets_after(passages: Iterable[str], whole: str) -> list[int]:
    """Return each offset in `whole` that follows a prefix made of some passages, in order."""
    offsets = {0}
    for text in passages:
        for start in sorted(offsets)[-MAX_CANDIDATE_OFFSETS:]:
            end = start + len(text)
            if whole.startswith(text, start) and whole[end : end + 2] in (PARAGRAPH, ""):
                offsets.add(min(end + len(PARAGRAPH), len(whole)))
    return sorted(offsets)


def _is_earlier_version(text: str, received: str) -> bool:
    return len(text) < len(received) and received.startswith(text)


def _continuation(old: str, new: str) -> str | None:
    """What `new` adds to `old`, or None if it changes more than the spaces within lines."""
    if new.startswith(old):
        return new[len(old) :]
    if not _with_single_spaces(new).startswith(_with_single_spaces(old)):
        return None
    left = len("".join(old.split()))
    for word in re.finditer(r"\S+", new):
        if left <= len(word[0]):
            return new[word.start() + left :]
        left -= len(word[0])
    return ""


def _with_single_spaces(text: str) -> str:
    return "\n".join(" ".join(line.split()) for line in text.split("\n"))


def _is_part_of(part: str, whole: str) -> bool:
    """Whether `whole` has the words of `part` in order, and the rest may be markup."""
    if part == whole or "<" not in whole:
        return part == whole
    position = 0
    for word in part.split():
        if (position := whole.find(word, position)) < 0:
            return False
        position += len(word)
    return True
