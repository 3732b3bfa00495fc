"""The result of examining a file."""

from dataclasses import dataclass, field
from typing import Literal

PLAIN_TEXT = "text/plain"
BINARY = "application/octet-stream"
MAX_IMAGES = 20  # of one file, and of one prompt

Kind = Literal["image", "text", "pdf", "document", "other"]


class UnreadableError(Exception):
    """The file is refused. The message is shown to the user."""


@dataclass(frozen=True)
class FileType:
    """What a file's content shows it to be."""

    kind: Kind
    mime_type: str = BINARY
    encoding: str | None = None


@dataclass(frozen=True)
class RenderedImage:
    """A JPEG in a rendition. Its label says which page or part of the file it shows."""

    label: str
    size: int


@dataclass(frozen=True)
class Findings:
    """A file's type, and what its rendition holds: first the text, and then each image.

    Text files, and images that a model can take as they are, have no rendition.
    """

    type: FileType
    text_size: int = 0
    images: list[RenderedImage] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # what was left out, or is in doubt
