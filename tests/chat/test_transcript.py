"""However a run's frames are lost, rewritten or caught up, it ends in the gateway's final text."""

from dataclasses import dataclass, field
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from services.adapters.gateway.history import StoredStep
from services.adapters.gateway.updates import Announced, Called, Returned, Said, SaidInAll, Thought
from services.chat.recording.transcript import Transcript
from services.events.kinds import ReasoningDelta, TextDelta, TextWithdrawn, ToolCalled, ToolReturned

words = st.lists(st.sampled_from(["a", "b", " a", "\n\nb"]), max_size=4).map(
    lambda w: "".join(w).strip()
)
seeded = st.integers().map(Random)


@dataclass
class Step:
    stored: StoredStep
    is_streamed: bool = True
    # Earlier versions of its text, each withdrawn by a retry or else rewritten in place.
    drafts: list = field(default_factory=list)


@st.composite
def runs(draw, *, with_drafts):
    steps, count = [], draw(st.integers(0, 3))
    for number in range(count + 1):
        ids = [f"{number}-{i}" for i in range(draw(st.integers(1, 2)) if number < count else 0)]
        calls = [Called(call_id, "read", {}) for call_id in ids]
        results = [Returned(call_id, "output", True) for call_id in ids]
        step = Step(StoredStep(draw(words), draw(words), calls, results))
        step.is_streamed = not calls or draw(st.booleans())
        if with_drafts and step.is_streamed:
            step.drafts = draw(st.lists(st.tuples(words, st.booleans()), max_size=2))
        steps.append(step)
    return steps


def frames_of(run):
    """Each update, with the history and the text in flight that the gateway has after it."""
    streamed = []
    for number, step in enumerate(run):
        before, stored = [earlier.stored for earlier in run[:number]], step.stored

        def state(text="", history=before):
            return history, "\n\n".join(filter(None, [*streamed, text]))

        for end in range(1, len(stored.reasoning) + 1):
            yield Thought(stored.reasoning[:end]), state()
        item, replaces = f"{number}", False
        for text, is_retried in [*step.drafts, (stored.text, False)] if step.is_streamed else ():
            for end in [len(text)] if replaces else range(1, len(text) + 1):
                yield Said(text[:end], item, replaces), state(text[:end])
            if is_retried:
                yield Said("", item, True), state()
            item, replaces = item + "+" * is_retried, not is_retried
        streamed.append(stored.text * step.is_streamed)
        if stored.calls and stored.text:
            yield Announced(" ".join(stored.text.split())), state()
        for count, update in enumerate([*stored.calls, *stored.results], 1):
            results = stored.results[: max(count - len(stored.calls), 0)]
            so_far = StoredStep(stored.reasoning, stored.text, stored.calls, results)
            yield update, state(history=[*before, so_far])
    yield SaidInAll("\n\n".join(filter(None, streamed))), state()


def play(run, random, chance_of_gap):
    """Follow a run as its listener does. Returns the transcript and its stored events."""
    transcript, stored, is_connected = Transcript(), [], True
    for update, (history, in_flight) in frames_of(run):
        if is_connected:
            if isinstance(update, Called) and transcript.may_lack_text():
                is_first = history[-1].calls[0] == update
                transcript.set_text_before_call([history[-1].text] * is_first)
            transcript.apply(update)
        if random.random() < 0.5:
            stored += transcript.take_unsaved()
        if random.random() < chance_of_gap:
            is_connected = not is_connected
            if is_connected:
                if random.random() < 0.5:  # Roost was killed, with whatever it had not saved
                    transcript = Transcript(stored)
                transcript.merge(history, in_flight)
                transcript.apply_after_merge(update)
    transcript.passages.close(is_whole=is_connected and not transcript.needs_history)
    for _ in range(2 if transcript.needs_history or not is_connected else 0):
        transcript.merge_final([step.stored for step in run])
    return transcript, stored + transcript.take_unsaved()


def joined(events, kind):
    return "".join(event.text for event in events if isinstance(event, kind))


