"""Prints the API's objects as a table, or one of them as labelled lines."""

import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

import typer

from roost.client.output import in_status_colour, one_line, show, show_json

# Each heading has a path of fields, such as `instance.name`, or a function of the object.
Columns = Mapping[str, str | Callable[[Any], object]]


def show_list(items: Iterable[Any], as_json: bool, columns: Columns) -> None:
    if as_json:
        show_json(list(items))
    else:
        show_table(list(columns), [[_cell(item, c) for c in columns.values()] for item in items])


def show_details(item: Any, as_json: bool, lines: Columns) -> None:
    """Print the fields that have a value. The later lines of a long one are indented."""
    if as_json:
        show_json(item)
        return
    width = max(map(len, lines)) + 2
    for label, source in lines.items():
        if text := _cell(item, source, missing=""):
            show(f"{label}:".ljust(width) + text.rstrip().replace("\n", "\n" + " " * width))


def show_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    cells = [[one_line(cell) for cell in row] for row in (headings, *rows)]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (
            in_status_colour(cell) + " " * (width - _width(cell))
            for cell, width in zip(row, widths, strict=True)
        )
        typer.echo("  ".join(padded).rstrip())


def local_time(moment: str) -> str:
    return f"{datetime.fromisoformat(moment).astimezone():%Y-%m-%d %H:%M %Z}"


def byte_size(count: int) -> str:
    for power, unit in ((30, "GiB"), (20, "MiB"), (10, "KiB")):
        if count >> power:
            return f"{count / (1 << power):.1f} {unit}"
    return f"{count} B"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _cell(item: Any, source: str | Callable[[Any], object], missing: str = "-") -> str:
    value = item
    if callable(source):
        value = source(item)
    else:
        for field in source.split("."):
            value = value and value[field]
        if value and source.endswith("At"):
            value = local_time(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    return missing if value is None else str(value)


def _width(text: str) -> int:
    shown = (character for character in text if not unicodedata.combining(character))
    return sum(1 + (unicodedata.east_asian_width(character) in "WF") for character in shown)
