"""Opaque cursors. Each is bound to its list or stream, so a misplaced one is refused."""

import base64
import zlib
from functools import lru_cache

from services.common.errors import BadInputError
from services.common.text import UNSTORABLE

MAX_KEY_LENGTH = 255  # that of a file's name


def encode_cursor(scope: str, key: str | int) -> str:
    return base64.urlsafe_b64encode(f"{_tag(scope)}{key}".encode()).decode().rstrip("=")


def decode_cursor(scope: str, cursor: str, field: str = "after") -> str:
    try:
        text = base64.urlsafe_b64decode(cursor.strip() + "==").decode()
    except ValueError:
        raise invalid_cursor(field) from None
    key = text.removeprefix(_tag(scope))
    if key in (text, "") or len(key) > MAX_KEY_LENGTH or UNSTORABLE.search(key):
        raise invalid_cursor(field)
    return key


def decode_position(scope: str, cursor: str, field: str = "after") -> int:
    key = decode_cursor(scope, cursor, field)
    if not (key.isascii() and key.isdigit()):
        raise invalid_cursor(field)
    return int(key)


def invalid_cursor(field: str = "after") -> BadInputError:
    return BadInputError(
        f"`{field}` is not a cursor from this list or stream. Pass one that it returned.",
        reason="CURSOR_INVALID",
        field=field,
    )


def expired_cursor(advice: str = "Subscribe again without `after`.") -> BadInputError:
    return BadInputError(
        f"What follows this cursor is no longer kept. {advice}",
        reason="CURSOR_EXPIRED",
        field="after",
    )


@lru_cache(maxsize=1024)
def _tag(scope: str) -> str:
    return f"{zlib.crc32(scope.encode()):08x}"
