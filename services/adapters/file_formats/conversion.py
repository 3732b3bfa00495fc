"""Tells a file's format from its content, and has that format's reader convert it."""

import io
import json
import re
import zipfile
from typing import BinaryIO

from services.adapters.file_formats import archives, images, mail, plain_text
from services.adapters.file_formats.charsets import BLOCK, NotTextError
from services.adapters.file_formats.findings import FileType, Findings, UnreadableError
from services.adapters.file_formats.rendition import Rendition
from services.common.text import shorten

MAX_DEPTH = 3  # of attachments within attachments

_PDF = re.compile(rb"(\xef\xbb\xbf)?\s*%PDF-\d")
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_OFFICE_PART = re.compile(rb"\[Content_Types\]\.xml|_rels/\.rels|mimetypeapplication/")


def examine(source: BinaryIO, output: BinaryIO, charset: str) -> Findings:
    rendition = Rendition(output)
    return rendition.finish(_convert(source, rendition, charset))


def _convert(source: BinaryIO, rendition: Rendition, charset: str = "") -> FileType:
    head = source.read(BLOCK)
    source.seek(0)
    if images.is_image(head):
        return images.render(source, rendition)
    if _PDF.match(head):
        from services.adapters.file_formats import pdf  # slow to load, like the office formats

        return pdf.render(source, rendition, _attach)
    if archives.ZIP_SIGNATURE.match(head) or archives.is_compressed_stream(head):
        return _convert_archive(source, rendition, head)
    if head.startswith((_COMPOUND_FILE, b"{\\rtf")) or mail.is_mail(head):
        return _convert_document(source, rendition, head)
    try:
        return plain_text.examine(source, rendition, charset)
    except NotTextError:
        return FileType("other")


def _convert_archive(source: BinaryIO, rendition: Rendition, head: bytes) -> FileType:
    try:
        if archives.is_compressed_stream(head):
            return FileType("other", archives.check_stream(source, head))
        archives.check_zip(zipfile.ZipFile(source))
    except (*archives.DAMAGE, NotImplementedError) as error:
        if _OFFICE_PART.search(head):
            raise UnreadableError("The document is damaged or cut short. Save it again.") from error
        rendition.warn("The archive is damaged or cut short.")
        return FileType("other")

    from services.adapters.file_formats.office import formats

    return formats.render(source, rendition) or FileType("other")


def _convert_document(source: BinaryIO, rendition: Rendition, head: bytes) -> FileType:
    reader = mail.MailReader(rendition, _attach)
    try:
        if mail.is_mail(head):
            return reader.read(source)

        from services.adapters.file_formats.office import formats

        if head.startswith(_COMPOUND_FILE) and formats.is_outlook_message(source):
            return reader.read_outlook(source)
        return formats.render(source, rendition) or FileType("other")
    except (MemoryError, UnreadableError):
        raise
    except Exception:  # the parsers of mail and compound files raise all kinds
        rendition.warn("Its content cannot be read: it is damaged, or of an unusual kind.")
        return FileType("other")


def _attach(name: str, content: bytes, rendition: Rendition) -> None:
    """Convert a file within a file. One that cannot be converted is named in a warning."""
    label = f"attachment {json.dumps(shorten(name, 200), ensure_ascii=False)}"
    rendition.write(f"[Start of {label}]\n")
    with rendition.attachment(label):
        try:
            is_readable = content and rendition.depth <= MAX_DEPTH
            if not is_readable or _convert(io.BytesIO(content), rendition).kind == "other":
                rendition.warn("It was left out, since it cannot be read as text or an image.")
        except UnreadableError as error:
            rendition.warn(f"It was left out. {error}")
    rendition.write(f"\n[End of {label}]\n\n")
