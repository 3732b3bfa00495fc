import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from services.adapters.file_formats.findings import UnreadableError
from services.adapters.file_formats.plain_text import TextDecoder
from tests.support.files import converted

SAMPLES = {
    "café": ["cp1252", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"],
    "Grüße aus Köln, 5 €\n": ["cp1252", "utf-32-le"],
    "name;city\nJosé;São Paulo\nZoë;Besançon\n": ["cp1252", "mac-roman", "cp850"],
    "Привет, мир! Как дела?\n": ["cp1251", "koi8-r", "cp866", "utf-16-le", "utf-16-be"],
    "Proszę przesłać fakturę do końca miesiąca. Dziękuję za współpracę.\n": ["cp1250"],
    "Toplantı yarın öğleden sonra başlayacak, lütfen geç kalmayın.\n": ["cp1254"],
    "Καλημέρα, τι κάνετε σήμερα;\n": ["cp1253"],
    "你好，世界。这是一个测试。": ["gbk", "utf-16-le", "utf-16-be"],
    "這是一份會議記錄，請大家確認內容。\n": ["big5"],
    "こんにちは世界。今日は晴れです。\n": ["shift_jis", "euc_jp", "iso2022_jp"],
    "안녕하세요, 오늘 회의는 세 시입니다.\n": ["euc_kr"],
}


CZECH = "Dvořák;Plzeň"


def rendered(content, charset=""):
    return converted(content, charset).text


@pytest.mark.parametrize(
    ("text", "encoding"), [(text, name) for text, names in SAMPLES.items() for name in names]
)
def test_text_reads_the_same_in_any_encoding(text, encoding):
    assert rendered(text.replace("\n", "\r\n").encode(encoding)) == text


@given(
    st.text(st.characters(categories=["L", "N", "P", "Zs"]), min_size=1),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
)
def test_unicode_survives(text, encoding):
    assert rendered(f"- {text}".encode(encoding)) == f"- {text}"


@given(st.sampled_from([b"", b"\xff\xfe", b"%PDF-1.4"]), st.binary(min_size=1))
def test_any_bytes_become_clean_text_or_are_refused(start, rest):
    try:
        text = rendered(start + rest)
    except UnreadableError:
        return
    assert not {"\x00", "\r"} & set(text)


def test_an_accent_far_into_a_file_decides_its_encoding():
    text = "plain\n" * 50_000 + "café\n"
    assert rendered(text.encode("cp1252")) == text


def test_a_stray_byte_does_not_spoil_utf_8():
    start = "Grüße, José, à São Paulo"
    assert rendered(start.encode() + b"\0 et Zo\xeb\n") == f"{start} et Zoë\n"


def test_a_stated_charset_settles_only_what_the_content_leaves_open():
    assert rendered("ő".encode("cp1250"), "windows-1250") == "ő"
    assert rendered("ő".encode(), "windows-1250") == "ő"
    with pytest.raises(UnreadableError, match="cannot be read as hex"):
        rendered(b"caf\xe9 ", "hex")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CZECH, "cp1250"),
        ("Łódź;Kraków", "cp1250"),
        ("Győr", "cp1250"),
        ("Şişli;Iğdır", "cp1254"),
        ("Šiauliai;Panevėžys", "cp1257"),
        ("Tromsø;Ærø", "cp1252"),
        ("Пермь", "koi8-r"),
        ("5 €;Besançon", "iso8859-15"),
        ("東京", "shift_jis"),
    ],
)
def test_a_few_letters_are_read_right_or_with_a_doubt(text, encoding):
    read = converted(text.encode(encoding))
    assert read.text == text or "doubtful guess" in read.warnings[0]


def test_a_doubt_shows_both_readings():
    read = converted(CZECH.encode("cp1250"))
    assert read.text == CZECH
    assert 'Where it reads "Dvořák"' in read.warnings[0]
    assert 'would read "Dvo' in read.warnings[0]


@pytest.mark.parametrize("text", ["café", "Grüße aus Köln, 5 €", "total;£ 5"])
def test_a_plain_case_raises_no_doubt(text):
    assert converted(text.encode("cp1252")).warnings == []


@pytest.mark.parametrize(
    "declaration",
    [
        '<?xml version="1.0" encoding="windows-1257"?>',
        "<html><head><META CHARSET='Windows-1257'>",
        '<meta http-equiv="Content-Type" content="text/html; charset=windows-1257">',
        "#!/usr/bin/python\n# -*- coding: cp1257 -*-",
        '@charset "windows-1257";',
        "\\usepackage[cp1257]{inputenc}",
        'msgstr ""\n"Content-Type: text/plain; charset=CP1257\\n"',
        "BEGIN:VCARD\nN;CHARSET=Windows-1257:",
        "OFXHEADER:100\nCHARSET:1257",
        "SET client_encoding = 'WIN1257';",
    ],
)
def test_a_files_own_declaration_wins(declaration):
    text = f"{declaration}\ncafč"  # which would be guessed to be "cafè"
    for charset in ("", "windows-1252"):
        read = converted(text.encode("cp1257"), charset)
        assert (read.text, read.warnings) == (text, [])
    assert rendered(text.encode()) == text  # as after an editor has saved it again


def test_a_declaration_that_cannot_be_true_is_passed_over():
    for name in ("utf-8", "utf-16", "unicode_escape", "nonsense"):
        assert rendered(f'<meta charset="{name}">café'.encode("cp1252")).endswith(">café")
    assert rendered('<meta charset="latin1">“5 €”'.encode("cp1252")).endswith("“5 €”")


def test_invalid_bytes_are_reported():
    (warning,) = converted("Grüße à São Paulo, José".encode() + b" Zo\xeb").warnings
    assert "(1) are not valid in utf-8" in warning


@given(st.text("aé€\r\n😀"), st.sampled_from(["utf-8", "utf-16-le", "gb18030"]), st.integers(1, 5))
def test_text_decodes_alike_however_it_is_cut(text, encoding, size):
    content, decoder = text.encode(encoding), TextDecoder(encoding)
    pieces = [decoder.decode(content[at : at + size]) for at in range(0, len(content), size)]
    whole = "".join(pieces) + decoder.decode(b"", is_last=True)
    assert whole == text.replace("\r\n", "\n").replace("\r", "\n")


@pytest.mark.parametrize(
    "content",
    [
        b"BMW;Audi;Opel\n1;2;3\n",
        b"From: Ann\nTo: Bob\nSubject: Lunch\n\nAt noon?\n",
        b"From " + b"a" * 40 + b" Mon Sep 17 00:00:00 2001\nMIME-Version: 1.0\n\n--- a/x\n",
        b"from: shop\nreceived: true\nmessage-id: 7\n",
        b"PK;name\n1;Ann\n",
    ],
)
def test_text_that_begins_like_another_format_stays_text(content):
    assert converted(content).kind == "text"


def test_other_bytes_are_not_taken_for_text():
    for content in (random.Random(1).randbytes(2000), b"\xff\xfe\x90d" + bytes(500)):
        assert converted(content).kind == "other"
