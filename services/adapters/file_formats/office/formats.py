"""Recognizes an office file by its content, and has the reader for its format convert it."""

import io
import re
import zipfile
from typing import BinaryIO

import anydoc
import olefile

from services.adapters.file_formats.findings import FileType, UnreadableError
from services.adapters.file_formats.office import anydoc_reader, oxide_reader, workbooks
from services.adapters.file_formats.office.package import Package
from services.adapters.file_formats.rendition import Rendition

_OPEN_XML = "application/vnd.openxmlformats-officedocument."
_OPEN_DOCUMENT = "application/vnd.oasis.opendocument."
MIME_TYPES = {
    "doc": "application/msword",
    "docx": _OPEN_XML + "wordprocessingml.document",
    "epub": "application/epub+zip",
    "odp": _OPEN_DOCUMENT + "presentation",
    "ods": _OPEN_DOCUMENT + "spreadsheet",
    "odt": _OPEN_DOCUMENT + "text",
    "ppt": "application/vnd.ms-powerpoint",
    "pptx": _OPEN_XML + "presentationml.presentation",
    "rtf": "application/rtf",
    "xls": "application/vnd.ms-excel",
    "xlsx": _OPEN_XML + "spreadsheetml.sheet",
}
_NEEDS_PASSWORD = "The document needs a password. Save it without one."


def is_outlook_message(compound_file: BinaryIO) -> bool:
    return bool(olefile.OleFileIO(compound_file).exists("__properties_version1.0"))


def render(source: BinaryIO, rendition: Rendition) -> FileType | None:
    """Convert an office file, or return None if it is none."""
    source.seek(0)
    content = source.read()
    is_compound = content.startswith(olefile.MAGIC)
    if is_compound and olefile.OleFileIO(io.BytesIO(content)).exists("EncryptedPackage"):
        raise UnreadableError(_NEEDS_PASSWORD)
    detected: str | None = anydoc.format_from_bytes(content)
    if (name := "xls" if detected == "xlsx" and is_compound else detected) not in MIME_TYPES:
        return None
    try:
        _convert(name, content, rendition)
    except anydoc.ResourceLimitError as error:
        raise UnreadableError("The document is too large or too deeply nested to read.") from error
    except (MemoryError, UnreadableError):
        raise
    except BaseException as error:  # each library has its own, and a panic in Rust is no Exception
        if isinstance(error, anydoc.EncryptedError) or re.search("encrypted", str(error)):
            raise UnreadableError(_NEEDS_PASSWORD) from error
        rendition.warn("Its content cannot be read: it is damaged, or of an unusual kind.")
        return FileType("other", MIME_TYPES[name])
    return FileType("document", MIME_TYPES[name])


def _convert(name: str, content: bytes, rendition: Rendition) -> None:
    is_zip = content.startswith(b"PK")
    package = Package(zipfile.ZipFile(io.BytesIO(content))) if is_zip else None
    match name:
        case "xls":
            workbooks.render_xls(content, rendition)
        case "xlsx" if package:
            workbooks.render_xlsx(content, package, rendition)
        case "doc" | "ppt" | "pptx":
            oxide_reader.render(content, name, package, rendition)
        case _:
            anydoc_reader.render(content, package, rendition)
