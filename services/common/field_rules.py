"""Rules that validate and normalize one field of an input, and errors that services share.

A rule takes the value and the field's name in the API, and returns what to store. GraphQL, schedule
files and agents' tools all pass their values through the same rules.
"""

import json
import re
from collections.abc import Callable
from typing import TypeVar

from services.common.changes import UNCHANGED, Change
from services.common.errors import BadInputError, ConflictError
from services.common.inputs import clean_prose, optional_label, required_prose
from services.common.text import clean_label, trim

Given = TypeVar("Given")
Stored = TypeVar("Stored")
Rule = Callable[[Given | None, str], Stored]

MAX_TAGS = 100


def updated(
    current: Stored, change: Change[Given], rule: Rule[Given, Stored], field: str
) -> Stored:
    """Return a field's next value: the current one if it was left out, or else the rule's."""
    return current if change is UNCHANGED else rule(change, field)


def present(value: Given | None, field: str) -> Given:
    """Require a value, for a field that cannot be cleared."""
    if value is None:
        raise BadInputError(f"`{field}` cannot be cleared. Give it a value.", field=field)
    return value


def label(value: str | None, field: str) -> str:
    return clean_label(value or "", field)


def prose(max_bytes: int) -> Rule[str, str]:
    return lambda value, field: required_prose(value, field, max_bytes)


def between(least: int, most: int) -> Rule[int, int]:
    def check(value: int | None, field: str) -> int:
        if value is None or not least <= value <= most:
            raise BadInputError(f"`{field}` must be from {least:,} to {most:,}.", field=field)
        return value

    return check


def tags(typed: list[str] | None, field: str) -> str:
    """Return distinct lower-case tags as JSON. Items are split at commas, semicolons and lines."""
    items = (item for each in typed or () for item in re.split(r"[,;\n]", each) if trim(item))
    unique = list(dict.fromkeys(clean_label(item, field).lower() for item in items))
    if len(unique) > MAX_TAGS:
        raise BadInputError(f"`{field}` may have {MAX_TAGS} items at most.", field=field)
    return json.dumps(unique)


def refuse_beyond(limit: int, count: int, holder: str, things: str) -> None:
    """Refuse to add one more if `count` has reached the limit."""
    if count >= limit:
        raise ConflictError(
            f"{holder} can have {limit:,} {things}. Delete some first.", reason="LIMIT_REACHED"
        )


def wrong_status(noun: str, status: str, advice: str) -> ConflictError:
    return ConflictError(
        f"This {noun} is {status.replace('_', ' ')}. {advice}", reason="WRONG_STATUS"
    )


note: Rule[str, str | None] = clean_prose
short_note: Rule[str, str | None] = optional_label
