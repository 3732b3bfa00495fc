"""Removes the differences between texts that searching and sorting ignore."""

import re
import unicodedata

LAST_FOLDED = 0x1E921  # the last code point that has a case, in the Adlam script

# Accents, Hebrew and Arabic vowel points, and invisible characters.
_IGNORED = re.compile(
    "[\u0300-\u036f\u0591-\u05bd\u05bf\u05c1\u05c2\u05c7\u0640\u064b-\u065f\u0670"
    "\u00ad\u200b-\u200d\u2060\ufe00-\ufe0f\ufeff]"
)
# Letters that have no Unicode decomposition.
_PLAIN = {"ø": "o", "ł": "l", "đ": "d", "ħ": "h", "\u0131": "i", "æ": "ae", "œ": "oe"}


def fold(text: str) -> str:
    """Remove the differences of case, accents and width."""
    if text.isascii():
        return text.lower()
    return unicodedata.normalize("NFC", fold_decomposed(unicodedata.normalize("NFKD", text)))


def fold_decomposed(text: str) -> str:
    """The step of `fold` that goes character by character, on text in the form NFKD."""
    text = _IGNORED.sub("", text).casefold()
    for letter, plain in _PLAIN.items():
        text = text.replace(letter, plain)
    return text
