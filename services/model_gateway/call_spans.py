"""Makes the span of a model call, by OpenTelemetry's GenAI conventions."""

from datetime import timedelta
from functools import partial
from urllib.parse import urlsplit

from models import ModelApi, ModelCall, ModelCallOutcome
from services.adapters.model_apis.endpoints import Work
from services.adapters.model_apis.vendors import vendor_at
from services.adapters.tracing.spans import MAX_LABEL_LENGTH, Attributes, Span, SpanKind, Tracer
from services.chat.recording.turn_spans import span_of_work, usage_attributes
from services.common.text import shorten
from services.model_gateway.requests import UpstreamRequest
from services.storage.database import after_commit

_CONVENTIONAL_NAMES = {"google": "gcp.gemini", "mistral": "mistral_ai", "xai": "x_ai"}


async def end_call_span(
    tracer: Tracer, call: ModelCall, request: UpstreamRequest | None, answering_model: str
) -> None:
    """Export the span once the call's end is committed. An earlier owner's call has no request.

    The parent is the work that the call is charged to, whatever trace the request names.
    """
    parent = await span_of_work(call.turn_id, call.child_run_id) if call.turn_id else None
    operation = _operation(call.api, request.endpoint.work if request else Work.GENERATE)
    provider = (request and vendor_at(request.route.base_url)) or call.provider
    model = shorten(call.model.removeprefix(f"{call.provider}/"), MAX_LABEL_LENGTH)
    first_token = None if call.first_token_ms is None else call.first_token_ms / 1000
    attributes = {
        "gen_ai.operation.name": operation,
        "gen_ai.provider.name": _CONVENTIONAL_NAMES.get(provider, provider),
        "gen_ai.conversation.id": call.session_id,
        "gen_ai.agent.id": call.agent_id,
        "gen_ai.request.model": model,
        "gen_ai.response.model": shorten(answering_model, MAX_LABEL_LENGTH) or None,
        "gen_ai.response.time_to_first_chunk": first_token,
        **usage_attributes(call),
        "gen_ai.usage.reasoning.output_tokens": call.reasoning_tokens,
        **(_server_of(request) if request else {}),
        "http.response.status_code": call.http_status,
        "roost.instance.id": call.instance_id,
        "roost.model_call.id": call.id,
        "roost.model_call.outcome": call.outcome.name,
        "roost.model_call.is_estimate": call.is_estimate,
    }
    span = Span(
        tracer.begin(parent),
        f"{operation} {model}",
        SpanKind.CLIENT,
        call.created_at,
        call.created_at + timedelta(milliseconds=call.duration_ms),
        attributes,
        _error_type(call),
    )
    after_commit(partial(tracer.export, span))


def _operation(api: ModelApi, work: Work) -> str:
    if work is Work.EMBED:
        return "embeddings"
    if work is Work.CACHE:
        return "create_cache"  # the conventions have no name for it
    return "generate_content" if api is ModelApi.GEMINI else "chat"


def _server_of(request: UpstreamRequest) -> Attributes:
    url = urlsplit(request.url)
    default_port = 443 if url.scheme == "https" else 80
    return {"server.address": url.hostname, "server.port": url.port or default_port}


def _error_type(call: ModelCall) -> str | None:
    if call.outcome in (ModelCallOutcome.COMPLETED, ModelCallOutcome.CANCELLED):
        return None
    return str(call.http_status) if (call.http_status or 0) >= 300 else call.outcome.name
