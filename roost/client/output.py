"""Prints the client's output, escaping control characters, since agents write some of it."""

import json
import os
import re
import sys
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from enum import IntEnum
from typing import Annotated

import typer

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, one value a line.")]

# Control characters but tab and line feed, and those that reorder text.
_UNSAFE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_COLOURS = {
    **dict.fromkeys(("RUNNING", "CONNECTED", "UP", "OK"), "green"),
    **dict.fromkeys(("CREATING", "STARTING", "RECONNECTING", "NEAR", "WARNING"), "yellow"),
    **dict.fromkeys(("FAILED", "DOWN", "REACHED", "ERROR"), "red"),
}


class ExitCode(IntEnum):
    FAILED = 1
    USAGE = 2
    REFUSED = 3
    NOT_FOUND = 4
    UNAVAILABLE = 5
    INTERRUPTED = 130


class CommandError(Exception):
    def __init__(self, message: str, exit_code: ExitCode = ExitCode.FAILED) -> None:
        super().__init__(message)
        self.exit_code = exit_code


@contextmanager
def reporting() -> Iterator[None]:
    try:
        yield
    except CommandError as error:
        note(str(error), colour="red")
        raise typer.Exit(error.exit_code) from None
    except KeyboardInterrupt:
        raise typer.Exit(ExitCode.INTERRUPTED) from None
    except BrokenPipeError:  # as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise typer.Exit from None


def escape_controls(text: str) -> str:
    return _UNSAFE.sub(lambda found: "" if found[0] == "\r" else ascii(found[0])[1:-1], text)


def show(text: str, *, end: str = "\n", like: str | None = None) -> None:
    """Print to standard output, in the colour of the status or level `like`."""
    typer.echo(_coloured(escape_controls(text), _COLOURS.get(like or "")) + end, nl=False)


def note(text: str, *, colour: str = "bright_black") -> None:
    """Print a message for the user to standard error."""
    typer.echo(_coloured(escape_controls(text), colour), err=True)


def show_json(value: object) -> None:
    typer.echo(json.dumps(value))  # ASCII only, so control characters are escaped


def show_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    cells = [[" ".join(escape_controls(cell).split()) for cell in row] for row in (headings, *rows)]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (
            _coloured(cell, _COLOURS.get(cell)) + " " * (width - _width(cell))
            for cell, width in zip(row, widths, strict=True)
        )
        typer.echo("  ".join(padded).rstrip())


def _coloured(text: str, colour: str | None) -> str:
    """Add colour, which typer strips when the output is not a terminal."""
    return typer.style(text, fg=colour) if colour and not os.getenv("NO_COLOR") else text


def _width(text: str) -> int:
    shown = (character for character in text if not unicodedata.combining(character))
    return sum(1 + (unicodedata.east_asian_width(character) in "WF") for character in shown)
