"""A config without the secrets that a user may have typed into it."""

import json
import re

MASK = "(in the Secret)"
_SECRET_KEY = re.compile(
    r"key|token|secret|pass|credential|cookie|authorization|webhook|url|^(env|headers|args)$", re.I
)
_PLACEHOLDER = re.compile(r"\$\{\w+\}")


def redact(config: str) -> str:
    """The very same text, if it holds nothing that may be a secret."""
    parsed = json.loads(config)
    masked = _mask(parsed, is_secret=False)
    return config if masked == parsed else json.dumps(masked, indent=2) + "\n"


def _mask(value: object, *, is_secret: bool) -> object:
    match value:
        case dict():
            return {
                key: _mask(item, is_secret=is_secret or bool(_SECRET_KEY.search(key)))
                for key, item in value.items()
            }
        case list():
            return [_mask(item, is_secret=is_secret) for item in value]
        case str() if is_secret and not _PLACEHOLDER.fullmatch(value):
            return MASK
    return value
