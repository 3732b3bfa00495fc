"""The vendors whose key alone, under its usual name, makes a provider."""

from dataclasses import dataclass

from models import ModelApi


@dataclass(frozen=True)
class Vendor:
    """A vendor's API, and the environment variables that its SDK reads."""

    api: ModelApi
    base_url: str
    key_variables: tuple[str, ...]
    url_variable: str
    models: tuple[str, ...] = ()  # in the pinned OpenClaw's catalogue; the first is the default
    key_check_path: str | None = None  # for a vendor that lists its models without a key


VENDORS = {
    "anthropic": Vendor(
        ModelApi.ANTHROPIC_MESSAGES,
        "https://api.anthropic.com",
        ("ANTHROPIC_API_KEY",),
        "ANTHROPIC_BASE_URL",
        (
            *("claude-sonnet-5", "claude-opus-5-5", "claude-opus-5", "claude-fable-5-1"),
            *("claude-fable-5", "claude-mythos-5", "claude-opus-4-8", "claude-haiku-4-5"),
        ),
    ),
    "openai": Vendor(
        ModelApi.OPENAI_RESPONSES,
        "https://api.openai.com/v1",
        ("OPENAI_API_KEY",),
        "OPENAI_BASE_URL",
        (
            *("gpt-6-sol", "gpt-6-astra", "gpt-6-luna", "gpt-5.6-sol", "gpt-5.6-terra"),
            *("gpt-5.6-luna", "gpt-5.5", "gpt-5.5-pro", "gpt-5.4", "gpt-5.4-pro", "gpt-5.4-mini"),
            "gpt-5.4-nano",
        ),
    ),
    "google": Vendor(
        ModelApi.GEMINI,
        "https://generativelanguage.googleapis.com/v1beta",
        ("GEMINI_API_KEY", "GOOGLE_API_KEY"),
        "GOOGLE_GEMINI_BASE_URL",
        (
            *("gemini-3.7-flash", "gemini-3.6-flash", "gemini-3.5-flash", "gemini-3.5-flash-lite"),
            *("gemini-3.1-pro-preview", "gemini-3.1-flash-lite", "gemini-3-flash-preview"),
            *("gemini-2.5-pro", "gemini-2.5-flash", "gemini-2.5-flash-lite"),
        ),
    ),
    "xai": Vendor(
        ModelApi.OPENAI_RESPONSES,
        "https://api.x.ai/v1",
        ("XAI_API_KEY",),
        "XAI_BASE_URL",
        (
            *("grok-4.7", "grok-4.6", "grok-4.5", "grok-build-0.1", "grok-4.3"),
            *("grok-4.20-0309-reasoning", "grok-4.20-0309-non-reasoning"),
        ),
    ),
    "openrouter": Vendor(
        ModelApi.OPENAI_CHAT_COMPLETIONS,
        "https://openrouter.ai/api/v1",
        ("OPENROUTER_API_KEY",),
        "OPENROUTER_BASE_URL",
        key_check_path="/v1/key",
    ),
    **{
        name: Vendor(
            ModelApi.OPENAI_CHAT_COMPLETIONS,
            base_url,
            (f"{name.upper()}_API_KEY",),
            f"{name.upper()}_BASE_URL",
        )
        for name, base_url in {
            "deepseek": "https://api.deepseek.com/v1",
            "groq": "https://api.groq.com/openai/v1",
            "mistral": "https://api.mistral.ai/v1",
            "nvidia": "https://integrate.api.nvidia.com/v1",
            "together": "https://api.together.xyz/v1",
        }.items()
    },
}
KEY_VARIABLES = {key: name for name, vendor in VENDORS.items() for key in vendor.key_variables}
# The vendor whose SDK and prices stand for an API.
VENDOR_OF_API = {
    ModelApi.ANTHROPIC_MESSAGES: "anthropic",
    ModelApi.OPENAI_RESPONSES: "openai",
    ModelApi.OPENAI_CHAT_COMPLETIONS: "openai",
    ModelApi.GEMINI: "google",
}

_BY_ORIGIN = {tuple(vendor.base_url.split("/")[:3]): name for name, vendor in VENDORS.items()}


def vendor_at(url: str) -> str | None:
    """Return the name of the vendor whose own origin the URL has."""
    return _BY_ORIGIN.get(tuple(url.lower().split("/")[:3]))
