"""Detects the encoding of text, and converts it to UTF-8 with LF line endings."""

import codecs
import io
import re
import unicodedata
from typing import BinaryIO

from services.adapters.file_formats.findings import PLAIN_TEXT, Findings, UnreadableError

BLOCK = 1 << 16
WESTERN = "cp1252"

_MARKS = {  # UTF-32's byte-order mark begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_LEGACY = (
    *(f"cp{number}" for number in (*range(1250, 1259), 850, 866, 874, 932, 949)),
    *("iso8859-2", "iso8859-5", "iso8859-7", "koi8-r", "mac-roman"),
    *("gb18030", "big5hkscs", "euc_jis_2004"),
)
_CONTROL = re.compile("[\x00-\x06\x0e-\x19\x1c-\x1e]")  # except those in terminal and DOS text
_COMMON = re.compile("[\n\r -~\u3001\u3002\uff0c]")
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_HIGH_BYTES = re.compile(rb"[\x80-\xff]+")


def decode(content: bytes) -> str:
    """The text of a small file, in whatever encoding it has."""
    render(io.BytesIO(content), utf8 := io.BytesIO(), "")
    return utf8.getvalue().decode()


def render(source: BinaryIO, rendition: BinaryIO, charset: str) -> Findings:
    encoding = _encoding_of(source, charset)
    source.seek(0)
    is_changed = encoding != "utf-8"
    errors = "replace" if is_changed else "surrogateescape"
    reader = io.TextIOWrapper(source, encoding, errors, newline=None)
    while block := reader.read(BLOCK):
        text = _STRAY_BYTES.sub(_as_western, block).replace("\ufeff", "").replace("\x00", "")
        is_changed |= text != block
        rendition.write(text.encode())
    is_changed |= reader.newlines not in (None, "\n")
    reader.detach()
    return Findings(PLAIN_TEXT, has_rendition=is_changed, encoding=encoding)


def _as_western(stray: re.Match[str]) -> str:
    """Decode invalid bytes in UTF-8 as Windows-1252, since an older program often added them."""
    return stray[0].encode(errors="surrogateescape").decode(WESTERN, "replace")


def _encoding_of(source: BinaryIO, charset: str) -> str:
    head = source.read(BLOCK)
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if _is_binary(head.decode("latin-1")):
        return _wide_encoding(head)
    sample = _lines_beyond_ascii(source)
    if not sample and b"\x1b$B" in head:
        return "iso2022_jp"
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(sample, len(sample) < BLOCK)
    broken = text.count("\ufffd") - sample.count("\ufffd".encode())
    if broken * 5 <= sum(not character.isascii() for character in text):  # a log may have a few
        return "utf-8"
    return _stated(charset, sample) if charset else _guess(sample)


def _is_binary(text: str) -> bool:
    return len(_CONTROL.findall(text)) > 1 + len(text) // 100


def _wide_encoding(head: bytes) -> str:
    """Detect UTF-16 or UTF-32 without a byte-order mark.

    Each candidate is scored by its share of ASCII and punctuation, which the wrong byte order
    lacks.
    """
    scores = {}
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        try:
            text = codecs.getincrementaldecoder(encoding)().decode(head)
        except UnicodeError:
            continue
        unassigned = sum(unicodedata.category(character) in ("Cn", "Co") for character in text)
        if text and not _is_binary(text) and unassigned * 100 <= len(text):
            scores[encoding] = len(_COMMON.findall(text)) / len(text)
    if max(scores.values(), default=0) < 0.02:
        raise UnreadableError(
            "It is not text, a PDF, or a PNG, JPEG, GIF or WebP image. Convert it to one."
        )
    return max(scores, key=lambda encoding: scores[encoding])


def _lines_beyond_ascii(source: BinaryIO) -> bytes:
    """Sample the non-ASCII lines from anywhere in the file, since only they reveal the encoding."""
    source.seek(0)
    sample = bytearray()
    while len(sample) < BLOCK and (block := source.read(BLOCK) + source.readline(BLOCK)):
        if not block.isascii():
            sample += b"".join(line for line in block.splitlines(True) if not line.isascii())
    return bytes(sample)


def _stated(charset: str, sample: bytes) -> str:
    if not _decodes(sample, charset):
        raise UnreadableError(f"It cannot be read as {charset}. Correct or omit its `charset`.")
    return codecs.lookup(charset).name


def _guess(sample: bytes) -> str:
    import chardet  # slow to load, and most text is UTF-8

    guesses = chardet.detect_all(
        sample, ignore_threshold=True, include_encodings=_LEGACY, compat_names=False
    )
    scores = {
        codecs.lookup(name).name: guess["confidence"]
        for guess in guesses
        if (name := guess["encoding"]) and _decodes(sample, name)
    }
    # Favour Windows-1252: it is by far the most common, and a few accents are weak evidence.
    if _looks_western(sample):
        scores[WESTERN] = scores.get(WESTERN, 0) + 0.05
    if not scores:
        raise UnreadableError("Its encoding is unknown. Save it as UTF-8, or send its `charset`.")
    return max(scores, key=lambda encoding: scores[encoding])


def _looks_western(sample: bytes) -> bool:
    """Whether it looks like Windows-1252: short runs of accents, and no symbol within a word."""
    return (
        _decodes(sample, WESTERN)
        and all(len(run) <= 3 for run in _HIGH_BYTES.findall(sample))
        and not re.search(rb"[A-Za-z][\x82-\x89\xa1-\xac\xaf-\xb3\xb8-\xbf][a-z\xe0-\xff]", sample)
    )


def _decodes(sample: bytes, encoding: str) -> bool:
    try:
        io.TextIOWrapper(io.BytesIO(), encoding)  # refuses codecs that are not for text
        codecs.getincrementaldecoder(encoding)().decode(sample, len(sample) < BLOCK)
    except (LookupError, ValueError):
        return False
    return True
