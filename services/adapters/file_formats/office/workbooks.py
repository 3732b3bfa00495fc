"""Converts Excel's workbooks: each sheet to a table of its cells, as they are shown."""

import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, time, timedelta
from itertools import repeat
from typing import Any

from services.adapters.file_formats import images
from services.adapters.file_formats.office import anydoc_reader
from services.adapters.file_formats.office.cell_formats import LOCAL_FORMATS, shown
from services.adapters.file_formats.office.package import Package
from services.adapters.file_formats.rendition import Rendition, table_row

MAX_CELLS = 200_000  # with a value

Row = tuple[int, dict[int, str]]  # its number, and its cells' text by their columns, both from 1


@dataclass(frozen=True)
class _Sheet:
    name: str
    is_hidden: bool
    rows: Iterable[Row]


def render_xlsx(content: bytes, package: Package, rendition: Rendition) -> None:
    try:
        values = _load(content, data_only=True)
        has_sheets = bool(values.worksheets)
    except MemoryError:
        raise
    except Exception:  # openpyxl refuses much that Excel opens, and raises plain errors
        has_sheets = False
    if not has_sheets:  # such as XLSB, and the strict variant of XLSX
        anydoc_reader.render(content, package, rendition)
        rendition.warn(
            "It is an unusual kind of workbook. Hidden sheets, rows and columns were left out, "
            "and dates are not as they are shown. Save it as XLSX to keep them."
        )
        return
    unsaved = _values_of_unsaved_results(package)
    formulas = _load(content, data_only=False) if unsaved else values
    sheets = [
        _Sheet(
            sheet.title,
            sheet.sheet_state != "visible",
            _xlsx_rows(sheet, formulas[sheet.title], unsaved, rendition),
        )
        for sheet in values.worksheets
    ]
    _write(sheets, rendition)
    package.write_rest("", rendition)
    pictures = enumerate(package.pictures(), 1)
    images.add_pictures([(f"picture {number}", each) for number, each in pictures], rendition)


def render_xls(content: bytes, rendition: Rendition) -> None:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    sheets = book.sheets()
    _write([_Sheet(s.name, bool(s.visibility), _xls_rows(book, s)) for s in sheets], rendition)
    for sheet in sheets:
        for (row, column), note in sheet.cell_note_map.items():
            place = f'sheet "{sheet.name}", {xlrd.cellname(row, column)}'
            rendition.write(f"Comment on {place}: {note.text}\n")
        for link in sheet.hyperlink_list:
            if link.type == "url":
                rendition.write(f"Link: {link.url_or_path}\n")
    if re.search(rb"\x89PNG\r\n|JFIF\0|\x09\x08\x10\0\0\x06\x20\0", content):
        rendition.warn("Its pictures and charts were left out.")


def _write(sheets: list[_Sheet], rendition: Rendition) -> None:
    from openpyxl.utils import get_column_letter

    room = MAX_CELLS
    for index, sheet in enumerate(sheets):
        later = len(sheets) - index - 1
        share = room - min(later * 1000, room * later // (later + 1))  # leaves some for the rest
        rows: list[Row] = []
        for number, cells in sheet.rows:
            if len(cells) > share:
                rendition.warn(
                    f'Sheet "{sheet.name}" was left out from row {number:,} on, since a workbook '
                    f"is read up to {MAX_CELLS:,} cells."
                )
                break
            share, room = share - len(cells), room - len(cells)
            rows += [(number, cells)] if cells else []
        rendition.write(f"## Sheet: {sheet.name}{' (hidden)' * sheet.is_hidden}\n")
        if columns := sorted({column for _, cells in rows for column in cells}):
            rendition.write(table_row(["Row", *map(get_column_letter, columns)]))
            rendition.write(table_row(repeat("---", len(columns) + 1)))
        for number, cells in rows:
            rendition.write(table_row([str(number), *(cells.get(each, "") for each in columns)]))
        rendition.write("\n" if rows else "(It is empty.)\n\n")


def _load(content: bytes, *, data_only: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(
        io.BytesIO(content), read_only=True, data_only=data_only, keep_links=False
    )


def _values_of_unsaved_results(package: Package) -> tuple[int | None, ...]:
    """Return what a formula's cell may hold in place of its result, if there are formulas."""
    if not package.holds(r"xl/worksheets/[^/]+", rb"[<:]f[ >]"):
        return ()
    is_uncalculated = package.holds(r"xl/workbook\.xml", rb'fullCalcOnLoad="(1|true)"')
    return (None, 0) if is_uncalculated else (None,)  # some programs save 0 for every formula


def _xlsx_rows(
    sheet: Any, formulas: Any, unsaved: tuple[int | None, ...], rendition: Rendition
) -> Iterator[Row]:
    """Read the values. A cell whose value is in `unsaved` is looked up among the formulas."""
    for each in (sheet, formulas):
        each.reset_dimensions()  # many programs state them wrongly
    formula_rows = enumerate(formulas.iter_rows(values_only=True), 1)
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells = {cell.column: _shown_in_xlsx(cell) for cell in row if cell.value is not None}
        # A formula's empty text has the type `str`, and padding has no `column`.
        if blank := [
            cell.column
            for cell in row
            if cell.value in unsaved and cell.data_type != "str" and hasattr(cell, "column")
        ]:
            written = next(each for at, each in formula_rows if at == number)
            for column in blank:
                if formula := written[column - 1]:
                    cells[column] = str(getattr(formula, "text", formula))
                    rendition.warn(
                        f'Sheet "{sheet.title}" has formulas whose results were never saved. The '
                        "formulas stand in their place."
                    )
        yield number, {column: text for column, text in cells.items() if text.strip()}


def _shown_in_xlsx(cell: Any) -> str:
    from openpyxl.utils.datetime import to_excel
    from openpyxl.utils.escape import unescape

    value, epoch = cell.value, cell.parent.parent.epoch
    if isinstance(value, date | time | timedelta):
        value = to_excel(value, epoch)  # type: ignore[no-untyped-call]
    elif isinstance(value, str):
        value = unescape(value)
    code = LOCAL_FORMATS.get(cell.style_array.numFmtId) or cell.number_format
    return shown(value, code, is_1904=epoch.year == 1904)


def _xls_rows(book: Any, sheet: Any) -> Iterator[Row]:
    import xlrd

    for number, row in enumerate(sheet.get_rows(), 1):
        cells = {}
        for column, cell in enumerate(row, 1):
            value = bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
            if cell.ctype == xlrd.XL_CELL_ERROR:
                value = xlrd.error_text_from_code.get(value, "#ERROR")
            key = book.xf_list[cell.xf_index].format_key
            code = LOCAL_FORMATS.get(key) or book.format_map[key].format_str or "General"
            if text := shown(value, code, is_1904=bool(book.datemode)).strip():
                cells[column] = text
        yield number, cells
