"""Collects the text, images and warnings that a file is converted to."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import groupby
from typing import BinaryIO

from services.adapters.file_formats.findings import MAX_IMAGES, FileType, Findings, RenderedImage
from services.common.text import shorten, storable

MAX_WARNINGS = 50
MAX_WARNING_LENGTH = 1000


class Rendition:
    """Writes text as it comes, and holds the images back until the text has ended."""

    def __init__(self, output: BinaryIO) -> None:
        self._output = output
        self._text_size = 0
        self._images: list[tuple[str, bytes]] = []
        self._warnings: dict[str, None] = {}
        self._attachments: list[str] = []

    @property
    def room_for_images(self) -> int:
        return MAX_IMAGES - len(self._images)

    @property
    def depth(self) -> int:
        """How many attachments deep the file is that is being converted."""
        return len(self._attachments)

    def write(self, text: str) -> None:
        self._text_size += self._output.write(storable(text).encode())

    def add_image(self, label: str, jpeg: bytes) -> None:
        self._images.append((", ".join(filter(None, [*self._attachments, label])), jpeg))

    def warn(self, warning: str) -> None:
        where = "".join(f"{name}: " for name in self._attachments)
        self._warnings[shorten(storable(where + warning), MAX_WARNING_LENGTH)] = None

    @contextmanager
    def attachment(self, label: str) -> Iterator[None]:
        """Put the label before the images and warnings that are added within the block."""
        self._attachments.append(storable(label))
        try:
            yield
        finally:
            self._attachments.pop()

    def finish(self, file_type: FileType) -> Findings:
        for _, jpeg in self._images:
            self._output.write(jpeg)
        warnings = list(self._warnings)
        if len(warnings) > MAX_WARNINGS:
            warnings[MAX_WARNINGS:] = [f"There are {len(warnings) - MAX_WARNINGS} more warnings."]
        images = [RenderedImage(label, len(jpeg)) for label, jpeg in self._images]
        return Findings(file_type, self._text_size, images, warnings)


def numbered(noun: str, numbers: Iterable[int]) -> str:
    """Name things by their numbers, like `page 2` or `pages 2, 5-9`."""
    listed = sorted(numbers)
    runs = [
        [number for _, number in run]
        for _, run in groupby(enumerate(listed), lambda pair: pair[1] - pair[0])
    ]
    spans = (f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return f"{noun}{'s' * (len(listed) > 1)} {', '.join(spans)}"


def table_row(cells: Iterable[str]) -> str:
    """Write a row of a Markdown table."""
    escaped = ("<br>".join(cell.strip().replace("|", r"\|").splitlines()) for cell in cells)
    return f"| {' | '.join(escaped)} |\n"
