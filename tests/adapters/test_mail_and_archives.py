import bz2
import gzip
import lzma
import struct
from email.message import EmailMessage

import pytest

from services.adapters.file_formats import archives
from services.adapters.file_formats.findings import UnreadableError
from tests.support.compound_files import outlook_message
from tests.support.files import converted, noise, sample, zipped


def mail(subject="Přehled", body="Grüße, Dvořák", **options):
    message = EmailMessage()
    message["From"], message["To"] = "Zoë <zoe@example.com>", "bob@example.com"
    message["Subject"] = subject
    message.set_content(body, **options)
    return message


@pytest.mark.parametrize("encoding", ["base64", "quoted-printable", "8bit"])
@pytest.mark.parametrize("charset", ["utf-8", "iso-8859-2"])
def test_a_mail_is_decoded(encoding, charset):
    read = converted(bytes(mail(cte=encoding, charset=charset)).replace(b"\n", b"\r\n"))
    assert read.text == (
        "From: Zoë <zoe@example.com>\nTo: bob@example.com\nSubject: Přehled\n\nGrüße, Dvořák\n\n"
    )


def test_a_mails_attachments_are_converted_or_named():
    message = mail(body="See this in a browser.")
    message.add_alternative("<style>p{}</style><h1>Offer</h1><p>5*3 &euro;</p>", subtype="html")
    for name, content in {
        "sums.xlsx": sample("sheet.xlsx"),
        "photo.png": noise(9, 9),
        "tool.exe": bytes(99),
        "cut.png": noise(9, 9)[:60],
    }.items():
        message.add_attachment(content, "application", "octet-stream", filename=name)
    message.add_attachment(mail("Earlier", "Forwarded words"))
    read = converted(bytes(message))
    for expected in ("# Offer\n\n5*3 €", "| Plzeň | 12.5% |", "Earlier", "Forwarded words"):
        assert expected in read.text
    assert list(read.images) == ['attachment "photo.png"']
    assert [warning.partition(": It was left out")[0] for warning in read.warnings] == [
        'attachment "tool.exe"',
        'attachment "cut.png"',
    ]


def test_attachments_end_at_a_depth():
    content = b"The innermost"
    for depth in range(5):
        message = mail(body=f"Level {depth}")
        message.add_attachment(content, "application", "octet-stream", filename="a.eml")
        content = bytes(message)
    read = converted(content)
    assert ("Level 1" in read.text, "Level 0" in read.text, len(read.warnings)) == (True, False, 1)


def test_a_mailbox_gives_every_message():
    separator = b"From zoe@example.com Fri Mar 15 09:05:00 2024\n"
    box = b"\n".join(separator + bytes(mail(body=f"Hi.\n\nFrom day {n} on")) for n in (1, 2))
    text = converted(box).text
    assert ("From day 1 on\n\n[Message 2]" in text, "From day 2 on" in text) == (True, True)


def test_an_outlook_message_is_read():
    read = converted(outlook_message("Přehled", "Grüße\r\nAnn", "sums.csv", b"total;4711"))
    for expected in (
        "ann@example.com",
        "Bob <bob@",
        "Subject: Přehled",
        "Grüße\nAnn",
        "total;4711",
    ):
        assert expected in read.text


def understated(content):
    archive = bytearray(zipped({"a": content}))
    struct.pack_into("<I", archive, archive.index(b"PK\1\2") + 24, 10)
    return bytes(archive)


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        lambda content: gzip.compress(content[:9]) + gzip.compress(content[9:]),
        bz2.compress,
        lzma.compress,
        lambda content: zipped({"a": content[:9], "b": content[9:]}),
        understated,
    ],
)
def test_an_archive_is_kept_unless_it_unpacks_to_too_much(pack, monkeypatch):
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", 3_000_000)
    read = converted(pack(bytes(3_000_000)))
    assert (read.kind, read.warnings) == ("other", [])
    with pytest.raises(UnreadableError, match="unpacks to over 3 MB"):
        converted(pack(bytes(3_000_001)))


def test_a_damaged_archive_is_kept_with_a_word():
    for content in (gzip.compress(noise(30, 30))[:500], zipped({"a": noise(30, 30)})[:500]):
        assert converted(content).warnings == ["The archive is damaged or cut short."]
