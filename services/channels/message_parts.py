"""Splits a long answer into parts that each fit in one message of a messenger.

OpenClaw would split it too, but after a failure it does not say which of its parts were sent.
"""

import html
import re
from collections.abc import Iterator

from services.common.text import utf16_length
from services.fleet.config.channels import Driver

MAX_FENCE_LENGTH = 40

_FENCE = re.compile(r" {0,3}(`{3,10}|~{3,10})")


def split_message(text: str, driver: Driver) -> list[str]:
    """Split between lines where possible. A block of code is closed, and opened again."""
    room = driver.max_length - 2 * MAX_FENCE_LENGTH
    parts: list[list[str]] = [[]]
    length, fence = 0, ""  # the line that opened the block of code, while within one
    for line in _short_lines(text, room):
        is_full = len(parts[-1]) >= driver.max_lines - 1 or length + _length_of(line) > room
        if is_full and not (fence and _closes(line, fence)):
            if fence:
                parts[-1][-1] = parts[-1][-1].removesuffix("\n") + f"\n{_marker(fence)}"
            parts.append([f"{fence}\n"] if fence else [])
            length = 0
        parts[-1].append(line)
        length += _length_of(line)
        if fence:
            fence = "" if _closes(line, fence) else fence
        elif (marker := _marker(line)) and line.count(marker) == 1:
            fence = line.strip()[:MAX_FENCE_LENGTH]
    return [joined for part in parts if (joined := "".join(part).strip("\n")).strip()]


def _short_lines(text: str, room: int) -> Iterator[str]:
    """Yield the lines, with a long one in pieces that end at a space if there is one."""
    for line in text.splitlines(keepends=True):
        start = 0
        while _length_of(piece := line[start : start + room + 1]) > room:
            while (length := _length_of(piece)) > room:
                piece = piece[: min(len(piece) * room // length, len(piece) - 1)]
            end = piece.rfind(" ") + 1
            piece = piece[:end] if end > len(piece) // 2 else piece
            yield piece
            start += len(piece)
        yield piece


def _length_of(text: str) -> int:
    """Measure text as OpenClaw does: escaped for HTML, in UTF-16's units, with room for tags."""
    markup = sum(map(text.count, "*_`~[|"))
    return utf16_length(html.escape(text)) + 8 * markup


def _marker(line: str) -> str:
    return found[1] if (found := _FENCE.match(line)) else ""


def _closes(line: str, fence: str) -> bool:
    return line.strip() == _marker(line) and _marker(line).startswith(_marker(fence))
