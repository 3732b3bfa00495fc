"""Describes a provider's models to OpenClaw.

OpenClaw adapts its requests to the provider's host. Behind the gateway it sees only loopback, so
each model's row has to say what the host would have told it.
"""

import re
from typing import Any

from services.adapters.http import host_of
from services.adapters.model_apis.routes import ModelRoute, OfferedModel
from services.adapters.model_apis.vendors import VENDORS

Row = dict[str, Any]

# Families whose current models all reason and see images.
_CAPABLE = re.compile(r"(^|/)(claude-(?!3)|gpt-[5-9]|gemini-(2\.5|[3-9])|grok-[4-9]|o[34]\b)")
_MAX_TOKENS = {"maxTokensField": "max_tokens"}
_OPENAI = {
    "supportsPromptCacheKey": True,
    "supportsInstructions": True,
    "supportsDeveloperRole": True,
    "supportsReasoningEffort": True,
    "supportsStrictMode": True,  # or OpenAI would make a tool's optional arguments required
}
_KEEPS_REASONING = {
    "thinkingFormat": "deepseek",
    "requiresReasoningContentOnAssistantMessages": True,
}
# A pattern for `host/model`, and OpenClaw's `compat` settings for it.
_COMPAT: tuple[tuple[str, Row], ...] = (
    (r"api\.openai\.com/", _OPENAI),
    (r"[\w-]+\.openai\.azure\.com/", {"supportsPromptCacheKey": True, "supportsStrictMode": True}),
    (r"api\.x\.ai/", {"supportsInstructions": True}),
    (r"openrouter\.ai/", {"thinkingFormat": "openrouter"}),
    (r"openrouter\.ai/anthropic/", {"cacheControlFormat": "anthropic"}),
    (r"api\.deepseek\.com/", _KEEPS_REASONING),
    (r"api\.(mistral|moonshot)\.(ai|cn)/", _MAX_TOKENS),
    (r"api\.mistral\.ai/", {"supportsUsageInStreaming": False}),
    (r"api\.together\.(ai|xyz)/", _MAX_TOKENS | {"thinkingFormat": "together"}),
    (r"api\.z\.ai/", _MAX_TOKENS | {"thinkingFormat": "zai"}),
)
_ANTHROPIC_BETAS = "fine-grained-tool-streaming-2025-05-14"
_INTERLEAVED_THINKING = "interleaved-thinking-2025-05-14"  # later models do it unasked
_BEFORE_ADAPTIVE_THINKING = re.compile(r"claude-\w+-4-([015]|2025\d+)\b")


def row_for(route: ModelRoute, model: OfferedModel) -> Row:
    """Build a model's row. OpenClaw fills in what its catalogue has under the same two names."""
    row: Row = {"id": model.name, "name": model.name}
    if route.name in VENDORS and model.name in VENDORS[route.name].models:
        return row
    is_capable = bool(_CAPABLE.search(model.name))
    sizes = {"contextWindow": model.context_window, "maxTokens": model.max_output_tokens}
    sees_images = is_capable if model.images is None else model.images
    return {
        **row,
        **{name: size for name, size in sizes.items() if size},
        "reasoning": is_capable if model.reasoning is None else model.reasoning,
        "input": ["text", "image"] if sees_images else ["text"],
    }


def as_behind_gateway(route: ModelRoute, row: Row) -> Row:
    """Add what OpenClaw would have concluded from the provider's own host."""
    row = {name: value for name, value in row.items() if name != "baseUrl"}
    if row.get("api") == "ollama":
        del row["api"]
    where = f"{host_of(route.base_url)}/{row.get('id')}"
    compat: Row = {}
    for pattern, settings in _COMPAT:
        compat |= settings if re.match(pattern, where) else {}
    if compat and isinstance(own := row.get("compat", {}), dict):
        row["compat"] = compat | own
    if where.startswith("api.anthropic.com/"):
        older = [_INTERLEAVED_THINKING] if _BEFORE_ADAPTIVE_THINKING.search(where) else []
        row["headers"] = {"anthropic-beta": ",".join([_ANTHROPIC_BETAS, *older])}
    return row
