"""Finding the secrets that people write into a config."""

import hashlib
import re
from collections.abc import Callable
from typing import Any

from services.storage.vault import mask

PLACEHOLDER = re.compile(r"(?<!\$)\$\{([A-Z_][A-Z0-9_]*)\}")

_SECRET_NAME = re.compile(
    r"(key|token|secret|passw(or)?d|passphrase|credential|cookie|authorization)s?$", re.IGNORECASE
)
_OPAQUE_SECTIONS = ("env", "headers", "args")  # their keys do not show whether a value is secret
_LOOKS_SECRET = re.compile(
    r"://[^/\s]*@|://[^\s?]*\?."  # a URL with a password or a query
    r"|\b(sk|pk|xox[a-z]|gh[a-z])[-_]\w"
    r"|(?<![A-Za-z0-9])(?=[A-Za-z]*[0-9])[A-Za-z0-9]{20}"
)

Path = tuple[str, ...]


def mask_secrets(config: Any) -> Any:
    """Mask a config's secrets, for users who may not edit it. A doubtful value is masked too."""

    def masked(path: Path, text: str) -> str:
        is_doubtful = any(name in _OPAQUE_SECTIONS for name in path)
        is_secret = is_doubtful or _is_secret(path, text)
        return mask(text) if is_secret and not PLACEHOLDER.fullmatch(text) else text

    return rewrite_strings(config, masked)


def extract_secrets(config: dict[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
    """Replace secrets with variables, which keeps them off the disk and out of ConfigMaps."""
    variables: dict[str, str] = {}

    def extracted(path: Path, text: str) -> str:
        # Skip `env` and text with variables: OpenClaw reads `env` first, and expands only once.
        if path[0] == "env" or "${" in text or not text or not _is_secret(path, text):
            return text
        digest = hashlib.sha256(repr(path).encode(errors="replace")).hexdigest()
        name = f"ROOST_CONFIG_SECRET_{digest[:12].upper()}"
        variables[name] = text
        return f"${{{name}}}"

    return rewrite_strings(config, extracted), variables


def has_secret_name(path: Path) -> bool:
    names = [name for name in path if not name.isdigit()]
    return bool(_SECRET_NAME.search(names[-1] if names else ""))


def _is_secret(path: Path, text: str) -> bool:
    return has_secret_name(path) or bool(_LOOKS_SECRET.search(text))


def rewrite_strings(value: Any, rewrite: Callable[[Path, str], str], path: Path = ()) -> Any:
    """Copy a config, with each string value replaced by what `rewrite` returns for it."""
    match value:
        case dict():
            return {
                key: rewrite_strings(item, rewrite, (*path, key)) for key, item in value.items()
            }
        case list():
            return [rewrite_strings(item, rewrite, (*path, str(i))) for i, item in enumerate(value)]
        case str():
            return rewrite(path, value)
    return value
