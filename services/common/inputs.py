"""Validation and normalization of user input for agents, memories and roles."""

import re
import unicodedata

from services.common.errors import BadInputError
from services.common.model_ids import without_model_ids
from services.common.text import clean_label, limit_size, storable, trim

MAX_PROSE_BYTES = 32 * 1024
MAX_AVATAR_URL_LENGTH = 2000
MAX_AVATAR_TEXT_LENGTH = 16  # the longest emoji have about ten code points

# Excludes `$`, since OpenClaw expands variables, which hold secrets, in its config's strings.
PROVIDER_NAME = re.compile(r"[\w.-]{1,64}", re.ASCII)
MODEL_NAME = re.compile(r"[\w./:@+-]{1,190}", re.ASCII)
_MODEL = re.compile(f"{PROVIDER_NAME.pattern}/{MODEL_NAME.pattern}", re.ASCII)
_WEB_ADDRESS = re.compile(r"https?://[^\s/\x00-\x1f\"<>][^\s\x00-\x1f\"<>]*", re.IGNORECASE)


def clean_prose(typed: str | None, field: str, max_bytes: int = MAX_PROSE_BYTES) -> str | None:
    text = re.sub(r"\r\n?", "\n", trim(storable(typed or "")))
    limit_size(text, max_bytes, field)
    return text or None


def required_prose(typed: str | None, field: str, max_bytes: int = MAX_PROSE_BYTES) -> str:
    if text := clean_prose(typed, field, max_bytes):
        return text
    raise BadInputError(f"`{field}` is empty. Give it some text.", field=field)


def optional_label(typed: str | None, field: str) -> str | None:
    return clean_label(typed, field) if typed and trim(typed) else None


def fold(label: str) -> str:
    """Normalize a key or category, so that case, spacing and Unicode form do not matter."""
    return unicodedata.normalize("NFKC", " ".join(trim(label).split())).casefold()


def clean_model(typed: str | None) -> str | None:
    provider, slash, name = without_model_ids(trim(typed or "")).partition("/")
    model = f"{provider.strip().lower()}{slash}{name.strip()}"
    if model and not _MODEL.fullmatch(model):
        raise BadInputError(
            "`model` must be a provider and a model, like anthropic/claude-sonnet-5. "
            "`Instance.models` lists them.",
            field="model",
        )
    return model or None


def clean_avatar(typed: str | None) -> str | None:
    avatar = trim(storable(typed or ""))
    if _WEB_ADDRESS.fullmatch(avatar) and len(avatar) <= MAX_AVATAR_URL_LENGTH:
        return avatar
    if len(avatar) > MAX_AVATAR_TEXT_LENGTH or re.search("[:/<]", avatar):
        raise BadInputError(
            f"`avatar` must be an http(s) address of at most {MAX_AVATAR_URL_LENGTH:,} characters, "
            f"or an emoji or initials of at most {MAX_AVATAR_TEXT_LENGTH}.",
            field="avatar",
        )
    return optional_label(avatar, "avatar")
