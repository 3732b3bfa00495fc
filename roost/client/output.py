"""Prints the client's output, escaping control characters, since agents write some of it."""

import json
import os
import re
from enum import IntEnum

import typer

# Control characters but tab and line feed, and those that reorder text.
_UNSAFE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_COLOURS = {
    **dict.fromkeys(("RUNNING", "CONNECTED", "UP", "OK", "READY", "COMPLETED"), "green"),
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


def escape_controls(text: str) -> str:
    return _UNSAFE.sub(lambda found: "" if found[0] == "\r" else ascii(found[0])[1:-1], text)


def show(text: str, *, end: str = "\n", like: str | None = None) -> None:
    """Print to standard output, in the colour of the status or level `like`."""
    typer.echo(_coloured(escape_controls(text), _COLOURS.get(like or "")) + end, nl=False)


def note(text: str, *, colour: str = "bright_black") -> None:
    """Print a message for the user to standard error."""
    typer.echo(_coloured(escape_controls(text), colour), err=True)


def show_json(value: object, *, indent: int | None = None) -> None:
    typer.echo(json.dumps(value, indent=indent))  # ASCII only, so control characters are escaped


def show_result(value: object, as_json: bool, sentence: str) -> None:
    """Say what a command did, or print the API's data for it."""
    if as_json:
        show_json(value)
    else:
        show(sentence)


def warn(text: str) -> None:
    note(text, colour="yellow")


def one_line(text: str, length: int | None = None) -> str:
    """Make text safe to print within a line, and cut it to a length."""
    line = " ".join(escape_controls(text[: length and 10 * length]).split())
    is_cut = length and (len(line) > length or len(text) > 10 * length)
    return f"{line[:length]}…" if is_cut else line


def in_status_colour(text: str) -> str:
    return _coloured(text, _COLOURS.get(text))


def _coloured(text: str, colour: str | None) -> str:
    """Add colour, which typer strips when the output is not a terminal."""
    return typer.style(text, fg=colour) if colour and not os.getenv("NO_COLOR") else text
