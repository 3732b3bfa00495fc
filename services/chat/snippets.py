"""Cuts the passage out of a text in which a search's matches are, and marks them."""

import asyncio
import re
from bisect import bisect_right
from dataclasses import dataclass
from itertools import accumulate, islice

from services.chat.search import LONG_TEXT
from services.chat.search_query import SearchQuery, parse_query
from services.common.field_rules import between
from services.common.folding import fold
from services.common.text import utf16_length

MAX_LENGTH = 2000
MAX_MATCHES = 1000  # of one clause, among which the best passage is looked for

# What folds together with the character before it: accents, Korean jamo, and kana's voicing marks.
_JOINING = "\u0300-\u036f\u0900-\u0dff\u1160-\u11ff\u3099\u309a\uff9e\uff9f"
_PIECE = re.compile(f"[\x00-\x7f]+(?![{_JOINING}])|.[{_JOINING}]*", re.DOTALL)


@dataclass(frozen=True)
class TextRange:
    """A part of a text, in UTF-16 code units."""

    offset: int
    length: int


@dataclass(frozen=True)
class Snippet:
    """A passage, with an ellipsis where the text was cut, and the matches within it."""

    text: str
    matches: list[TextRange]


async def snippet_of(text: str, query: str, length: int) -> Snippet:
    parsed = parse_query(query) if query else SearchQuery([], [])
    arguments = text, parsed, between(20, MAX_LENGTH)(length, "length")
    return await asyncio.to_thread(_cut, *arguments) if len(text) > LONG_TEXT else _cut(*arguments)


def _cut(text: str, query: SearchQuery, length: int) -> Snippet:
    matches = _matches(text, query)
    lead = length // 4

    def clauses_from(index: int) -> int:
        end = bisect_right(matches, (matches[index][0] + length - lead,))
        return len({clause for *_, clause in matches[index:end]})

    anchor = matches[max(range(len(matches)), key=clauses_from)][0] if matches else 0
    start = max(min(anchor - lead, len(text) - length), 0)
    end = min(start + length, len(text))
    if start and (space := re.search(r"\s", text[start - 1 : anchor])):
        start += space.start()
    if end < len(text) and (space_at := text.rfind(" ", max(anchor, end - 20), end + 1)) > anchor:
        end = space_at
    before, after = "…" * (start > 0), "…" * (end < len(text))
    ranges: list[list[int]] = []
    for first, last, _ in matches:
        first, last = max(first, start), min(last, end)
        if ranges and first < ranges[-1][1]:
            ranges[-1][1] = max(ranges[-1][1], last)
        elif first < last:
            ranges.append([first, last])
    marked = [
        TextRange(utf16_length(before + text[start:a]), utf16_length(text[a:b])) for a, b in ranges
    ]
    return Snippet(before + text[start:end] + after, marked)


def _matches(text: str, query: SearchQuery) -> list[tuple[int, int, int]]:
    """Find each match's start and end in the text as it was written, and its clause's index."""
    pieces: list[str] = _PIECE.findall(text)
    folded = list(map(fold, pieces))
    written_at = list(accumulate(map(len, pieces), initial=0))
    folded_at = list(accumulate(map(len, folded), initial=0))

    def place_of(position: int, *, is_last: bool) -> int:
        index = bisect_right(folded_at, position) - 1
        if len(pieces[index]) == len(folded[index]):
            return written_at[index] + position - folded_at[index] + is_last
        return written_at[index + is_last]

    whole = "".join(folded)
    return sorted(
        (place_of(found.start(), is_last=False), place_of(found.end() - 1, is_last=True), index)
        for index, clause in enumerate(dict.fromkeys(query.wanted))
        for found in islice(clause.pattern.finditer(whole), MAX_MATCHES)
    )