def messages_in(events):
    """As a client keeps them that heeds withdrawals."""
    messages = {}
    for event in events:
        if isinstance(event, TextDelta):
            messages[event.message_id] = (messages.get(event.message_id, "") + event.text).lstrip()
        elif isinstance(event, TextWithdrawn):
            del messages[event.message_id]
    return list(messages.values())


@settings(max_examples=600)
@given(runs(with_drafts=True), seeded, st.sampled_from([0, 0.1, 0.4]))
def test_updates_replacements_and_catch_ups_end_in_the_final_text(run, random, chance_of_gap):
    transcript, events = play(run, random, chance_of_gap)

    passages = [step.stored.text for step in run if step.stored.text]
    assert messages_in(events) == passages
    assert transcript.content == Transcript(events).content == "\n\n".join(passages)
    # The gateway keeps no reasoning in flight, so a gap can lose some. None may be repeated.
    reasoning = iter("".join("".join(step.stored.reasoning.split()) for step in run))
    assert all(each in reasoning for each in "".join(joined(events, ReasoningDelta).split()))
    tools = [event.call_id for event in events if isinstance(event, ToolCalled | ToolReturned)]
    assert tools == [c.call_id for s in run for c in (*s.stored.calls, *s.stored.results)]


@settings(max_examples=300)
@given(runs(with_drafts=False), seeded)
def test_a_run_that_is_heard_whole_withdraws_nothing_and_needs_no_history(run, random):
    transcript, events = play(run, random, chance_of_gap=0)
    assert joined(events, TextDelta) == transcript.content
    assert not transcript.needs_history


def events_after(*updates):
    transcript = Transcript()
    for update in updates:
        transcript.apply(update)
    transcript.passages.close()
    return transcript.take_unsaved()


def test_a_rewrite_is_not_spliced_into_what_it_replaces():
    old, new = "The total is 41 eur", "The sum comes to 42 euros."
    events = events_after(Said(old, "1"), Said(new, "1"))
    assert [type(event) for event in events] == [TextDelta, TextWithdrawn, TextDelta]
    assert (joined(events, TextDelta), messages_in(events)) == (f"{old}\n\n{new}", [new])


def test_a_retry_whose_withdrawal_was_missed_replaces_the_first_try():
    transcript = Transcript()
    transcript.apply(Said("It is", "1"))
    transcript.merge([])
    transcript.apply(Said("It was", "2"))
    assert messages_in(transcript.take_unsaved()) == ["It was"]


@pytest.mark.parametrize("step", [StoredStep(is_truncated=True), StoredStep("", "A <x>y</x> b.")])
def test_text_that_was_heard_whole_outranks_a_poorer_history(step):
    transcript = Transcript()
    transcript.apply(Said("A b.", "1"))
    transcript.passages.close()
    transcript.merge_final([step])
    assert messages_in(transcript.take_unsaved()) == ["A b."]


def test_an_announcement_stands_in_until_the_history_has_its_lines():
    transcript, call = Transcript(), Called("1", "read", {})
    for update in (Announced("One. Two."), call):
        transcript.apply(update)
    assert (transcript.content, transcript.needs_history) == ("One. Two.", True)
    transcript.merge_final([StoredStep("", "One.\nTwo.", [call])])
    assert transcript.content == "One.\nTwo."


def test_calls_that_reuse_an_id_are_each_kept():
    step = StoredStep("", "", [Called("0", "read", {})], [Returned("0", "output", True)])
    transcript = Transcript()
    transcript.merge([step])
    transcript.merge([step, step])
    assert len(transcript.take_unsaved()) == 4


def test_a_file_that_is_named_before_a_call_is_read_from_the_history():
    transcript = Transcript()
    transcript.apply(Said("First this.", "item"))
    assert not transcript.may_lack_text()
    transcript.apply(Announced("First this. MEDIA:./dot.png"))
    assert transcript.may_lack_text()

    transcript.set_text_before_call(["First this.\nMEDIA:./dot.png"])
    transcript.apply(Called("call", "read", {}))
    delta, _ = transcript.take_unsaved()
    assert transcript.content == delta.text == "First this."
    assert transcript.passages.files() == {"./dot.png": delta.message_id}
    assert not transcript.may_lack_text()
