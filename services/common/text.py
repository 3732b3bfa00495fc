"""Cleaning up text that people type and agents send."""

import re
import unicodedata

from services.common.errors import BadInputError, TooLargeError

MAX_LABEL_LENGTH = 200

# PostgreSQL refuses NUL, and half a surrogate pair cannot be encoded at all.
UNSTORABLE = re.compile("[\x00\ud800-\udfff]")
_INVISIBLE = re.compile("[\ufeff\u200b\u2060]")
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202d\u202e]")


def storable(text: str) -> str:
    """Replace the characters that a database cannot store with U+FFFD."""
    try:
        if "\0" not in text and (text.isascii() or text.encode()):  # far quicker than the search
            return text
    except UnicodeEncodeError:
        pass
    return UNSTORABLE.sub("\ufffd", text)


def trim(text: str) -> str:
    """Remove zero-width characters and surrounding whitespace, which pasted text often has."""
    return _INVISIBLE.sub("", text).strip()


def clean_label(text: str, field: str) -> str:
    """Normalize and validate a one-line name or title."""
    label = unicodedata.normalize("NFC", " ".join(trim(text).split()))
    if not label:
        raise BadInputError(f"`{field}` is empty. Give it some text.", field=field)
    if len(label) > MAX_LABEL_LENGTH:
        raise BadInputError(
            f"`{field}` has {len(label)} characters. Shorten it to {MAX_LABEL_LENGTH}.", field=field
        )
    if control := _CONTROL.search(label):
        raise BadInputError(
            f"`{field}` holds the control character U+{ord(control[0]):04X}. Remove it.",
            field=field,
        )
    return label


def limit_size(text: str, max_bytes: int, field: str) -> None:
    if (size := len(text.encode())) > max_bytes:
        raise TooLargeError(
            f"`{field}` is {size:,} bytes long. Shorten it to {max_bytes:,}.", field=field
        )


def utf16_length(text: str) -> int:
    """Measure text as JavaScript does."""
    return len(text) if text.isascii() else len(text.encode("utf-16-le", "surrogatepass")) // 2


def shorten(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[: length - 1]}…"
