"""Putting what a caller gave into a row, by one rule for each field.

GraphQL, schedule files and agents' tools all pass their values through the same rules.
"""

import json
import re
from collections.abc import Callable, Mapping
from typing import Any

from pydantic.alias_generators import to_camel

from services.common.errors import BadInputError, ConflictError
from services.common.inputs import clean_prose, optional_label, required_prose
from services.common.text import clean_label, trim

Values = Mapping[str, Any]  # only those that were given, where None clears
Rule = Callable[[Any, str], Any]

MAX_TAGS = 100


def assign(row: object, values: Values, **rules: Rule) -> None:
    for name, rule in rules.items():
        if name in values:
            setattr(row, name, rule(values[name], to_camel(name)))


def present(value: Any, field: str) -> Any:
    if value is None:
        raise BadInputError(f"`{field}` cannot be cleared. Give it a value.", field=field)
    return value


def label(value: str | None, field: str) -> str:
    return clean_label(value or "", field)


def prose(max_bytes: int) -> Rule:
    return lambda value, field: required_prose(value, field, max_bytes)


def between(least: int, most: int) -> Rule:
    def check(value: int | None, field: str) -> int:
        if value is None or not least <= value <= most:
            raise BadInputError(f"`{field}` must be from {least:,} to {most:,}.", field=field)
        return value

    return check


def tags(typed: list[str] | None, field: str) -> str:
    """As JSON. Each item may itself be a list, and repeats are dropped."""
    items = (item for each in typed or () for item in re.split(r"[,;\n]", each) if trim(item))
    unique = list(dict.fromkeys(clean_label(item, field).lower() for item in items))
    if len(unique) > MAX_TAGS:
        raise BadInputError(f"`{field}` may have {MAX_TAGS} items at most.", field=field)
    return json.dumps(unique)


def refuse_beyond(limit: int, count: int, holder: str, things: str) -> None:
    if count >= limit:
        raise ConflictError(
            f"{holder} can have {limit:,} {things}. Delete some first.", reason="LIMIT_REACHED"
        )


def wrong_status(noun: str, status: str, advice: str) -> ConflictError:
    return ConflictError(
        f"This {noun} is {status.replace('_', ' ')}. {advice}", reason="WRONG_STATUS"
    )


note: Rule = clean_prose
short_note: Rule = optional_label
