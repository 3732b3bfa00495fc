"""Asks a provider for its models, which tests its address and key at no cost."""

import re

from models import ModelApi
from services.adapters.addresses import AddressRefusedError
from services.adapters.http import OutboundHttp, Reply
from services.adapters.model_apis.answers import error_message
from services.adapters.model_apis.endpoints import upstream_url, version_path
from services.adapters.model_apis.routes import ModelRoute, OfferedModel
from services.adapters.model_apis.tokens import parse_bounded
from services.adapters.model_apis.vendors import VENDORS, vendor_at
from services.common.errors import UnavailableError
from services.common.inputs import MODEL_NAME
from services.common.loose_json import Json
from services.common.text import shorten

MAX_LISTING_BYTES = 16 << 20
MAX_MODELS = 1000
MAX_CONTEXT_WINDOW = 100_000_000

_ANTHROPIC_VERSION = {"anthropic-version": "2023-06-01"}
_PAGE_SIZES = {ModelApi.ANTHROPIC_MESSAGES: "limit=1000", ModelApi.GEMINI: "pageSize=1000"}
_NOT_FOR_CHAT = re.compile(
    "embed|rerank|whisper|transcribe|tts|dall-e|gpt-image|moderation|realtime|sora", re.IGNORECASE
)


async def list_models(http: OutboundHttp, route: ModelRoute) -> list[OfferedModel]:
    """Return the provider's chat models. Raises `UnavailableError` with the cause of a failure."""
    if route.problem:
        raise UnavailableError(route.problem)
    vendor = VENDORS.get(vendor_at(route.base_url) or "")
    if vendor and vendor.key_check_path:
        await _get(http, route, vendor.key_check_path)
    reply = await _get(http, route, f"{version_path(route.api)}/models")
    listing = parse_bounded(reply.body)
    lists = (listing["data"], listing["models"], listing)
    entries = next((each for each in lists if isinstance(each.value, list)), None)
    if entries is None and listing.get("object") != "list":
        raise UnavailableError("Its answer is no list of models. Check `baseUrl` and `api`.")
    models = {model.name: model for model in map(_read_model, entries or ()) if model}
    if len(models) > MAX_MODELS:
        raise UnavailableError(f"It has over {MAX_MODELS:,} models. Name some in `models`.")
    return list(models.values())


def explain_refusal(route: ModelRoute, status: int, body: bytes) -> str:
    """Describe a provider's error response, without its key."""
    if 300 <= status < 400:
        return f"{route.name} answered with a redirect, which Roost does not follow. Check its URL."
    said = shorten(route.redactor.scrub(error_message(parse_bounded(body))), 500)
    return f"{route.name} answered HTTP {status}{f': {said}' if said else '.'}"


async def _get(http: OutboundHttp, route: ModelRoute, path: str) -> Reply:
    version = _ANTHROPIC_VERSION if route.api is ModelApi.ANTHROPIC_MESSAGES else {}
    try:
        reply = await http.request(
            "GET",
            upstream_url(route.api, route.base_url, path, _PAGE_SIZES.get(route.api, "")),
            headers={**version, **route.headers},
            reach=route.reach,
            max_bytes=MAX_LISTING_BYTES,
        )
    except AddressRefusedError as error:
        raise UnavailableError(str(error)) from None
    if reply.status != 200:
        raise UnavailableError(explain_refusal(route, reply.status, reply.body))
    return reply


def _read_model(entry: Json) -> OfferedModel | None:
    name = entry.text_at("id") or entry.text_at("name").removeprefix("models/")
    methods = [method.value for method in entry["supportedGenerationMethods"]]
    if not MODEL_NAME.fullmatch(name) or _NOT_FOR_CHAT.search(name):
        return None
    if methods and "generateContent" not in methods:
        return None
    windows = ("context_length", "context_window", "max_model_len", "max_input_tokens")
    inputs = [kind.value for kind in entry["architecture"]["input_modalities"]]
    options = [option.value for option in entry["supported_parameters"]]
    return OfferedModel(
        name,
        _first_size(
            *(entry[key] for key in windows), entry["inputTokenLimit"], entry["meta"]["n_ctx"]
        ),
        _first_size(
            entry["top_provider"]["max_completion_tokens"],
            entry["outputTokenLimit"],
            entry["max_tokens"],
        ),
        reasoning="reasoning" in options if options else bool(entry["thinking"]) or None,
        images="image" in inputs if inputs else None,
    )


def _first_size(*candidates: Json) -> int | None:
    return next(
        (min(size.count(), MAX_CONTEXT_WINDOW) for size in candidates if size.count()), None
    )
