"""Reads what lies on top of a PDF's page: form fields, comments and links."""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pypdfium2
from pypdfium2 import raw

from services.common.text import shorten

LABEL_REACH = 250  # points to either side of a field, in which its label is looked for
LINE_HEIGHT = 14

_TICKED_FIELDS = (raw.FPDF_FORMFIELD_CHECKBOX, raw.FPDF_FORMFIELD_RADIOBUTTON)
_DRAWINGS = (raw.FPDF_ANNOT_INK, raw.FPDF_ANNOT_STAMP, raw.FPDF_ANNOT_FILEATTACHMENT)
_MARKS = {
    raw.FPDF_ANNOT_HIGHLIGHT: "Highlighted",
    raw.FPDF_ANNOT_UNDERLINE: "Underlined",
    raw.FPDF_ANNOT_STRIKEOUT: "Struck out",
}

Box = tuple[float, float, float, float]  # left, bottom, right, top


@dataclass
class Annotations:
    """A line for each field, comment and link, and whether something is drawn or stamped."""

    lines: list[str] = field(default_factory=list)
    has_drawing: bool = False


def read(page: pypdfium2.PdfPage, text_page: pypdfium2.PdfTextPage) -> Annotations:
    found = Annotations()
    for index in range(raw.FPDFPage_GetAnnotCount(page)):
        if not (annotation := raw.FPDFPage_GetAnnot(page, index)):
            continue
        subtype, box = raw.FPDFAnnot_GetSubtype(annotation), _box_of(annotation)
        found.has_drawing |= subtype in _DRAWINGS
        if subtype == raw.FPDF_ANNOT_WIDGET:
            found.lines.append(_field(page.formenv, annotation, text_page, box))
        elif subtype == raw.FPDF_ANNOT_LINK:
            found.lines.append(_link(page.pdf, annotation, _text_in(text_page, box)))
        elif subtype != raw.FPDF_ANNOT_POPUP:
            if subtype in _MARKS:
                found.lines.append(f"{_MARKS[subtype]}: {_text_in(text_page, box)}")
            if comment := _entry(annotation, b"Contents"):
                author = _entry(annotation, b"T")
                found.lines.append(f"Comment{f' by {author}' if author else ''}: {comment}")
        raw.FPDFPage_CloseAnnot(annotation)
    found.lines = list(dict.fromkeys(filter(None, found.lines)))
    return found


def _field(form: Any, widget: Any, text_page: pypdfium2.PdfTextPage, box: Box) -> str:
    if not form or (kind := raw.FPDFAnnot_GetFormFieldType(form, widget)) < 0:
        # The PDF has lost its list of fields, as merged ones often have.
        name, value = _entry(widget, b"T"), _entry(widget, b"V")
        return f'Field "{name}": {value}' if value else ""
    if kind == raw.FPDF_FORMFIELD_PUSHBUTTON:
        return ""
    name = _text(raw.FPDFAnnot_GetFormFieldAlternateName, form, widget)
    name = name or _text(raw.FPDFAnnot_GetFormFieldName, form, widget)
    if kind in _TICKED_FIELDS:
        value = "[x] ticked" if raw.FPDFAnnot_IsChecked(form, widget) else "[ ] not ticked"
        if kind == raw.FPDF_FORMFIELD_RADIOBUTTON:
            name += f": {_text(raw.FPDFAnnot_GetFormFieldExportValue, form, widget)}"
    elif kind == raw.FPDF_FORMFIELD_SIGNATURE:
        value = "signed (not verified)" if raw.FPDFAnnot_HasKey(widget, b"V") else "not signed"
    else:
        value = _choices(form, widget) or _text(raw.FPDFAnnot_GetFormFieldValue, form, widget)
    label = _label_beside(text_page, box, prefers_right=kind in _TICKED_FIELDS)
    beside = f', beside "{label}"' if label else ""
    return f'Field "{name}"{beside}: {value or "(empty)"}'


def _choices(form: Any, widget: Any) -> str:
    """Return the labels of a list's selected options. Its value would be only the first's code."""
    return "; ".join(
        _text(raw.FPDFAnnot_GetOptionLabel, form, widget, index)
        for index in range(raw.FPDFAnnot_GetOptionCount(form, widget))
        if raw.FPDFAnnot_IsOptionSelected(form, widget, index)
    )


def _label_beside(text_page: pypdfium2.PdfTextPage, box: Box, *, prefers_right: bool) -> str:
    """Find the printed text next to a field, since many fields have names like `f1_07`."""
    left, bottom, right, top = box
    before = _text_in(text_page, (left - LABEL_REACH, bottom, left, top))[-80:]
    after = shorten(_text_in(text_page, (right, bottom, right + LABEL_REACH, top)), 80)
    above = shorten(_text_in(text_page, (left, top, right, top + LINE_HEIGHT)), 80)
    if prefers_right and before and after:
        return f"{before} [this box] {after}"
    return before or (after if prefers_right else above) or after or above


def _link(document: pypdfium2.PdfDocument, annotation: Any, text: str) -> str:
    action = raw.FPDFLink_GetAction(raw.FPDFAnnot_GetLink(annotation))
    buffer = ctypes.create_string_buffer(raw.FPDFAction_GetURIPath(document, action, None, 0) + 1)
    raw.FPDFAction_GetURIPath(document, action, buffer, len(buffer))
    target = buffer.value.decode(errors="replace")
    return f'Link from "{text}": {target}' if target and target not in text else ""


def _box_of(annotation: Any) -> Box:
    rect = raw.FS_RECTF()
    raw.FPDFAnnot_GetRect(annotation, rect)
    (left, right), (bottom, top) = sorted((rect.left, rect.right)), sorted((rect.bottom, rect.top))
    return left, bottom, right, top


def _text_in(text_page: pypdfium2.PdfTextPage, box: Box) -> str:
    return " ".join(text_page.get_text_bounded(*box).split())


def _entry(annotation: Any, key: bytes) -> str:
    return _text(raw.FPDFAnnot_GetStringValue, annotation, key)


def _text(getter: Callable[..., int], *arguments: object) -> str:
    """Call a function of PDFium's that fills a buffer with UTF-16, and returns its size."""
    buffer = ctypes.create_string_buffer(size := getter(*arguments, None, 0))
    getter(*arguments, ctypes.cast(buffer, ctypes.POINTER(raw.FPDF_WCHAR)), size)
    return "\n".join(buffer.raw.decode("utf-16-le", "replace").rstrip("\0").strip().splitlines())
