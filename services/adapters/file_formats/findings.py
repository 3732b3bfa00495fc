"""The result of examining a file."""

from dataclasses import dataclass

PLAIN_TEXT = "text/plain"
PDF = "application/pdf"


class UnreadableError(Exception):
    """The file cannot be converted. The message is shown to the user."""


@dataclass(frozen=True)
class Findings:
    """A file's detected type and encoding, and the type of its rendition."""

    mime_type: str
    rendition_type: str = PLAIN_TEXT
    has_rendition: bool = True  # if false, the file is used as it is
    encoding: str | None = None
