"""Reads mail: single messages, mailboxes, web archives (MHTML), and Outlook's own files."""

import email
import email.policy
import re
from collections.abc import Callable
from dataclasses import dataclass
from email.message import EmailMessage
from typing import BinaryIO, cast

from services.adapters.file_formats import plain_text
from services.adapters.file_formats.findings import FileType, UnreadableError
from services.adapters.file_formats.rendition import Rendition

HEADERS = ("From", "To", "Cc", "Bcc", "Reply-To", "Date", "Subject")

_MAILBOX = re.compile(rb"From (?![0-9a-f]{40} )\S+ [^\n]*\d:\d\d[^\n]*\n")  # not a Git patch
_NEXT_IN_MAILBOX = re.compile(rb"(?:\A|\n\r?\n)" + _MAILBOX.pattern)
_HEADER_BLOCK = re.compile(rb"(?:[!-9;-~]{1,100}:[^\n]*\n(?:[ \t][^\n]*\n)*+)++(?=\r?\n|[^\n]*\Z)")
# Text that only looks like mail, such as a memo or YAML, has none of these, and is read as text.
_MAIL_HEADER = re.compile(
    rb"^MIME-Version: *1\.0|^Message-ID:\s*<|^Received: *(from|by) |^Content-Type: *multipart/"
    rb"|^(From|Subject):.*=\?[\w-]+\?[BQ]\?",
    re.IGNORECASE | re.MULTILINE,
)
_OUTLOOK_RTF_BODY = 0x1009


def is_mail(head: bytes) -> bool:
    head = head.removeprefix(b"\xef\xbb\xbf")
    start = separator.end() if (separator := _MAILBOX.match(head)) else 0
    headers = _HEADER_BLOCK.match(head, start)
    return bool(headers and _MAIL_HEADER.search(headers[0]))


@dataclass(frozen=True)
class MailReader:
    """Writes each message's main headers and body, and hands its attachments to `attach`."""

    rendition: Rendition
    attach: Callable[[str, bytes, Rendition], None]

    def read(self, source: BinaryIO) -> FileType:
        content = source.read().removeprefix(b"\xef\xbb\xbf")
        if not _MAILBOX.match(content):
            self._write_message(_parse(content))
            return FileType("document", "message/rfc822")
        for number, each in enumerate(_NEXT_IN_MAILBOX.split(content)[1:], 1):
            self.rendition.write(f"[Message {number}]\n")
            self._write_message(_parse(each))
        return FileType("document", "application/mbox")

    def read_outlook(self, source: BinaryIO) -> FileType:
        import oxmsg

        source.seek(0)
        message = oxmsg.Message.load(source)
        recipients = (f"{each.name} <{each.email_address}>" for each in message.recipients)
        self._write_headers(
            {
                "From": message.sender,
                "Recipients": ", ".join(recipients),
                "Date": message.sent_date,
                "Subject": message.subject,
            }
        )
        if body := message.body or _from_html(message.html_body or ""):
            self._write_body(body)
        elif message.properties.binary_prop_value(_OUTLOOK_RTF_BODY):
            self.rendition.warn("Its body is only in Outlook's rich text, and was left out.")
        for attachment in message.attachments:
            self.attach(attachment.file_name or "", attachment.file_bytes or b"", self.rendition)
        return FileType("document", "application/vnd.ms-outlook")

    def _write_message(self, message: EmailMessage) -> None:
        self._write_headers({name: ", ".join(message.get_all(name, ())) for name in HEADERS})
        self._write_part(message)

    def _write_headers(self, headers: dict[str, object]) -> None:
        lines = (f"{name}: {value}\n" for name, value in headers.items() if value)
        self.rendition.write("".join(lines) + "\n")

    def _write_body(self, text: str) -> None:
        self.rendition.write(text.replace("\r\n", "\n").strip() + "\n\n")

    def _write_part(self, part: EmailMessage) -> None:
        kind = part.get_content_type()
        children = cast(list[EmailMessage], part.get_payload()) if part.is_multipart() else []
        if kind == "message/rfc822":
            for child in children:
                self.rendition.write("[Attached message]\n")
                self._write_message(child)
                self.rendition.write("[End of the attached message]\n\n")
        elif children:
            for child in self._chosen(children) if kind == "multipart/alternative" else children:
                self._write_part(child)
        elif (kind in ("text/plain", "text/html") and not part.is_attachment()) or (
            part.get_content_maintype() == "text" and not part.get_filename()
        ):
            self._write_body(self._text_of(part))
        else:
            self.attach(part.get_filename() or kind, _content_of(part), self.rendition)

    def _chosen(self, alternatives: list[EmailMessage]) -> list[EmailMessage]:
        """Leave out the plain text if there is HTML, as the plain one may be a mere stub."""
        has_html = any(
            part.get_content_type() == "text/html" and _content_of(part).strip()
            for each in alternatives
            for part in each.walk()
        )
        return [
            each
            for each in alternatives
            if not (has_html and each.get_content_type() == "text/plain")
        ]

    def _text_of(self, part: EmailMessage) -> str:
        content = _content_of(part)
        for charset in (part.get_content_charset() or "", ""):  # mail often names a wrong one
            try:
                text, doubt = plain_text.decode(content, charset)
            except UnreadableError:
                continue
            if doubt:
                self.rendition.warn(doubt)
            return _from_html(text) if part.get_content_subtype() == "html" else text
        self.rendition.warn("A part of its body is not text, and was left out.")
        return ""


def _parse(content: bytes) -> EmailMessage:
    return email.message_from_bytes(content, policy=email.policy.default)


def _content_of(part: EmailMessage) -> bytes:
    return cast(bytes, part.get_payload(decode=True) or b"")


def _from_html(html: str) -> str:
    from markdownify import markdownify

    return markdownify(
        re.sub(r"data:[\w/+.-]+;base64,[\w+/=]+", "", html),
        heading_style="atx",
        escape_asterisks=False,
        escape_underscores=False,
    )
