"""Refuses an archive that unpacks to too much, without keeping any of what it unpacks."""

import bz2
import copy
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from typing import IO, BinaryIO

from services.adapters.file_formats.findings import UnreadableError

MAX_UNPACKED_BYTES = 500_000_000
MAX_MEMBERS = 200_000
BLOCK = 1 << 20

ZIP_SIGNATURE = re.compile(rb"PK(\x03\x04|\x05\x06)")
DAMAGE = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_STREAMS: dict[re.Pattern[bytes], tuple[str, Callable[[BinaryIO], IO[bytes]]]] = {
    re.compile(rb"\x1f\x8b\x08"): ("application/gzip", gzip.open),  # type: ignore[dict-item]
    re.compile(rb"BZh[1-9]1AY&SY"): ("application/x-bzip2", bz2.open),
    re.compile(rb"\xfd7zXZ\0"): ("application/x-xz", lzma.open),
}


def is_compressed_stream(head: bytes) -> bool:
    return any(signature.match(head) for signature in _STREAMS)


def check_stream(source: BinaryIO, head: bytes) -> str:
    """Measure a gzip, bzip2 or xz file, and return its MIME type."""
    mime_type, opened = next(each for signature, each in _STREAMS.items() if signature.match(head))
    with opened(source) as stream:
        _measure(stream, 0)
    return mime_type


def check_zip(archive: zipfile.ZipFile) -> None:
    """Go by the sizes that the archive states, and then by the true ones, as it may lie."""
    members = archive.infolist()
    if len(members) > MAX_MEMBERS:
        raise UnreadableError(f"It holds over {MAX_MEMBERS:,} files. Split it up.")
    _refuse_beyond_limit(sum(member.file_size for member in members))
    size = 0
    for member in map(copy.copy, members):
        member.file_size = MAX_UNPACKED_BYTES + BLOCK + 1  # or reading would stop at its word
        try:
            with archive.open(member) as stream:
                size = _measure(stream, size)
        except RuntimeError:  # it is encrypted, or its method is unknown
            continue


def _measure(stream: IO[bytes], size: int) -> int:
    while block := stream.read(BLOCK):
        _refuse_beyond_limit(size := size + len(block))
    return size


def _refuse_beyond_limit(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise UnreadableError(
            f"It unpacks to over {MAX_UNPACKED_BYTES // 10**6} MB. Split it up, or put it in the "
            "instance's workspace yourself."
        )
