"""Guesses the legacy code page of text, and says whether another reading is likely too."""

import codecs
import re
import unicodedata
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import chardet

from services.common.text import shorten

WESTERN = "cp1252"
MAX_WORDS = 2000  # that are weighed
SURE_WORDS = 4  # fewer different words than this are never proof against a well-formed reading

# The most common come first, since the first of those that read alike is named.
_CODE_PAGES = (
    WESTERN,
    *(f"cp{number}" for number in (1250, 1251, *range(1253, 1259), 932, 949, 874, 850, 852, 866)),
    *("gb18030", "big5hkscs", "euc_jis_2004", "mac-roman", "mac-cyrillic", "koi8-r", "koi8-u"),
    *(f"iso8859-{number}" for number in (2, 5, 7, 15)),
)
# The letters beyond ASCII of each language that is written in Latin script.
_ALPHABETS = [
    frozenset(letters)
    for letters in (
        *("äöüßé", "àâæçéèêëîïôœùûüÿ", "áéíñóúü", "áàâãçéêíóôõú", "àèéìòóù", "àçèéíïòóúü"),
        *("éèëïöüáó", "åæøé", "åäöé", "áðéíóúýþæö", "äõöüšž", "áčďéěíňóřšťúůýž"),
        *("áäčďéíĺľňóôŕšťúýž", "ąćęłńóśźż", "áéíóöőúüű", "čćđšž", "ăâîşţ", "âçğ\u0131îöşüû"),
        *("ąčęėįšųūž", "āčēģīķļņšūž", "àáâăèéêíóôơùúưđ"),
    )
]
_WORD = re.compile(r"[A-Za-z]*[^\x00-\x7f][^\x00-\x40\[-`{-\x7f]*")
_WITHIN_WORDS = "\u2019\u00b4\u00b7\u2013\u2014\u2026\u00a0\u00ad"
_BESIDE_WORDS = _WITHIN_WORDS + "«»„“”\u2018\u201a\u2039\u203a¿¡®™©°²³€£§•µºª№"
_WIDE_PUNCTUATION = "\u3001\u3002\u300c\u300d\uff01\uff08\uff09\uff0c\uff1a\uff1b\uff1f"
_UNSPACED = ("CJK", "HIRAGANA", "KATAKANA", "KATAKANA-HIRAGANA", "HANGUL", "IDEOGRAPHIC", "THAI")


@dataclass(frozen=True)
class _Reading:
    encoding: str
    words: list[str]  # those beyond ASCII, each once
    confidence: float  # chardet's
    odd_share: float  # of the words that no language would have
    is_one_language: bool

    @property
    def score(self) -> float:
        # A few accents are weak evidence, so the most common code page is favoured.
        prior = 0.02 * (self.encoding == WESTERN) + 0.05 * self.is_one_language
        return (self.confidence + prior + 0.001) * (1 - self.odd_share) ** 2


def guess(sample: bytes, *, is_whole: bool) -> tuple[str, str | None] | None:
    """Return the likeliest code page and any doubt about it, or None if none can be right."""
    readings = sorted(_readings(sample, is_whole), key=lambda reading: -reading.score)
    if not readings:
        return None
    best, *others = readings
    rival = next((other for other in others if _is_rival(other, best)), None)
    if rival is None and best.odd_share <= 0.2:
        return best.encoding, None
    doubt = f"Its encoding is a doubtful guess: {best.encoding}."
    if rival:
        ours, theirs = _first_difference(best, rival)
        doubt += f' Where it reads "{ours}", {rival.encoding} would read "{theirs}".'
    return best.encoding, doubt


def _readings(sample: bytes, is_whole: bool) -> list[_Reading]:
    detected = chardet.detect_all(
        sample, ignore_threshold=True, include_encodings=_CODE_PAGES, compat_names=False
    )
    confidences = {
        codecs.lookup(each["encoding"]).name: each["confidence"]
        for each in detected
        if each["encoding"]
    }
    alike: dict[str, list[str]] = {}
    for encoding in _CODE_PAGES:
        try:
            text = codecs.getincrementaldecoder(encoding)().decode(sample, is_whole)
        except UnicodeError:
            continue
        alike.setdefault(text, []).append(encoding)
    readings = []
    for text, encodings in alike.items():
        words = list(dict.fromkeys(_WORD.findall(text)))[:MAX_WORDS]
        readings.append(
            _Reading(
                encodings[0],
                words,
                max(confidences.get(encoding, 0) for encoding in encodings),
                sum(map(_is_odd, words)) / max(len(words), 1),
                _is_one_language(words),
            )
        )
    return readings


def _is_rival(other: _Reading, best: _Reading) -> bool:
    if other.odd_share > best.odd_share + 0.02 * (len(best.words) > 50):
        return False
    if all(word in _BESIDE_WORDS for word in set(best.words) - set(other.words)):
        return best.encoding != WESTERN  # a lone sign, such as a pound's, is no letter
    if len(best.words) < SURE_WORDS:
        return True
    if best.is_one_language and not other.is_one_language:
        return other.confidence > best.confidence
    return other.confidence > 0.6 * best.confidence - 0.03


def _first_difference(best: _Reading, rival: _Reading) -> tuple[str, str]:
    pairs = zip(best.words, rival.words, strict=False)
    ours, theirs = next((pair for pair in pairs if pair[0] != pair[1]), ("", ""))
    return shorten(ours, 30), shorten(theirs, 30)


def _is_one_language(words: list[str]) -> bool:
    """Whether one alphabet has all the Latin letters, but for those of a rare foreign word."""
    letters = [
        letter.lower()
        for letter in "".join(words).replace("\u0130", "I")
        if not letter.isascii() and _script(letter) == "LATIN"
    ]
    strays = (sum(letter not in alphabet for letter in letters) for alphabet in _ALPHABETS)
    return min(strays) <= len(letters) // 50


def _is_odd(word: str) -> bool:
    """Whether a word mixes scripts or cases, or holds a symbol, as misread text does."""
    if any(unicodedata.category(each) in ("Cc", "Co", "Cn") for each in word):
        return True
    scripts = [_script(each) for each in word if unicodedata.category(each)[0] in "LM"]
    if any(script in _UNSPACED for script in scripts):
        return len(scripts) - scripts.count("LATIN") == 1 and "LATIN" in scripts
    if not scripts:
        return len(word) > 2 and len(set(word)) > 1
    word = word.strip(_BESIDE_WORDS + _WIDE_PUNCTUATION)
    symbols = (each for each in word if unicodedata.category(each)[0] not in "LM")
    return (
        len(set(scripts)) > 1
        or any(symbol not in _WITHIN_WORDS for symbol in symbols)
        or any(a.islower() and b.isupper() and not (a + b).isascii() for a, b in pairwise(word))
        or ("LATIN" in scripts and len(word) > 2 and not re.search("[A-Za-z]", word))
    )


@cache
def _script(letter: str) -> str:
    if letter in "µºª" or "\u0300" <= letter <= "\u036f":
        return "LATIN"
    return unicodedata.name(letter, "?").split()[0]
