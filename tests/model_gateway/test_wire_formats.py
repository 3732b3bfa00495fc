import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from models import ModelApi
from services.adapters.model_apis.answers import reader_for
from services.adapters.model_apis.endpoints import find_endpoint, upstream_url
from services.adapters.model_apis.event_stream import EventSplitter, data_of
from services.adapters.model_apis.tokens import Tokens, estimate_input, is_too_complex
from services.common.loose_json import Json
from tests.support.model_apis import Billed, ChatCompletions, Gemini, Messages, Responses

CHAT, RESPONSES = ModelApi.OPENAI_CHAT_COMPLETIONS, ModelApi.OPENAI_RESPONSES
MESSAGES, GEMINI = ModelApi.ANTHROPIC_MESSAGES, ModelApi.GEMINI
WRITERS = {CHAT: ChatCompletions, RESPONSES: Responses, MESSAGES: Messages, GEMINI: Gemini}
REQUEST = {"model": "m", "messages": [], "input": [], "contents": []}
KEYS = """type usage usageMetadata choices candidates delta message response error content parts
    input_tokens prompt_tokens total_tokens cost output text tool_calls iterations"""
ANY_JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["message", "\ud83d"]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS.split()), inner)
    ),
)


def events_of(api, billed, text="Hello"):
    writer = WRITERS[api](REQUEST | {"stream_options": {"include_usage": True}}, {})
    writer.tokens = billed
    parts = writer.start(), writer.think("Hm."), writer.say(text, True), writer.finish("stop")
    return [event.encode() for part in parts for event in part]


def read(api, *payloads):
    reader = reader_for(api)
    for payload in payloads:
        reader.read(Json.parse(data_of(payload)) if isinstance(payload, bytes) else Json(payload))
    return reader


@given(st.sampled_from(list(WRITERS)), st.text(min_size=1), st.sets(st.integers(0, 2000)))
def test_a_stream_splits_into_its_events_wherever_it_is_cut(api, text, cuts):
    events = events_of(api, Billed(), text)
    stream, splitter, places = b"".join(events), EventSplitter(), [0, *sorted(cuts), None]
    chunks = [stream[start:end] for start, end in zip(places, places[1:], strict=False)]  # noqa: RUF007
    assert [event for chunk in chunks for event in splitter.feed(chunk)] == events
    assert not splitter.rest


@pytest.mark.parametrize("api", WRITERS)
def test_usage_is_read_to_the_token(api):
    written = 40 if api is MESSAGES else 0
    reader = read(api, *events_of(api, Billed(1000, 70, 300, written, reasoning=50)))
    assert reader.tokens == Tokens(1000, 70, 300, written, 0 if api is MESSAGES else 50)
    assert (reader.has_usage, reader.is_complete, reader.error) == (True, True, None)


@pytest.mark.parametrize(
    ("api", "given"), [(CHAT, 9), (RESPONSES, 9), (MESSAGES, 100), (GEMINI, 100)]
)
def test_a_cut_answer_keeps_what_was_reported_and_estimates_the_rest(api, given):
    events = events_of(api, Billed(), "x" * 397)
    last = next(i for i, event in enumerate(events) if b"xxx" in event)
    reader = read(api, *events[: last + 1])
    assert not (reader.has_usage)
    assert not (reader.is_complete)
    assert reader.best_tokens(estimated_input=9) == Tokens(given, 100)


@pytest.mark.parametrize(
    ("api", "body", "tokens"),
    [
        (CHAT, {"usage": {"prompt_tokens": 7, "total_tokens": 7}, "data": []}, Tokens(7)),
        (CHAT, {"usage": {"total_tokens": 7}}, Tokens(7)),
        (CHAT, {"usage": {"prompt_tokens": 9, "prompt_cache_hit_tokens": 5}}, Tokens(4, 0, 5)),
        (
            CHAT,
            {"usage": {"prompt_tokens": 5, "completion_tokens": 2, "total_tokens": 9}},
            Tokens(5, 4),
        ),
        (RESPONSES, {"usage": {"input_tokens": 5, "output_tokens": 2}}, Tokens(5, 2)),
        (
            MESSAGES,
            {"type": "message", "usage": {"input_tokens": 5, "output_tokens": 2}},
            Tokens(5, 2),
        ),
        (
            GEMINI,
            [{"usageMetadata": {"promptTokenCount": 5, "candidatesTokenCount": 2}}],
            Tokens(5, 2),
        ),
        (
            GEMINI,
            {"name": "cachedContents/a", "usageMetadata": {"totalTokenCount": 8}},
            Tokens(0, 0, 0, 8),
        ),
    ],
)
def test_usage_is_read_from_whole_answers_in_each_dialect(api, body, tokens):
    reader = read(api, body)
    assert (reader.tokens, reader.has_usage) == (tokens, True)


@given(st.sampled_from(list(WRITERS)), st.lists(ANY_JSON, max_size=4))
def test_no_answer_breaks_a_reader_or_gives_a_negative_count(api, payloads):
    tokens = read(api, *payloads).best_tokens(0)
    assert all(0 <= count < 2**40 for count in vars(tokens).values())


@pytest.mark.parametrize(
    ("api", "method", "path"),
    [
        (CHAT, "POST", "/v1/images/generations"),
        (CHAT, "POST", "/v1/files"),
        (CHAT, "GET", "/v1/responses/resp_1"),
        (CHAT, "DELETE", "/v1/models"),
        (CHAT, "POST", "/v1/chat/completions/../../../api/pull"),
        (CHAT, "POST", "/v1/messages"),
        (MESSAGES, "POST", "/v1/messages/batches"),
        (MESSAGES, "GET", "/v1/organizations/api_keys"),
        (GEMINI, "POST", "/v1beta/models/../tunedModels:generateContent"),
        (GEMINI, "POST", "/v1beta/models/a%2F..:generateContent"),
        (GEMINI, "POST", "/v1beta/models/veo:predictLongRunning"),
    ],
)
def test_other_paths_do_not_pass(api, method, path):
    assert find_endpoint(api, method, path) is None


@pytest.mark.parametrize(
    ("api", "base", "path", "url"),
    [
        (MESSAGES, "https://a.test", "/v1/messages", "https://a.test/v1/messages?beta=true"),
        (
            MESSAGES,
            "https://a.test/x/v1/",
            "/v1/messages",
            "https://a.test/x/v1/messages?beta=true",
        ),
        (CHAT, "https://a.test/v4?v=1", "/v1/models", "https://a.test/v4/models?v=1&beta=true"),
        (GEMINI, "https://a.test/", "/v1beta/models", "https://a.test/v1beta/models?beta=true"),
    ],
)
def test_a_url_is_joined_as_the_apis_clients_do_and_loses_the_stand_in(api, base, path, url):
    assert upstream_url(api, base, path, "key=stand-in&beta=true") == url


def test_an_image_is_estimated_as_an_image_and_not_by_its_size():
    body = {"content": [{"source": {"data": "A" * 4_000_000}}, {"text": "word " * 800}]}
    assert 2500 <= estimate_input(json.dumps(body).encode()) < 2530


def test_a_body_of_countless_values_is_not_parsed():
    assert is_too_complex(b"[" + b"[]," * 1_000_001 + b"0]")
    assert not is_too_complex(json.dumps({"text": "one, two " * 1_000_000}).encode())
