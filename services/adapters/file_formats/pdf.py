"""Extracts the text of a PDF, page by page."""

import re
from contextlib import closing
from typing import BinaryIO

from services.adapters.file_formats.findings import PDF, Findings, UnreadableError
from services.common.text import storable

SIGNATURE = re.compile(rb"(\xef\xbb\xbf)?\s*%PDF-\d")


def render(source: BinaryIO, rendition: BinaryIO) -> Findings:
    import pypdfium2  # slow to load, and most files are not PDFs

    try:
        with closing(pypdfium2.PdfDocument(source)) as document:
            for number, page in enumerate(document, 1):
                with closing(page):
                    text = page.get_textpage().get_text_range()
                # PDFium puts U+FFFE where a word was hyphenated at the end of a line.
                if text := text.replace("\r\n", "\n").replace("\ufffe", "").strip():
                    rendition.write(storable(f"[Page {number}]\n{text}\n\n").encode())
    except pypdfium2.PdfiumError as error:
        if error.err_code == pypdfium2.raw.FPDF_ERR_PASSWORD:
            raise UnreadableError("The PDF needs a password. Save it without one.") from error
        raise UnreadableError("The PDF is damaged or cut short. Save it again.") from error
    return Findings(PDF)
