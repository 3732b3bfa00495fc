"""Reads a PDF page by page: its text, form fields and comments, and scanned pages as images."""

import unicodedata
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from typing import BinaryIO

import pypdfium2
from pypdfium2 import raw

from services.adapters.file_formats import images, pdf_annotations
from services.adapters.file_formats.findings import FileType, UnreadableError
from services.adapters.file_formats.rendition import Rendition, numbered

PAGE_PIXELS = 1700 * 1200
LITTLE_TEXT = 200  # characters, such as a scanner's stamp or a slide's title
LARGE_PICTURE = 0.1  # of its page
MANY_PATHS = 20  # which make a drawing, or letters that are drawn as shapes


@dataclass
class _LeftOut:
    """The numbers of the pages that the model does not get whole."""

    without_room: list[int] = field(default_factory=list)
    with_pictures: list[int] = field(default_factory=list)


def render(
    source: BinaryIO, rendition: Rendition, attach: Callable[[str, bytes, Rendition], None]
) -> FileType:
    left_out = _LeftOut()
    try:
        with closing(pypdfium2.PdfDocument(source)) as document:
            document.init_forms()
            for number, page in enumerate(document, 1):
                with closing(page):
                    _read_page(page, number, rendition, left_out)
            if document.get_formtype() == raw.FORMTYPE_XFA_FULL:
                rendition.warn("It is an XFA form, which was left out. Print it to a new PDF.")
            for index in range(document.count_attachments()):
                attachment = document.get_attachment(index)
                attach(attachment.get_name(), _content_of(attachment), rendition)
    except pypdfium2.PdfiumError as error:
        if error.err_code == raw.FPDF_ERR_PASSWORD:
            raise UnreadableError("The PDF needs a password. Save it without one.") from error
        raise UnreadableError("The PDF is damaged or cut short. Save it again.") from error
    if left_out.without_room:
        images.warn_of_surplus(numbered("page", left_out.without_room), rendition)
    if left_out.with_pictures:
        pages = numbered("page", left_out.with_pictures)
        rendition.warn(f"The pictures beside the text on {pages} were left out.")
    return FileType("pdf", "application/pdf")


def _read_page(
    page: pypdfium2.PdfPage, number: int, rendition: Rendition, left_out: _LeftOut
) -> None:
    text_page = page.get_textpage()
    # PDFium puts U+FFFE where a word was hyphenated at the end of a line.
    text = text_page.get_text_range().replace("\r\n", "\n").replace("\ufffe", "").strip()
    text = "" if _is_garbled(text) else text
    annotations = pdf_annotations.read(page, text_page)
    lines = [f"[Page {number}]", text, *annotations.lines]
    objects = list(page.get_objects())
    pictures = [each for each in objects if each.type == raw.FPDF_PAGEOBJ_IMAGE]
    if not (text or objects or annotations.has_drawing):
        lines.append("" if annotations.lines else "(It is blank.)")
    elif not text or (len(text) < LITTLE_TEXT and _is_mostly_drawn(page, objects)):
        if rendition.room_for_images:
            scale = (PAGE_PIXELS / (page.get_width() * page.get_height())) ** 0.5
            images.add_image(page.render(scale=scale).to_pil(), f"page {number}", rendition)
        else:
            left_out.without_room.append(number)
        lines.append("(It is a scan or a picture.)")
    elif pictures or annotations.has_drawing:
        left_out.with_pictures.append(number)
    rendition.write("\n".join(filter(None, lines)) + "\n\n")


def _is_garbled(text: str) -> bool:
    """Whether the page's fonts do not say which characters they draw."""
    unknown = sum(
        each == "\ufffd" or (unicodedata.category(each) in ("Cc", "Co") and not each.isspace())
        for each in text
    )
    return unknown * 4 > len(text)


def _is_mostly_drawn(page: pypdfium2.PdfPage, objects: list[pypdfium2.PdfObject]) -> bool:
    area = 0.0
    for each in objects:
        if each.type == raw.FPDF_PAGEOBJ_IMAGE:
            left, bottom, right, top = each.get_bounds()
            area += (right - left) * (top - bottom)
    paths = sum(each.type == raw.FPDF_PAGEOBJ_PATH for each in objects)
    return paths >= MANY_PATHS or bool(area > LARGE_PICTURE * page.get_width() * page.get_height())


def _content_of(attachment: pypdfium2.PdfAttachment) -> bytes:
    try:
        return bytes(attachment.get_data())
    except pypdfium2.PdfiumError:  # it only refers to a file
        return b""
