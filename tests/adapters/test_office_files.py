import io
import re
import zipfile
from datetime import date, datetime, time, timedelta
from decimal import Decimal

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from services.adapters.file_formats.findings import UnreadableError
from services.adapters.file_formats.office import workbooks
from services.adapters.file_formats.office.cell_formats import shown
from tests.support.compound_files import compound_file
from tests.support.files import converted, sample, zipped

SENTENCE = "Dvořák sold 5*3 of item_a in 北京."
TABLE = "| Town | Sales |\n| --- | --- |\n| Plzeň | 4711 |"
ACCOUNTING = '_-* #,##0.00\\ "€"_-;\\-* #,##0.00\\ "€"_-;_-* "-"??\\ "€"_-;_-@_-'
MARCH_15 = 45366


def workbook(*rows, epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    return book


def saved(book):
    book.save(output := io.BytesIO())
    return output.getvalue()


def rewritten(content, part, old, new):
    before = zipfile.ZipFile(io.BytesIO(content)).read(part)
    after = re.sub(old, new, before)
    assert after != before
    return zipped({part: after}, content)


@pytest.mark.parametrize("suffix", ["docx", "doc", "odt", "rtf"])
def test_a_document_arrives_whole(suffix):
    read = converted(sample(f"report.{suffix}"))
    assert read.kind == "document"
    assert "# Quarterly report\n" in read.text
    beside = ("Confidential", "Second draft", "Before tax", "Check this figure", "Boxed remark")
    for expected in (SENTENCE, TABLE, *beside):
        assert read.text.count(expected) == 1, expected
    assert "DELETED" not in read.text.replace("~~DELETED~~", "")
    assert [image.size for image in read.images.values()] == [(120, 80)]


def test_an_e_book_is_read():
    assert SENTENCE in converted(sample("report.epub")).text


@pytest.mark.parametrize("suffix", ["pptx", "ppt", "odp"])
def test_a_presentation_arrives_whole(suffix):
    read = converted(sample(f"deck.{suffix}"))
    places = [read.text.index(each) for each in ("# Quarterly", SENTENCE, "Speak slowly", TABLE)]
    assert places == sorted(places)
    assert (len(read.images), read.warnings) == (1, [])
    assert suffix == "odp" or f"[Slide 2]\n\n{TABLE}" in read.text


@pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods"])
def test_a_workbook_arrives_as_it_is_shown(suffix):
    read = converted(sample(f"sheet.{suffix}"))
    assert "| Plzeň | 12.5% | 1,234.50 € | 15 Mar 2024 | 00123 | 2,469.00 € |" in read.text
    for expected in ("Sales", "Rates", "Hidden rate", "Check this figure"):
        assert expected in read.text
    assert read.warnings == []


def test_text_that_the_reader_passes_over_is_added():
    unknown = b"<w:novelty><w:p><w:r><w:t>Signed </w:t><w:t>twice</w:t></w:r></w:p></w:novelty>"
    content = rewritten(
        sample("report.docx"), "word/document.xml", b"<w:sectPr", unknown + rb"\g<0>"
    )
    assert converted(content).text.count("Signed twice") == 1


def test_what_cannot_be_converted_is_named():
    extras = {"word/embeddings/a.bin": b"1", "word/media/b.emf": b"2", "word/media/c.mp3": b"3"}
    warnings = " ".join(converted(zipped(extras, sample("report.docx"))).warnings)
    for expected in ("tracked changes", "embedded files", "recordings (1)", "images: picture 1"):
        assert expected in warnings


@pytest.mark.parametrize("epoch", [None, CALENDAR_MAC_1904])
def test_dates_are_the_same_in_both_systems(epoch):
    moment = datetime(2024, 3, 15, 9, 5)  # noqa: DTZ001
    book = workbook([date(2024, 3, 15), moment, time(9, 5), timedelta(hours=36)], epoch=epoch)
    book.active["A1"].number_format = "mm-dd-yy"  # the short date of the reader's region
    expected = "| 1 | 2024-03-15 | 2024-03-15 9:05:00 | 9:05:00 | 36:00:00 |"
    assert expected in converted(saved(book)).text


def test_cells_keep_their_places_and_their_text():
    book = workbook([], [None, "a|b\nc", None, "007"], [None, True, None, 0])
    book.active["B900"] = "last_x000D_line"
    book.active.row_dimensions[3].hidden = True
    lying = rewritten(saved(book), "xl/worksheets/sheet1.xml", rb'ref="\w+:\w+"', b'ref="A1"')
    assert converted(lying).text.splitlines()[1:6] == [
        "| Row | B | D |",
        "| --- | --- | --- |",
        "| 2 | a\\|b<br>c | 007 |",
        "| 3 | TRUE | 0 |",
        "| 900 | last<br>line |  |",
    ]


@pytest.mark.parametrize("result", [b"<v/>", b"<v>0</v>"])
def test_a_formula_that_was_never_calculated_is_no_number(result):
    content = saved(workbook([1, 0, "=A1+B1"]))
    read = converted(rewritten(content, "xl/worksheets/sheet1.xml", rb"<v />|<v></v>", result))
    assert "| 1 | 1 | 0 | =A1+B1 |" in read.text
    assert "never saved" in read.warnings[0]


def test_a_large_sheet_is_cut_with_a_word_and_leaves_room_for_the_next(monkeypatch):
    monkeypatch.setattr(workbooks, "MAX_CELLS", 20)
    book = workbook(*([number, number] for number in range(1, 30)))
    book.create_sheet("Summary").append(["The total"])
    read = converted(saved(book))
    assert ("| 5 | 5 | 5 |" in read.text, "| 6 |" in read.text) == (True, False)
    assert "The total" in read.text
    assert 'Sheet "Sheet" was left out from row 6 on' in read.warnings[0]


def test_a_workbook_with_faulty_styles_is_still_read():
    content = rewritten(sample("sheet.xlsx"), "xl/styles.xml", b'"none"', b'"None"')
    read = converted(content)
    assert "| Plzeň | 12.5% |" in read.text
    assert "Hidden sheets, rows and columns were left out" in read.warnings[0]


def test_a_document_that_cannot_be_opened_says_why():
    with pytest.raises(UnreadableError, match="needs a password"):
        converted(compound_file({"EncryptedPackage": b"1" * 99, "EncryptionInfo": b"2" * 99}))
    with pytest.raises(UnreadableError, match="damaged or cut short"):
        converted(sample("report.docx")[:5000])
    read = converted(compound_file({"WordDocument": b"nonsense"}))
    assert (read.kind, "cannot be read" in read.warnings[0]) == ("other", True)


@pytest.mark.parametrize(
    ("value", "code", "expected"),
    [
        (0.1 + 0.2, "General", "0.3"),
        (123456789012345, "General", "123456789012345"),
        (-7.5, "@", "-7.5"),
        (1.005, "0.00", "1.01"),
        (2.5, "0", "3"),
        (-0.001, "0.00", "0.00"),
        (0.5, "#.##", ".5"),
        (0.07, "0%", "7%"),
        (-1234.5, "[$$-409]#,##0.00", "-$1,234.50"),
        (1234.5, "#,##0.00\\ [$€-407]", "1,234.50 €"),
        (1234.5, "#,##0 EUR", "1,235 EUR"),
        (-5, "#,##0_);[Red]\\(#,##0\\)", "(5)"),
        (-1234.5, ACCOUNTING, "-1,234.50 €"),
        (0, ACCOUNTING, "- €"),
        (1234567, '0.0,,"M"', "1.2M"),
        (5551234567, "[<=9999999]###-####;(###) ###-####", "(555) 123-4567"),
        (1234567, "[<=9999999]###-####;(###) ###-####", "123-4567"),
        (12345678, "[>=10000000]##\\,##\\,##\\,##0;##,##0", "1,23,45,678"),
        (0.00012345, "0.00E+00", "1.23E-04"),
        (99999, "0.0E+0", "1.0E+5"),
        (12345, "##0.0E+0", "12.3E+3"),
        (1.5, "# ?/?", "1 1/2"),
        (2, "# ?/?", "2"),
        (0.3, "?/8", "2/8"),
        (42, ";;;", "42"),
        (1, '"Yes";;"No"', "Yes"),
        (MARCH_15, "DD.MM.YYYY", "15.03.2024"),
        (MARCH_15, "m/d/yy;@", "3/15/24"),
        (MARCH_15, "[$-F800]dddd\\,\\ mmmm\\ dd\\,\\ yyyy", "Friday, March 15, 2024"),
        (MARCH_15, 'yyyy"年"m"月"d"日"', "2024年3月15日"),
        (MARCH_15 + 0.6, "mmm-yy h:mm AM/PM", "Mar-24 2:24 PM"),
        (MARCH_15 + 0.9999999, "yyyy-mm-dd hh:mm:ss", "2024-03-16 00:00:00"),
        (61.25 / 86400, "mm:ss.00", "01:01.25"),
        (1.5, "[h]:mm", "36:00"),
        (1, "yyyy-mm-dd", "1900-01-01"),
        (-1, "yyyy-mm-dd", "-1"),
    ],
)
def test_a_value_is_shown_by_its_format(value, code, expected):
    assert shown(value, code) == expected


@given(st.decimals(-(10**11), 10**11, places=2))
def test_money_is_shown_to_the_cent(amount):
    assert shown(float(amount), "#,##0.00") == f"{amount + Decimal(0):,.2f}"


@given(
    st.floats(),
    st.lists(
        st.sampled_from([*'0#?.,%/;"\\_*@ 5ymdhs[]', "E+", "[h]", "[>1]", "AM/PM", "General"])
    ),
)
def test_no_format_fails_or_hides_a_value(value, tokens):
    assert shown(value, "".join(tokens)) or value == 0
