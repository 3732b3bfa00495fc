from dataclasses import dataclass

PLAIN_TEXT = "text/plain"
PDF = "application/pdf"


class UnreadableError(Exception):
    """The message tells the user why."""


@dataclass(frozen=True)
class Findings:
    mime_type: str
    rendition_type: str = PLAIN_TEXT
    has_rendition: bool = True  # or else the file itself serves
    encoding: str | None = None
