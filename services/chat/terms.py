"""Tokenizes text for search. It is done in Python, so that both databases give the same results."""

import re
import unicodedata
from dataclasses import dataclass
from operator import add

MAX_TERM_LENGTH = 64

# Accents, Hebrew and Arabic vowel points, and invisible characters.
_IGNORED = re.compile(
    "[\u0300-\u036f\u0591-\u05bd\u05bf\u05c1\u05c2\u05c7\u0640\u064b-\u065f\u0670"
    "\u00ad\u200b-\u200d\u2060\ufe00-\ufe0f\ufeff]"
)
# Letters that have no Unicode decomposition.
_PLAIN = {"ø": "o", "ł": "l", "đ": "d", "ħ": "h", "\u0131": "i", "æ": "ae", "œ": "oe"}
# Thai, Lao, Burmese, Khmer, kana, Chinese, and Korean, which joins particles to its words.
_UNSPACED = re.compile(
    "[\u0e01-\u0eff\u1000-\u109f\u1780-\u17d3\u3005-\u3007\u3041-\u309f\u30a1-\u30fa\u30fc-\u30ff"
    "\u3400-\u4dbf\u4e00-\u9fff\uac00-\ud7a3\uf900-\ufaff\U00020000-\U000323af]+"
)
# Letters and digits with the vowel signs of India's scripts, or one emoji.
_WORD = re.compile(r"[\w\u0900-\u0963\u0966-\u0df3]+|[\u2600-\u27bf\U0001f300-\U0001faff]")


@dataclass(frozen=True)
class Terms:
    """A text's search terms. No term holds a space, or any ASCII but letters and digits."""

    indexed: frozenset[str]
    unspaced: list[str]


def terms_of(text: str) -> Terms:
    """Split text into words. Scripts without spaces yield each character and each adjacent pair."""
    folded = _fold(text)
    passages = list(dict.fromkeys(_UNSPACED.findall(folded)))
    words = _WORD.findall(_UNSPACED.sub(" ", folded).replace("_", " "))
    terms = {word[:MAX_TERM_LENGTH] for word in words}
    for passage in passages:
        terms.update(passage, map(add, passage, passage[1:]))
    return Terms(frozenset(terms), passages)


def _fold(text: str) -> str:
    text = _IGNORED.sub("", unicodedata.normalize("NFKD", text)).casefold()
    for letter, plain in _PLAIN.items():
        text = text.replace(letter, plain)
    return unicodedata.normalize("NFC", text)
