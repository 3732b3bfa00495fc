import io
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from services.adapters.file_formats import images
from services.adapters.file_formats.__main__ import examine
from services.adapters.file_formats.findings import UnreadableError
from tests.support.files import encoded, noise, pdf_saying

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


def rendered(content, charset=""):
    rendition = io.BytesIO()
    findings = examine(io.BytesIO(content), rendition, charset)
    return rendition.getvalue() if findings.has_rendition else content


@pytest.mark.parametrize(
    ("text", "encoding"), [(text, name) for text, names in SAMPLES.items() for name in names]
)
def test_text_reads_the_same_in_any_encoding(text, encoding):
    assert rendered(text.replace("\n", "\r\n").encode(encoding)).decode() == text


@given(
    st.text(st.characters(categories=["L", "N", "P", "Zs"]), min_size=1),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
)
def test_unicode_survives(text, encoding):
    assert rendered(f"- {text}".encode(encoding)).decode() == f"- {text}"


@given(st.sampled_from([b"", b"\xff\xfe", b"%PDF-1.4"]), st.binary(min_size=1))
def test_any_bytes_become_clean_text_or_are_refused(start, rest):
    try:
        text = rendered(start + rest).decode()
    except UnreadableError:
        return
    assert not {"\x00", "\r"} & set(text)


def test_an_accent_far_into_a_file_decides_its_encoding():
    text = "plain\n" * 50_000 + "café\n"
    assert rendered(text.encode("cp1252")).decode() == text


def test_a_stray_byte_does_not_spoil_utf_8():
    start = "Grüße, José, à São Paulo"
    assert rendered(start.encode() + b"\0 et Zo\xeb\n").decode() == f"{start} et Zoë\n"


def test_a_stated_charset_settles_only_what_the_content_leaves_open():
    assert rendered("ő".encode("cp1250"), "windows-1250").decode() == "ő"
    assert rendered("ő".encode(), "windows-1250").decode() == "ő"
    with pytest.raises(UnreadableError, match="cannot be read as hex"):
        rendered(b"caf\xe9 ", "hex")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: random.Random(1).randbytes(2000), "not text"),
        (lambda: noise(50, 50)[:200], "image is damaged"),
        (lambda: encoded(Image.new("1", (9000, 9000)), "PNG"), "megapixels"),
        (lambda: pdf_saying("cut")[:40], "PDF is damaged"),
    ],
)
def test_a_refusal_names_the_cause(content, cause):
    with pytest.raises(UnreadableError, match=cause):
        rendered(content())


@pytest.mark.parametrize("mode", ["1", "L", "LA", "P", "RGBA", "I;16"])
def test_a_wide_image_is_scaled_down(mode):
    wide = encoded(Image.new(mode, (images.MAX_SIDE * 2, 20)), "PNG")
    assert Image.open(io.BytesIO(rendered(wide))).size == (images.MAX_SIDE, 10)


def test_a_photo_is_turned_upright():
    exif = Image.Exif()
    exif[0x0112] = 6
    photo = encoded(Image.new("RGB", (40, 20)), "JPEG", exif=exif)
    assert Image.open(io.BytesIO(rendered(photo))).size == (20, 40)
