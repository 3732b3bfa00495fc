"""Converts the formats that anydoc reads best: DOCX, RTF, EPUB and those of OpenDocument."""

import io
import re
import zipfile

import anydoc

from services.adapters.file_formats import images
from services.adapters.file_formats.office.package import Package
from services.adapters.file_formats.rendition import Rendition

# An escape of Markdown's, except that of `|` in a table, or else code, which has none.
_ESCAPE = re.compile(r"\\([!-/:-@\[-`{}~])|(`+).*?\2", re.DOTALL)
_ANNOTATION = re.compile(rb"<office:annotation[\s>].*?</office:annotation>", re.DOTALL)
# RTF that anydoc passes over or misreads, and what it is rewritten to.
_RTF_REWRITES = {
    rb"\{\\header[lrf]?(?![a-z0-9])": rb"{ Page header: ",
    rb"\{\\footer[lrf]?(?![a-z0-9])": rb"{ Page footer: ",
    rb"\{\\\*\\annotation(?![a-z])": rb"{\\footnote Comment: ",
    rb"\\deleted(?![a-z])": rb"\\strike",
}


def render(content: bytes, package: Package | None, rendition: Rendition) -> None:
    if package and package.names(r"content\.xml"):
        content = _without_annotations(package) or content
    elif content.startswith(b"{\\rtf"):
        if b"\\deleted" in content:
            rendition.warn("It has tracked changes. Deleted text is ~~struck out~~.")
        if b"\\objdata" in content:
            rendition.warn("Its embedded files were left out.")
        for pattern, replacement in _RTF_REWRITES.items():
            content = re.sub(rb"(?<!\\)" + pattern, replacement, content)
    text = _ESCAPE.sub(lambda found: found[1] or found[0], anydoc.to_markdown_bytes(content))
    rendition.write(text)
    if package:
        package.write_rest(text, rendition)
    pictures = enumerate(_pictures(content, package), 1)
    images.add_pictures([(f"picture {number}", each) for number, each in pictures], rendition)


def _pictures(content: bytes, package: Package | None) -> list[bytes]:
    if package is None:
        assets = anydoc.to_document(content).assets
        return [asset.data for asset in assets if asset.media_type.startswith("image/")]
    return package.pictures()


def _without_annotations(package: Package) -> bytes | None:
    """Copy an OpenDocument file less its comments, which anydoc would run into the text."""
    body, count = _ANNOTATION.subn(b"", package.archive.read("content.xml"))
    if not count:
        return None
    with zipfile.ZipFile(
        copy := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as target:
        for name in package.archive.namelist():
            target.writestr(name, body if name == "content.xml" else package.archive.read(name))
    return copy.getvalue()
