"""Classifies a run's failure, and replaces OpenClaw's advice with advice that applies to Roost."""

import re
from dataclasses import dataclass

from models import TurnErrorCode as Code
from services.common.text import shorten

MAX_ERROR_LENGTH = 4000

_TRY_LATER = "Send the prompt again later, or add `agents.defaults.model.fallbacks` to the config."
_CHECK_KEY = "Check the provider's key, and replace it if it is wrong."
# Maps OpenClaw's name for a cause to its error code, advice and message pattern. The pattern is
# needed since the history and `agent.wait` give only a message.
_CAUSES: dict[str, tuple[Code, str, str]] = {
    "context_overflow": (
        Code.CONTEXT_OVERFLOW,
        "Shorten the prompt, use `compactSession`, begin a new session, or choose a model with a "
        "larger context.",
        "context overflow|context.length",
    ),
    "billing": (
        Code.PROVIDER_REFUSED,
        "Check the balance of the provider's account.",
        "billing|credit",
    ),
    "auth": (Code.PROVIDER_REFUSED, _CHECK_KEY, "authenticat|API key|HTTP 40[13]"),
    "model_not_found": (
        Code.PROVIDER_REFUSED,
        "`Instance.models` lists the models to choose from.",
        "model (was )?not found|unknown model",
    ),
    "rate_limit": (Code.PROVIDER_RATE_LIMITED, _TRY_LATER, "rate.limit|HTTP 429"),
    "timeout": (
        Code.PROVIDER_UNREACHABLE,
        _TRY_LATER,
        r"LLM request timed out|connection (error|refused)|network|overloaded|HTTP 5\d\d",
    ),
    "empty_response": (
        Code.NO_ANSWER,
        "The model gave no text. Ask again, or raise its `maxTokens` in the config.",
        "couldn't generate a response",
    ),
    "format": (Code.PROVIDER_REFUSED, "", "LLM request failed|provider (refused|rejected)"),
    "run_timeout": (Code.LIMIT, "", r"agents\.defaults\.timeoutSeconds"),
}
_SAME_AS = {
    "auth_permanent": "auth",
    "session_expired": "auth",
    "overloaded": "timeout",
    "server_error": "timeout",
    "tls_certificate": "timeout",
}
# Matches advice about OpenClaw's own chat commands, command line and UI, which is dropped.
_OPENCLAW_ADVICE = re.compile(
    r"(?<![\w/])/(new|reset|compact|models?|think|login|status|restart)\b(?!/)"
    r"|\bopenclaw [a-z]|Control UI"
)
_SENTENCE_END = re.compile(r"(?<=[.!?])\s+(?=[A-Z])|\n+")


@dataclass(frozen=True)
class Failure:
    """Why a run failed: an error code, and a message for the user."""

    code: Code
    message: str


def read_failure(message: str, cause: str = "", *, is_from_provider: bool = False) -> Failure:
    """Classify an error message. `cause` is OpenClaw's name for the cause, if it gave one."""
    message = shorten(message, MAX_ERROR_LENGTH).lstrip("\u26a0\ufe0f ")
    cause = _SAME_AS.get(cause, cause)
    if cause not in _CAUSES:
        shown = (name for name, (*_, signs) in _CAUSES.items() if re.search(signs, message, re.I))
        cause = next(shown, "format" if is_from_provider else "")
    code, advice, _ = _CAUSES.get(cause, (Code.AGENT_ERROR, "", ""))
    first, *rest = _SENTENCE_END.split(message)
    rest = [sentence for sentence in rest if not _OPENCLAW_ADVICE.search(sentence)]
    text = " ".join(filter(None, (first, *rest, advice)))
    return Failure(code, text or "The agent gave no reason.")


def code_of_cause(cause: str) -> Code:
    """The error code for a failed model call that OpenClaw retries or falls back from."""
    known = _CAUSES.get(_SAME_AS.get(cause, cause))
    return known[0] if known else Code.PROVIDER_REFUSED
