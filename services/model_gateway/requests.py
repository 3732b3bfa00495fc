"""Checks an instance's request, and turns it into the one that goes to the provider."""

import hmac
import json
from dataclasses import dataclass
from http import HTTPStatus

import orjson

from models import ModelApi
from services.adapters.gateway.failures import Failure
from services.adapters.model_apis.endpoints import (
    Endpoint,
    Work,
    find_endpoint,
    keys_in,
    passed_request_headers,
    upstream_url,
)
from services.adapters.model_apis.routes import ModelRoute
from services.adapters.model_apis.tokens import MAX_JSON_VALUES, is_too_complex
from services.adapters.model_apis.vendors import vendor_at
from services.adapters.openclaw.package import MODELS_PATH
from services.adapters.ssh.http import HttpExchange
from services.common.loose_json import Json
from services.common.text import shorten
from services.fleet.model_routes import ModelPlan

MAX_REQUEST_BYTES = 64 << 20
MAX_MODEL_LENGTH = 400

_THINKING_BINDING_BETA = "thinking-binding-controls-2026-08-01"


class RefusalError(Exception):
    """The gateway answers a request with an error of its own.

    `failure` is the cause that a run gets for it, if OpenClaw would only misread the message.
    """

    def __init__(self, status: int, message: str, failure: Failure | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.failure = failure

    @classmethod
    def because(cls, failure: Failure, status: int = HTTPStatus.BAD_REQUEST) -> "RefusalError":
        return cls(status, failure.message, failure)


@dataclass(frozen=True)
class Target:
    """The provider and the endpoint that a request's path names."""

    route: ModelRoute
    endpoint: Endpoint
    path: str  # from the API's version on
    model: str | None  # if the path names it


@dataclass(frozen=True)
class UpstreamRequest:
    """A request as the provider gets it."""

    route: ModelRoute
    endpoint: Endpoint
    url: str
    headers: dict[str, str]
    body: bytes
    model: str
    hides_usage: bool  # Roost asked for a chunk with the usage, which the client does not expect


def find_target(exchange: HttpExchange, plan: ModelPlan) -> Target:
    stand_in = plan.keys.stand_in.encode() if plan.keys else None
    given = keys_in(exchange.headers, exchange.query)
    if not (stand_in and any(hmac.compare_digest(key.encode(), stand_in) for key in given)):
        message = "That is not this instance's key for Roost. Use the one in ROOST_MODELS_KEY."
        raise RefusalError(HTTPStatus.UNAUTHORIZED, message)
    name, slash, rest = exchange.path.removeprefix(f"{MODELS_PATH}/").partition("/")
    if (route := plan.table.routes.get(name)) is None:
        known = ", ".join(plan.table.routes) or "none"
        raise RefusalError(HTTPStatus.NOT_FOUND, f"There is no such provider. Roost has: {known}.")
    if not (match := find_endpoint(route.api, exchange.method, slash + rest)):
        asked = f"{exchange.method} {shorten(slash + rest, 100)}"
        raise RefusalError(HTTPStatus.NOT_FOUND, f"Roost does not pass on {asked} to {name}.")
    if "content-encoding" in exchange.headers:
        raise RefusalError(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "Send the request uncompressed.")
    return Target(route, match[0], slash + rest, match[1])


def upstream_request(
    exchange: HttpExchange, target: Target, body: bytes, *, is_run: bool
) -> UpstreamRequest:
    route, endpoint = target.route, target.endpoint
    if is_too_complex(body):
        message = f"The request is too large: it has over {MAX_JSON_VALUES:,} values."
        raise RefusalError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, message)
    request = Json.parse(body)
    model = target.model or request.text_at("model")
    if endpoint.work is not Work.LOOK_UP:
        if not (isinstance(request.value, dict) and 0 < len(model) <= MAX_MODEL_LENGTH):
            raise RefusalError(HTTPStatus.BAD_REQUEST, "Send a JSON object that names its `model`.")
        if request.get("background"):
            raise RefusalError(
                HTTPStatus.BAD_REQUEST, "Roost cannot count a `background` response."
            )
    is_chat_stream = endpoint.api is ModelApi.OPENAI_CHAT_COMPLETIONS and request.get("stream")
    has_asked = request["stream_options"].get("include_usage") is True
    if hides_usage := bool(is_chat_stream and not has_asked and route.takes_usage_option):
        body = _with_option(request, "stream_options", include_usage=True)
    headers = passed_request_headers(exchange.headers) | {"accept-encoding": "identity"}
    headers |= {"content-type": "application/json"} if body else {}
    headers |= route.headers
    is_adaptive = request["thinking"].get("type") == "adaptive"
    if is_run and is_adaptive and vendor_at(route.base_url) == "anthropic":
        # OpenClaw sends this only to Anthropic's own host. Without it, Anthropic refuses a
        # conversation whose start has changed since the model thought about it.
        binding = {"prefix_mismatch_behavior": "drop_block"}
        body = _with_option(request, "thinking", block_binding=binding)
        betas = filter(None, (headers.get("anthropic-beta"), _THINKING_BINDING_BETA))
        headers["anthropic-beta"] = ",".join(betas)
    return UpstreamRequest(
        route,
        endpoint,
        upstream_url(route.api, route.base_url, target.path, exchange.query),
        headers,
        body,
        model.removeprefix("models/") if route.api is ModelApi.GEMINI else model,
        hides_usage,
    )


def _with_option(request: Json, section: str, **option: object) -> bytes:
    options = request[section]
    given = {name: options.get(name) for name in options.names()}
    changed = {name: request.get(name) for name in request.names()}
    changed[section] = given | option
    try:
        return orjson.dumps(changed)
    except TypeError:  # as for half of a surrogate pair
        return json.dumps(changed).encode()
