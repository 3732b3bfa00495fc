"""Converts text in any encoding to UTF-8 with LF line endings."""

import codecs
import io
import re
from typing import BinaryIO

from services.adapters.file_formats.charsets import BLOCK, encoding_of
from services.adapters.file_formats.findings import PLAIN_TEXT, FileType
from services.adapters.file_formats.rendition import Rendition

_STRAY_BYTES = re.compile("[\udc80-\udcff]+")


class TextDecoder:
    """Decodes a file piece by piece. It counts the bytes that are not valid in its encoding."""

    def __init__(self, encoding: str) -> None:
        self.invalid_count = 0
        self._is_utf_8 = encoding == "utf-8"
        decoder = codecs.getincrementaldecoder(encoding)(
            "surrogateescape" if self._is_utf_8 else "replace"
        )
        self._decoder = io.IncrementalNewlineDecoder(decoder, translate=True)

    def decode(self, data: bytes, *, is_last: bool = False) -> str:
        text = self._decoder.decode(data, is_last)
        if self._is_utf_8:
            text = _STRAY_BYTES.sub(self._as_western, text)
        else:
            self.invalid_count += text.count("\ufffd")
        return text.replace("\ufeff", "").replace("\x00", "")

    def _as_western(self, stray: re.Match[str]) -> str:
        """Decode invalid bytes in UTF-8 as Windows-1252, as an older program often added them."""
        self.invalid_count += len(stray[0])
        return stray[0].encode(errors="surrogateescape").decode("cp1252", "replace")


def decode(content: bytes, charset: str = "") -> tuple[str, str | None]:
    """Return the text of a small file, and a warning if it may have been misread."""
    encoding = encoding_of(io.BytesIO(content), charset)
    decoder = TextDecoder(encoding.name)
    text = decoder.decode(content, is_last=True)
    return text, encoding.doubt or _about_invalid(decoder, encoding.name)


def examine(source: BinaryIO, rendition: Rendition, charset: str) -> FileType:
    """Find a file's encoding. Only an attachment is converted, since a file is when it is sent."""
    encoding = encoding_of(source, charset)
    decoder = TextDecoder(encoding.name)
    source.seek(0)
    block = b"?"
    while block:
        text = decoder.decode(block := source.read(BLOCK), is_last=not block)
        if rendition.depth:
            rendition.write(text)
    if encoding.doubt:
        rendition.warn(f"{encoding.doubt} If it is wrong, save it as UTF-8 or send its `charset`.")
    if invalid := _about_invalid(decoder, encoding.name):
        rendition.warn(invalid)
    return FileType("text", PLAIN_TEXT, encoding.name)


def _about_invalid(decoder: TextDecoder, encoding: str) -> str | None:
    if not decoder.invalid_count:
        return None
    count = f"{decoder.invalid_count:,}"
    return f"Some of its bytes ({count}) are not valid in {encoding}, and may have been misread."
