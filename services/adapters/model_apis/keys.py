"""Takes a provider's key out of what was pasted with it."""

import re

from services.adapters.model_apis.vendors import KEY_VARIABLES
from services.common.errors import BadInputError
from services.common.text import limit_size, trim

MAX_KEY_BYTES = 8 << 10

_QUOTES = "\"'`\u2018\u2019\u201a\u201c\u201d\u201e\u00ab\u00bb"
_QUOTE = f"[{_QUOTES}]"
_HEADER = r"(?i:[\w-]*api[-_ ]?key|authorization)"
_NAME = rf"(?i:{_HEADER}|(?:[\w-]+[-_])?(?:key|token|secret))"
# Each has the rest of the text in its group `key`. A key may itself hold `:` or end in `=`.
_WRAPPINGS = tuple(
    re.compile(pattern, re.DOTALL)
    for pattern in (
        r"```(?:\w*\r?\n)?(?P<key>.*)```",
        rf"(?:{_QUOTE}{_NAME}{_QUOTE}|{_NAME}) *(?:=(?!=)|:(?=[\s{_QUOTES}]))(?P<key>.+)",
        r"(?:(?i:export|set) +\w+|[A-Z][A-Z0-9_]*) *=(?!=)(?P<key>.+)",
        rf"{_HEADER}:(?P<key>.+)",
        r"(?:(?i:bearer|export|set)\s|\$env:|-H |--header )(?P<key>.+)",
        rf"(?i:setx) {_NAME} (?P<key>.+)",
        r"(?P<key>[^\n]*?\S)[ \t]+#[ \t][^\n]*",
        rf"(?P<key>.+{_QUOTE})(?:[,;]| \\)",
        rf"{_QUOTE}(?P<key>.*){_QUOTE}",
        r"<(?P<key>.*)>",
        r'\{\s*(?P<key>".*)\}',
    )
)
_MOST_WRAPPINGS = 10
_PROBLEMS = {
    r"[\r\n]": "holds a line break",
    r"\s": "holds a space",
    r"\*{3}|\.{3}|[\u2026\u2022]": "is only the shortened form of a key",
    rf"^{_QUOTE}|{_QUOTE}$": "has a quotation mark at one end",
    r"\\[nr]$": "ends in an escaped line break",
    "^https?://": "is an address",
    "[,;]$": "ends in a comma or a semicolon",
    r"^(\$\{?[A-Z_]+\}?|%[A-Z_]+%)$": "is only the name of a variable",
    rf"^((?i:bearer)|[A-Z_]+_KEY[:=]|{'|'.join(KEY_VARIABLES)})$": "holds no key",
    "[^!-~]": "holds a control character or one beyond ASCII",
}


def unwrapped_key(text: str) -> str:
    """Remove quotes, `Bearer`, a variable's or a header's name, and the like, from around a key."""
    key = trim(text)
    for _ in range(_MOST_WRAPPINGS if len(key) <= MAX_KEY_BYTES else 0):
        match = next(filter(None, (wrapping.fullmatch(key) for wrapping in _WRAPPINGS)), None)
        if match is None:
            break
        key = match["key"].strip()
    return key


def clean_provider_key(typed: str, field: str, vendor: str | None = None) -> str:
    """Return the bare key, or refuse it without quoting it. Only an empty text gives no key."""
    limit_size(trim(typed), MAX_KEY_BYTES, field)
    key = unwrapped_key(typed)
    problem = next((text for sign, text in _PROBLEMS.items() if re.search(sign, key)), None)
    if trim(typed) and not key:
        problem = "holds no key"
    named = (name for name in re.findall(r"\w+", typed) if name in KEY_VARIABLES)
    if vendor and (other := next((n for n in named if KEY_VARIABLES[n] != vendor), None)):
        problem = f"names {other}, which is another vendor's"
    if problem:
        raise BadInputError(f"`{field}` {problem}. Paste only the provider's key.", field=field)
    return key
