"""Finds the encoding of text: from its bytes, its own declaration, its sender, or by a guess."""

import codecs
import io
import re
import unicodedata
from dataclasses import dataclass
from typing import BinaryIO

from services.adapters.file_formats.findings import UnreadableError

BLOCK = 1 << 16
DECLARATION_BYTES = 8192

_MARKS = {  # UTF-32's byte-order mark begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_DECLARATIONS = (
    rb"\A\s*<\?xml[^>]*?encoding\s*=\s*[\"']%s",
    rb"<meta\s[^>]*?charset\s*=\s*[\"']?%s",
    rb"\A(?:[^\n]*\n)?[ \t]*(?:#|%%|//|/\*|;|--)[^\n]*?coding[:=][ \t]*%s",  # Python, Emacs, Vim
    rb"\A@charset [\"']%s",
    rb"\A\s*<%%@[^>]*?(?:pageEncoding|CodePage)\s*=\s*[\"']?%s",
    rb"\\usepackage\[%s\]\{inputenc\}",
    rb"^\"?Content-Type:[^\n]*?charset=\"?%s",  # gettext
    rb"\ABEGIN:VC(?s:.*?);CHARSET=%s",
    rb"\AOFXHEADER(?s:.*?)^CHARSET:%s",
    rb"^(?:/\*!\d+ )?SET (?:NAMES|client_encoding =) '?%s",  # SQL dumps
)
_LABEL = rb"([\w.-]{2,40})"
# Programs that name one of these write its Windows superset.
_SUPERSETS = {
    "iso8859-1": "cp1252",
    "iso8859-9": "cp1254",
    "tis-620": "cp874",
    "gb2312": "gb18030",
    "gbk": "gb18030",
    "shift_jis": "cp932",
    "euc_kr": "cp949",
    "big5": "cp950",
}
_CONTROL = re.compile("[\x00-\x06\x0e-\x19\x1c-\x1e]")  # except those in terminal and DOS text
_COMMON = re.compile("[\n\r -~\u3001\u3002\uff0c]")


class NotTextError(UnreadableError):
    """The bytes are text in no encoding."""


@dataclass(frozen=True)
class Encoding:
    """A codec's name, and a warning if it may be the wrong one."""

    name: str
    doubt: str | None = None


def encoding_of(source: BinaryIO, charset: str = "") -> Encoding:
    """Find the encoding. `charset` is the sender's word, which counts after the file's own."""
    source.seek(0)
    head = source.read(BLOCK)
    for mark, name in _MARKS.items():
        if head.startswith(mark) and not _is_binary(head.decode(name, "replace")):
            return Encoding(name)
    if _is_binary(head.decode("latin-1")):
        return Encoding(_wide_encoding(head))
    sample = _lines_beyond_ascii(source)
    if not sample and b"\x1b$B" in head:
        return Encoding("iso2022_jp")
    if _is_utf_8(sample):
        return Encoding("utf-8")
    if declared := _declared(head[:DECLARATION_BYTES], sample):
        return Encoding(declared)
    if charset:
        if stated := _codec_for(charset, sample):
            return Encoding(stated)
        raise UnreadableError(f"It cannot be read as {charset}. Correct or omit its `charset`.")

    from services.adapters.file_formats.code_pages import guess  # slow to load, and rarely needed

    if best := guess(sample, is_whole=len(sample) < BLOCK):
        return Encoding(*best)
    raise NotTextError("Its encoding is unknown. Save it as UTF-8, or send its `charset`.")


def _is_binary(text: str) -> bool:
    return len(_CONTROL.findall(text)) > 1 + len(text) // 100


def _is_utf_8(sample: bytes) -> bool:
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(sample, len(sample) < BLOCK)
    broken = text.count("\ufffd") - sample.count("\ufffd".encode())
    return broken * 5 <= sum(not character.isascii() for character in text)  # a log may have a few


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
        raise NotTextError("It is not text.")
    return max(scores, key=lambda encoding: scores[encoding])


def _lines_beyond_ascii(source: BinaryIO) -> bytes:
    """Sample the non-ASCII lines from anywhere in the file, since only they reveal the encoding."""
    source.seek(0)
    sample = bytearray()
    while len(sample) < BLOCK and (block := source.read(BLOCK) + source.readline(BLOCK)):
        if not block.isascii():
            sample += b"".join(line for line in block.splitlines(True) if not line.isascii())
    return bytes(sample)


def _declared(head: bytes, sample: bytes) -> str | None:
    for pattern in _DECLARATIONS:
        found = re.search(pattern % _LABEL, head, re.IGNORECASE | re.MULTILINE)
        if found and (name := _codec_for(found[1].decode(), sample)):
            return name
    return None


def _codec_for(label: str, sample: bytes) -> str | None:
    """Return the codec that a label means, if it keeps ASCII as it is and can read the sample."""
    label = re.sub(r"^(x-|win(dows)?-?(?=\d))|-(unix|dos)$", "", label.strip().lower())
    try:
        name = codecs.lookup(f"cp{label}" if label.isdigit() else label).name
        io.TextIOWrapper(io.BytesIO(), name)  # refuses codecs that are not for text
        if b"plain \\u0041".decode(name) != "plain \\u0041":
            return None
    except (LookupError, ValueError):
        return None
    for candidate in (_SUPERSETS.get(name, name), name):
        try:
            codecs.getincrementaldecoder(candidate)().decode(sample, len(sample) < BLOCK)
        except ValueError:
            continue
        return candidate
    return None
