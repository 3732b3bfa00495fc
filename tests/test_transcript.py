"""However a run's frames are lost, repeated or caught up, its events come out the same."""

from hypothesis import given, settings
from hypothesis import strategies as st

from services.chat.transcript import Transcript
from services.events.kinds import ReasoningDelta, TextDelta
from services.gateway.runs import StoredStep
from services.gateway.updates import Announced, Called, Returned, Said, SaidInAll, Thought

words = st.lists(st.sampled_from(["a", "b", " a", "\n\nb"]), max_size=3).map(
    lambda w: "".join(w).strip()
)


@st.composite
def runs(draw):
    steps = []
    for number in range(draw(st.integers(0, 3))):
        ids = [f"{number}-{index}" for index in range(draw(st.integers(1, 2)))]
        calls = [Called(call_id, "read", {}) for call_id in ids]
        results = [Returned(call_id, "output", True) for call_id in ids]
        steps.append(StoredStep(draw(words), draw(words), calls, results))
    return [*steps, StoredStep(draw(words), draw(words))]


def frames_of(run):
    """Each update, with the history that the gateway has once it has sent it."""
    for number, step in enumerate(run):
        before = run[:number]
        for end in range(1, len(step.reasoning) + 1):
            yield Thought(step.reasoning[:end]), before
        for end in range(1, len(step.text) + 1):
            yield Said(step.text[:end], str(number)), before
        for count, update in enumerate([*step.calls, *step.results], 1):
            results = step.results[: max(count - len(step.calls), 0)]
            yield update, [*before, StoredStep(step.reasoning, step.text, step.calls, results)]


def joined(events, kind):
    return "".join(event.text for event in events if isinstance(event, kind))


@settings(max_examples=400)
@given(runs(), st.randoms(use_true_random=False))
def test_gaps_and_restarts_lose_and_repeat_nothing(run, random):
    transcript, stored, is_connected = Transcript(), [], True
    for update, history in frames_of(run):
        if is_connected:
            transcript.hear(update)
        if random.random() < 0.5:
            stored += transcript.take_unsaved()
        if random.random() < 0.2:
            is_connected = not is_connected
            if is_connected:
                if random.random() < 0.5:  # Roost was killed, with whatever it had not saved
                    transcript = Transcript(stored)
                transcript.merge(history)
                in_flight = [update.text] if isinstance(update, Said) else []
                whole = "\n\n".join([step.text for step in history if step.text] + in_flight)
                transcript.hear_again(SaidInAll(whole))
                transcript.hear_again(update)
    transcript.merge(run)
    transcript.merge(run)
    stored += transcript.take_unsaved()

    text = "\n\n".join(step.text for step in run if step.text)
    assert joined(stored, TextDelta) == transcript.content == Transcript(stored).content == text
    # The gateway keeps no reasoning in flight, so a gap can lose some. None may be repeated.
    reasoning = iter("\n\n".join(step.reasoning for step in run if step.reasoning))
    assert all(character in reasoning for character in joined(stored, ReasoningDelta))
    tools = [event for event in stored if not isinstance(event, TextDelta | ReasoningDelta)]
    assert [e.call_id for e in tools] == [c.call_id for s in run for c in (*s.calls, *s.results)]


def content_after(*updates):
    transcript = Transcript()
    for update in updates:
        transcript.hear(update)
    assert joined(transcript.take_unsaved(), TextDelta) == transcript.content
    return transcript.content


def test_text_that_is_only_announced_is_kept():
    call = Called("1", "read", {})
    assert content_after(Announced("Look."), call, SaidInAll("Done.")) == "Look.\n\nDone."
    assert (
        content_after(Said("Look."), Announced("Look."), call, SaidInAll("Look.\n\nDone."))
        == "Look.\n\nDone."
    )


def test_an_answer_that_starts_over_gets_a_new_paragraph():
    assert (
        content_after(Said("It is", "1"), Said("It", "2"), Said("It was", "2")) == "It is\n\nIt was"
    )


def test_calls_that_reuse_an_id_are_each_kept():
    step = StoredStep("", "", [Called("0", "read", {})], [Returned("0", "output", True)])
    transcript = Transcript()
    transcript.merge([step])
    transcript.merge([step, step])
    assert len(transcript.take_unsaved()) == 4
