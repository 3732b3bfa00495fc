"""Control tokens and tags, and the advice in OpenClaw's errors."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from models import TurnErrorCode
from services.adapters.gateway.failures import read_failure
from services.adapters.gateway.visible_text import visible_text

CLEANED = {
    "NO_REPLY": "",
    "NO_REPLY\n\nNO_REPLY": "",
    "**NO_REPLY**": "",
    '{"action":"NO_REPLY"}': "",
    "HEARTBEAT_OK": "",
    "ANNOUNCE_SKIP": "",
    "<think>Nothing to add.</think>NO_REPLY": "",
    "Done. NO_REPLY": "Done.",
    "Done.\nNO_REPLY\nReally.": "Done.\nReally.",
    "NO_REPLYHere it is.": "Here it is.",
    "[[reply_to_current]] Yes.": "Yes.",
    "[[ reply_to: 42 ]]Yes. [[audio_as_voice]]": "Yes.",
    "<thinking>Hm.</thinking><final>Yes.</final>": "Yes.",
    "<think>It never ends": "",
    "Yes.<|im_end|>": "Yes.",
    "Yes.<｜end▁of▁sentence｜>": "Yes.",
    "<|channel|>analysis<|message|>Hm.<|end|><|channel|>final<|message|>Yes.": "Yes.",
    'A<tool_call>{"name": "read"}</tool_call>B': "AB",
    "A<<<BEGIN_OPENCLAW_INTERNAL_CONTEXT>>>x<<<END_OPENCLAW_INTERNAL_CONTEXT>>>B": "AB",
    'Look. [embed ref="cv_1" title="Status" /]': "Look.",
    "Here.\nMEDIA:./a.csv\nBye.": "Here.\nBye.",
}
KEPT = [
    "The token NO_REPLY means silence.",
    "Write `[[reply_to_current]]` or `<|im_end|>` there.",
    "```\nMEDIA:./a.csv\n<think>x</think>\nNO_REPLY\n```",
    "See MEDIA:./a.csv for it.",
    "Media: newspapers and radio",
    "The <think> tag opens a block.",
    "if a < b and c[[1]] > d_e: f <| g |> h",
    "NO",
    "A",
]


@pytest.mark.parametrize(("raw", "shown"), [*CLEANED.items(), *zip(KEPT, KEPT, strict=True)])
def test_what_is_shown(raw, shown):
    assert visible_text(raw).text == shown


@pytest.mark.parametrize("raw", [raw for raw in CLEANED if raw[0] not in "*{" and "|ch" not in raw])
def test_no_part_of_a_token_is_shown_while_it_streams(raw):
    for end in range(len(raw) + 1):
        assert CLEANED[raw].startswith(visible_text(raw[:end], is_whole=False).text), raw[:end]


@pytest.mark.parametrize(
    ("line", "media"),
    [
        ("MEDIA:./sums.csv", ["./sums.csv"]),
        ('  MEDIA: "my notes.txt"', ["my notes.txt"]),
        ("MEDIA:`a.png`", ["a.png"]),
        ("MEDIA:/w/a.png /w/b.png", ["/w/a.png", "/w/b.png"]),
        ("media:./a.png", ["./a.png"]),
        ("MEDIA:file:///w/a.png\r", ["/w/a.png"]),
        ('[embed url="https://example.com/x" /]', ["https://example.com/x"]),
        ("    MEDIA:./code.txt", []),
    ],
)
def test_what_is_handed_over(line, media):
    assert list(visible_text(f"Here.\n{line}\nBye.").media) == media


pieces = st.sampled_from([*"a \n<>[]|_`", "NO_REPLY", "<think>", "</think>", "MEDIA:", "```"])


@settings(max_examples=500)
@given(st.lists(pieces, max_size=12).map("".join), st.booleans())
def test_cleaning_only_ever_takes_away(raw, is_whole):
    remaining = iter(raw)
    assert all(each in remaining for each in visible_text(raw, is_whole=is_whole).text)


@pytest.mark.parametrize(
    ("message", "code"),
    [
        (
            "Context overflow: prompt too large for the model. Try /reset (or /new) to start a "
            "fresh session, or use a larger-context model.",
            TurnErrorCode.CONTEXT_OVERFLOW,
        ),
        ("⚠️ API rate limit reached. Please try again later.", TurnErrorCode.PROVIDER_RATE_LIMITED),
        ("LLM request timed out.", TurnErrorCode.PROVIDER_UNREACHABLE),
        ("⚠️ LLM request failed (model not found, HTTP 404).", TurnErrorCode.PROVIDER_REFUSED),
        (
            "Authentication failed. Run `openclaw models auth login` to sign in again.",
            TurnErrorCode.PROVIDER_REFUSED,
        ),
        ("⚠️ Agent couldn't generate a response. Please try again.", TurnErrorCode.NO_ANSWER),
        ("Something broke. Use /new to start again.", TurnErrorCode.AGENT_ERROR),
    ],
)
def test_an_error_has_a_code_and_no_advice_that_fails_in_roost(message, code):
    failure = read_failure(message)
    assert failure.code is code
    assert failure.message.startswith(message.lstrip("⚠️ ").partition(".")[0])
    assert not any(each in failure.message for each in ("/new", "/reset", "openclaw models"))
