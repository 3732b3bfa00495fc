"""Parses a search's words, prefixes, quoted phrases and exclusions."""

import re
from dataclasses import dataclass

from services.chat.terms import Terms, is_unspaced, pattern_for, terms_of, tokens_of
from services.common.errors import BadInputError
from services.common.text import limit_size

MAX_QUERY_BYTES = 1000

_QUOTES = '"\u201c\u201d\u201e\u00ab\u00bb\u300c\u300d\uff02'
# A dash excludes only before a letter or a quote, so that `--force` and `-5` are plain words.
_CLAUSE = re.compile(
    rf"(?P<minus>[-\u2013\u2212](?=[^\W\d_]|[{_QUOTES}]))?"
    rf"(?:[{_QUOTES}](?P<phrase>[^{_QUOTES}]*)[{_QUOTES}]\*?|\S+)"
)
_STAR_AT_END = re.compile(rf"[^\W_]\S?\*[{_QUOTES}]?\Z")


@dataclass(frozen=True)
class Clause:
    """Words that follow each other. The last may be only the start of a word."""

    tokens: tuple[str, ...]
    is_prefix: bool = False

    @property
    def prefix(self) -> str | None:
        return self.tokens[-1] if self.is_prefix else None

    @property
    def whole_terms(self) -> Terms:
        return terms_of(" ".join(self.tokens[:-1] if self.is_prefix else self.tokens))

    @property
    def pattern(self) -> re.Pattern[str]:
        """What it matches in folded text."""
        return pattern_for(self.tokens, is_prefix=self.is_prefix)


@dataclass(frozen=True)
class SearchQuery:
    """What a text must hold, and what it must not."""

    wanted: list[Clause]
    excluded: list[Clause]


def parse_query(typed: str) -> SearchQuery:
    limit_size(typed, MAX_QUERY_BYTES, "query")
    query = SearchQuery([], [])
    for found in _CLAUSE.finditer(typed):
        if not (tokens := tokens_of(found[0])):
            continue
        is_prefix = bool(_STAR_AT_END.search(found[0])) and not is_unspaced(tokens[-1])
        if found["minus"]:
            query.excluded.append(Clause(tuple(tokens), is_prefix))
        elif found["phrase"] is not None:
            query.wanted.append(Clause(tuple(tokens), is_prefix))
        else:
            query.wanted.extend(Clause((token,)) for token in tokens[:-1])
            query.wanted.append(Clause((tokens[-1],), is_prefix))
    if not query.wanted:
        problem = "only excludes words" if query.excluded else "has no word in it"
        raise BadInputError(f"`query` {problem}. Type one to look for.", field="query")
    return query
