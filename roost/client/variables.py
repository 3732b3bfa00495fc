"""Builds an operation's variables from the `-f` and `-F` options of `roost api`."""

import json
import math
import re
from typing import Any

from roost.client.output import CommandError, ExitCode

MAX_DEPTH = 64  # the server's own limit

_NAME = r"[A-Za-z_][\w-]*"
_PATH = re.compile(rf"{_NAME}(\.{_NAME}|\[[\w-]*\]){{0,{MAX_DEPTH}}}", re.ASCII)
_STEP = re.compile(rf"({_NAME})|\[([\w-]*)\]", re.ASCII)


def split_field(field: str) -> tuple[str, str]:
    path, has_value, value = field.partition("=")
    if not (has_value and _PATH.fullmatch(path)):
        raise CommandError(
            "Write a variable as NAME=VALUE, with a name like id, input.name or ids[].",
            ExitCode.USAGE,
        )
    return path, value


def parse_json(text: str) -> Any:
    """Read strict JSON. Raises `ValueError` for anything else, also for infinite numbers."""
    try:
        return json.loads(text, parse_constant=_finite, parse_float=_finite)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def typed_value(path: str, text: str) -> Any:
    """Read a value as JSON, or else as a string unless it begins like an object or a list."""
    try:
        return parse_json(text)
    except ValueError as error:
        if text.lstrip().startswith(("{", "[")):
            raise CommandError(
                f"The value of {path} is not JSON: {error}. Use `-f` for a string.", ExitCode.USAGE
            ) from None
        return text


def assign(variables: dict[str, Any], path: str, value: object) -> None:
    """Set the value at a path, and make the objects and lists that lead to it."""
    steps = [name or in_brackets for name, in_brackets in _STEP.findall(path)]
    holder: Any = variables
    for step, following in zip(steps, [*steps[1:], None], strict=True):
        if not isinstance(holder, list if _is_index(step) else dict):
            raise CommandError(f"{path} does not fit an earlier variable.", ExitCode.USAGE)
        key: Any = step
        if isinstance(holder, list):
            key = int(step[:9]) if step else len(holder)
            if key > len(holder):
                raise CommandError(f"{path} skips an item. Count from 0.", ExitCode.USAGE)
            holder += [None] * (key == len(holder))
        if following is None:
            holder[key] = value
        elif (holder[key] if isinstance(holder, list) else holder.get(key)) is None:
            holder[key] = [] if _is_index(following) else {}
        holder = holder[key]


def _is_index(step: str) -> bool:
    return step == "" or step.isdigit()


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(f"{text} is no finite number")
    return number
