"""The paths of each model API, and what of a request and a response may pass."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from urllib.parse import parse_qsl, urlencode, urlsplit

from models import ModelApi

OPENAI_APIS = (ModelApi.OPENAI_CHAT_COMPLETIONS, ModelApi.OPENAI_RESPONSES)

_REQUEST_HEADERS = frozenset(
    {"accept", "anthropic-beta", "anthropic-version", "http-referer", "openai-beta", "session_id"}
    | {"user-agent", "x-client-request-id", "x-goog-api-client", "x-session-affinity"}
    | {"x-session-id", "x-title"}
)
_RESPONSE_HEADERS = re.compile(
    "content-type|retry-after(-ms)?|(x-)?request-id|x-should-retry|(x|anthropic)-ratelimit-[a-z-]+"
)
_QUERY = frozenset(
    {"after_id", "alt", "before_id", "beta", "limit", "pageSize", "pageToken", "updateMask"}
)


class Work(Enum):
    """What a request asks a provider to do."""

    GENERATE = auto()
    EMBED = auto()
    CACHE = auto()
    LOOK_UP = auto()  # which costs nothing


@dataclass(frozen=True)
class Endpoint:
    """A method and a path that an API has. A group named `model` captures the model's name."""

    api: ModelApi
    method: str
    path: str
    work: Work


_GEMINI_MODEL = r"/models/(?P<model>\w[\w.-]{0,199})"
_ENDPOINTS = (
    Endpoint(ModelApi.ANTHROPIC_MESSAGES, "POST", "/messages", Work.GENERATE),
    Endpoint(ModelApi.ANTHROPIC_MESSAGES, "POST", "/messages/count_tokens", Work.LOOK_UP),
    Endpoint(ModelApi.ANTHROPIC_MESSAGES, "GET", "/models", Work.LOOK_UP),
    Endpoint(ModelApi.OPENAI_CHAT_COMPLETIONS, "POST", "/chat/completions", Work.GENERATE),
    Endpoint(ModelApi.OPENAI_CHAT_COMPLETIONS, "POST", "/embeddings", Work.EMBED),
    Endpoint(ModelApi.OPENAI_CHAT_COMPLETIONS, "GET", "/models", Work.LOOK_UP),
    Endpoint(ModelApi.OPENAI_RESPONSES, "POST", "/responses(/compact)?", Work.GENERATE),
    Endpoint(ModelApi.OPENAI_RESPONSES, "POST", "/responses/input_tokens", Work.LOOK_UP),
    Endpoint(ModelApi.GEMINI, "POST", f"{_GEMINI_MODEL}:(g|streamG)enerateContent", Work.GENERATE),
    Endpoint(
        ModelApi.GEMINI, "POST", f"{_GEMINI_MODEL}:(embedContent|batchEmbedContents)", Work.EMBED
    ),
    Endpoint(ModelApi.GEMINI, "POST", f"{_GEMINI_MODEL}:countTokens", Work.LOOK_UP),
    Endpoint(ModelApi.GEMINI, "POST", "/cachedContents", Work.CACHE),
    Endpoint(ModelApi.GEMINI, "PATCH", r"/cachedContents/\w{1,200}", Work.LOOK_UP),
    Endpoint(ModelApi.GEMINI, "GET", "/models", Work.LOOK_UP),
)


def is_same_family(api: ModelApi, other: ModelApi) -> bool:
    """Whether one provider and one SDK can serve both APIs, as with OpenAI's two."""
    return api is other or (api in OPENAI_APIS and other in OPENAI_APIS)


def version_path(api: ModelApi) -> str:
    return "/v1beta" if api is ModelApi.GEMINI else "/v1"


def find_endpoint(api: ModelApi, method: str, path: str) -> tuple[Endpoint, str | None] | None:
    """Match a path, from its version on. Returns the endpoint, and any model that it names."""
    for endpoint in _ENDPOINTS:
        if endpoint.method == method and is_same_family(api, endpoint.api):
            pattern = version_path(api) + endpoint.path
            if match := re.fullmatch(pattern, path, re.ASCII):
                return endpoint, match.groupdict().get("model")
    return None


def upstream_url(api: ModelApi, base_url: str, path: str, query: str = "") -> str:
    """Join a provider's base URL and a path from its version on, as that API's clients would."""
    base = urlsplit(base_url)
    root, version = base.path.rstrip("/"), version_path(api)
    if api is ModelApi.ANTHROPIC_MESSAGES or (api is ModelApi.GEMINI and not root):
        root = root.removesuffix(version) + version
    passed = urlencode([(name, value) for name, value in parse_qsl(query) if name in _QUERY])
    return base._replace(
        path=root + path.removeprefix(version), query="&".join(filter(None, (base.query, passed)))
    ).geturl()


def key_header(api: ModelApi, key: str) -> dict[str, str]:
    names = {ModelApi.ANTHROPIC_MESSAGES: "x-api-key", ModelApi.GEMINI: "x-goog-api-key"}
    return {names[api]: key} if api in names else {"authorization": f"Bearer {key}"}


def keys_in(headers: Mapping[str, str], query: str) -> list[str]:
    """List the keys that a request presents, in any of the APIs' ways."""
    return [
        headers.get("authorization", "").partition(" ")[2],
        headers.get("x-api-key", ""),
        headers.get("x-goog-api-key", ""),
        dict(parse_qsl(query)).get("key", ""),
    ]


def passed_request_headers(headers: Mapping[str, str]) -> dict[str, str]:
    return {
        name: value
        for name, value in headers.items()
        if name in _REQUEST_HEADERS and value.isascii() and value.isprintable()
    }


def passed_response_headers(headers: Iterable[tuple[str, str]]) -> list[tuple[str, str]]:
    return [
        (name.lower(), value.strip())
        for name, value in headers
        if _RESPONSE_HEADERS.fullmatch(name.lower()) and value.isascii() and value.isprintable()
    ]


def error_body(status: int, message: str) -> dict[str, object]:
    """An error in a shape from which the clients of every API read the message."""
    kind = "api_error" if status >= 500 else "invalid_request_error"
    return {"type": "error", "error": {"type": kind, "code": status, "message": message}}
