import io

import pillow_heif
import pypdfium2
import pytest
from PIL import Image, ImageDraw

from services.adapters.file_formats import images
from services.adapters.file_formats.findings import UnreadableError
from tests.support.files import converted, encoded, noise, pdf_saying, sample, scan_of

pillow_heif.register_heif_opener()


def joined(*pdfs, attachment=None):
    document = pypdfium2.PdfDocument.new()
    for pdf in pdfs:
        document.import_pages(pypdfium2.PdfDocument(pdf))
    if attachment:
        document.new_attachment(attachment[0]).set_data(attachment[1])
    document.save(output := io.BytesIO())
    return output.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: noise(50, 50)[:200], "image is damaged"),
        (lambda: encoded(Image.new("1", (9000, 9000)), "PNG"), "megapixels"),
        (lambda: pdf_saying("cut")[:40], "PDF is damaged"),
    ],
)
def test_a_refusal_names_the_cause(content, cause):
    with pytest.raises(UnreadableError, match=cause):
        converted(content())


@pytest.mark.parametrize("kind", ["HEIF", "AVIF", "TIFF", "BMP", "JPEG2000", "PPM"])
def test_the_formats_of_phones_and_scanners_become_images(kind):
    read = converted(encoded(Image.new("RGB", (64, 32), "red"), kind))
    (image,) = read.images.values()
    assert (read.kind, read.mime_type[:6], image.size) == ("image", "image/", (64, 32))
    assert image.getpixel((5, 5))[0] > 240 > 15 > image.getpixel((5, 5))[1]


def test_an_image_of_an_unknown_kind_is_kept_with_a_word():
    read = converted(b"II*\0\x10\0\0\0CR\2\0" + bytes(99))
    assert (read.kind, "cannot be shown" in read.warnings[0]) == ("other", True)


@pytest.mark.parametrize("mode", ["1", "L", "LA", "P", "RGBA", "I;16"])
def test_a_large_image_is_scaled_down(mode):
    large = encoded(Image.new(mode, (images.MAX_SIDE * 2, images.MAX_SIDE)), "PNG")
    assert converted(large).images[""].size == (images.MAX_SIDE, images.MAX_SIDE // 2)


@pytest.mark.parametrize("size", [(800, 9000), (9000, 300), (500, 2000)])
def test_a_long_image_arrives_in_parts_at_its_own_scale(size):
    picture = Image.new("L", size, "white")
    ImageDraw.Draw(picture).rectangle([size[0] - 9, size[1] - 9, *size], "black")
    read = converted(encoded(picture, "PNG"))
    parts = list(read.images.values())
    assert {(min(part.size), max(part.size)) for part in parts} == {(min(size), 1200)}
    assert len(parts) * 1200 > max(size)
    assert parts[-1].getpixel((parts[-1].width - 2, parts[-1].height - 2))[0] < 50
    assert (next(iter(read.images)), read.warnings) == (f"part 1 of {len(parts)}", [])


@pytest.mark.parametrize("kind", ["JPEG", "HEIF", "TIFF"])
def test_a_photo_is_turned_upright(kind):
    exif = Image.Exif()
    exif[0x0112] = 6
    photo = encoded(Image.new("RGB", (128, 64)), kind, exif=exif.tobytes())
    assert converted(photo).images[""].size == (64, 128)


def test_a_white_drawing_does_not_vanish():
    drawing = Image.new("RGBA", (40, 40))
    ImageDraw.Draw(drawing).rectangle([0, 0, 19, 39], "white")
    assert converted(encoded(drawing, "PNG")).images[""].convert("L").getextrema() == (0, 255)


def test_a_fax_gets_square_pixels():
    fax = encoded(Image.new("1", (170, 110)), "TIFF", dpi=(204, 98))
    assert converted(fax).images[""].size == (170, 220)


def test_an_animation_says_that_it_is_one():
    frames = [Image.new("L", (9, 9), shade) for shade in (0, 99, 200)]
    read = converted(encoded(frames[0], "GIF", save_all=True, append_images=frames[1:]))
    assert read.warnings == ["Only the first of its 3 frames is shown."]


@pytest.mark.parametrize("kind", ["PDF", "TIFF"])
def test_a_scan_arrives_page_by_page_and_the_rest_is_named(kind):
    read = converted(scan_of(23, kind))
    assert list(read.images) == [f"page {number}" for number in range(1, 21)]
    shades = [image.getpixel((9, 9))[0] > 128 for image in read.images.values()]
    assert shades == [False, True] * 10
    assert read.warnings == ["Left out, since a file can give a model 20 images: pages 21-23."]


def test_text_scans_blank_pages_and_attachments_in_one_pdf():
    pages = pdf_saying("Cover letter"), scan_of(2), pdf_saying("")
    read = converted(joined(*pages, attachment=("invoice.xml", b"<total>4711</total>")))
    assert list(read.images) == ["page 2", "page 3"]
    for expected in ("[Page 1]\nCover letter", "[Page 4]\n(It is blank.)", "<total>4711</total>"):
        assert expected in read.text


def test_a_forms_values_and_ticks_arrive():
    assert converted(sample("form-filled.pdf")).text.strip().splitlines()[-3:] == [
        'Field "applicant", beside "Applicant:": Maria Okafor',
        'Field "amount", beside "Amount:": 4711',
        'Field "ok", beside "I agree": [x] ticked',
    ]
    assert "Maria Okafor" in converted(joined(sample("form-filled.pdf"))).text


def test_choices_comments_and_links_arrive():
    widget, line = "/Subtype/Widget/Rect[300 10 390 30]", "/Rect[15 95 200 115]"
    pdf = pdf_saying(
        "Pay in May",
        f"{widget}/FT/Ch/Ff 131072/T(f1)/TU(Country)/Opt[[(CZ)(Czechia)][(PL)(Poland)]]/V(PL)",
        f"{widget}/FT/Btn/T(news)/V/Off/AS/Off",
        f"{widget}/FT/Tx/T(name)/V<FEFF0158>",
        f"{line}/Subtype/StrikeOut/T(Auditor)/Contents(In June)",
        f"{line}/Subtype/Link/A<</S/URI/URI(https://example.com/pay)>>",
    )
    assert converted(pdf).text.strip().splitlines()[2:] == [
        'Field "Country": Poland',
        'Field "news": [ ] not ticked',
        'Field "name": Ř',
        "Struck out: Pay in May",
        "Comment by Auditor: In June",
        'Link from "Pay in May": https://example.com/pay',
    ]
