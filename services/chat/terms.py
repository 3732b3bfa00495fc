"""Tokenizes text for search. It is done in Python, so that both databases give the same results."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from operator import add

from services.common.folding import fold

MAX_TERM_LENGTH = 64

# Thai, Lao, Burmese, Khmer, kana, Chinese, and Korean, which joins particles to its words.
_UNSPACED_LETTER = (
    "[\u0e01-\u0eff\u1000-\u109f\u1780-\u17d3\u3005-\u3007\u3041-\u309f\u30a1-\u30fa\u30fc-\u30ff"
    "\u3400-\u4dbf\u4e00-\u9fff\uac00-\ud7a3\uf900-\ufaff\U00020000-\U000323af]"
)
_UNSPACED = re.compile(f"{_UNSPACED_LETTER}+")
_LETTER = r"[\w\u0900-\u0963\u0966-\u0df3]"  # or digit, or vowel sign of India's scripts
_EMOJI = r"[\u2600-\u27bf\U0001f300-\U0001faff]"
_WORD = re.compile(f"{_LETTER}+|{_EMOJI}")
_IN_WORD = f"(?!{_UNSPACED_LETTER}|_){_LETTER}"
_TOKEN = re.compile(f"{_UNSPACED_LETTER}+|(?:{_IN_WORD})+|{_EMOJI}")
_BETWEEN_TOKENS = f"(?:_|(?!{_LETTER}|{_UNSPACED_LETTER}|{_EMOJI}).)*+"


@dataclass(frozen=True)
class Terms:
    """A text's search terms. No term holds a space, or any ASCII but letters and digits."""

    indexed: frozenset[str]
    unspaced: list[str]


def terms_of(text: str) -> Terms:
    """Split text into words. Scripts without spaces yield each character and each adjacent pair."""
    folded = fold(text)
    passages = list(dict.fromkeys(_UNSPACED.findall(folded)))
    words = _WORD.findall(_UNSPACED.sub(" ", folded).replace("_", " "))
    terms = {word[:MAX_TERM_LENGTH] for word in words}
    for passage in passages:
        terms.update(passage, map(add, passage, passage[1:]))
    return Terms(frozenset(terms), passages)


def tokens_of(text: str) -> list[str]:
    """Split text into its words and its passages without spaces, folded and in order."""
    tokens = _TOKEN.findall(fold(text))
    return [token if is_unspaced(token) else token[:MAX_TERM_LENGTH] for token in tokens]


def is_unspaced(token: str) -> bool:
    return bool(_UNSPACED.match(token))


def pattern_for(tokens: Sequence[str], *, is_prefix: bool) -> re.Pattern[str]:
    """Build the pattern that finds these tokens in a row, in folded text."""
    patterns = []
    for number, token in enumerate(tokens, 1):
        may_go_on = len(token) == MAX_TERM_LENGTH or (is_prefix and number == len(tokens))
        # The word stands first and the look behind it after, which is far quicker to search for.
        end = f"(?:{_IN_WORD})*" if may_go_on else f"(?!{_IN_WORD})"
        is_word = re.match(_IN_WORD, token)
        patterns.append(f"{token}(?<!{_IN_WORD}{token}){end}" if is_word else token)
    return re.compile(_BETWEEN_TOKENS.join(patterns), re.DOTALL)
