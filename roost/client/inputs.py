"""Reads what a user gives a command beside its arguments: text files, secrets and answers."""

import os
import select
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import typer

from roost.client.output import CommandError, ExitCode, escape_controls, note, warn

MAX_TEXT_BYTES = 8 << 20  # as much as the server takes in a request
MAX_TYPED_BYTES = 4095 if sys.platform == "linux" else 1023  # a terminal cuts a longer line
PASTE_SECONDS = 0.05  # input that follows a line this soon was pasted with it
STANDARD_INPUT = "-"


def read_text(source: Path | str) -> str:
    """Read a file, or for `-` standard input, in any usual encoding and with LF line ends."""
    name = "Standard input" if str(source) == STANDARD_INPUT else str(source)
    text, doubt = _decode(_read_bytes(source, name), name)
    if doubt:
        warn(f"{name}: {doubt} If it is wrong, save it as UTF-8.")
    return text


def given_or_piped(text: str | None, noun: str) -> str:
    """Return an argument's text, or read it from standard input if it is missing or `-`."""
    if text not in (None, STANDARD_INPUT):
        return text or ""
    if sys.stdin.isatty():
        note(f"Type the {noun}, and then Ctrl-D on a line of its own.")
    return read_text(STANDARD_INPUT)


def read_secret(name: str) -> str:
    """Ask for a secret, or take all of standard input, less its last line end."""
    if sys.stdin.isatty():
        return _ask_hidden(name)
    if secret := _decode_secret(_read_bytes(STANDARD_INPUT, name), name).removesuffix("\n"):
        return secret
    raise _nothing_piped(name)


class Answers:
    """Asks for values in turn, or takes a line of standard input for each."""

    def __init__(self) -> None:
        self._lines = None if sys.stdin.isatty() else _piped_lines()

    def plain(self, name: str) -> str:
        return self._next_line(name) if self._lines else str(typer.prompt(name, err=True))

    def secret(self, name: str, *, is_new: bool = False) -> str:
        return self._next_line(name) if self._lines else _ask_hidden(name, is_twice=is_new)

    def _next_line(self, name: str) -> str:
        if self._lines is None or (line := next(self._lines, None)) is None:
            raise _nothing_piped(name)
        return line


def choose(question: str, choices: Sequence[str]) -> str | None:
    """Ask until a choice or its first letter is typed. None if the line is empty, or input ends."""
    while True:
        typer.echo(f"{escape_controls(question)} ", nl=False, err=True)
        line = sys.stdin.buffer.readline().decode("utf-8-sig", "replace")
        if not (sys.stdin.isatty() and line):
            typer.echo(err=True)
        if not (typed := line.strip().lower()):
            return None
        for choice in choices:
            if typed in (choice, choice[0]):
                return choice


def confirm(question: str, yes: bool) -> None:
    """End the command unless the user agrees, or has passed `--yes`."""
    if not yes and choose(f"{question} [y/N]", ("yes", "no")) != "yes":
        advice = "" if sys.stdin.isatty() else " Pass `--yes` to do it without being asked."
        raise CommandError(f"Nothing was changed.{advice}")


def _read_bytes(source: Path | str, name: str) -> bytes:
    try:
        if str(source) == STANDARD_INPUT:
            content = sys.stdin.buffer.read(MAX_TEXT_BYTES + 1)
        else:
            with Path(source).expanduser().open("rb") as file:
                content = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise CommandError(f"{name}: {error.strerror}.", ExitCode.USAGE) from None
    if len(content) > MAX_TEXT_BYTES:
        raise CommandError(f"{name} is over {MAX_TEXT_BYTES >> 20} MiB.", ExitCode.USAGE)
    return content


def _decode(content: bytes, name: str) -> tuple[str, str | None]:
    from services.adapters.file_formats import plain_text
    from services.adapters.file_formats.findings import UnreadableError

    try:
        return plain_text.decode(content)
    except UnreadableError:
        raise CommandError(f"{name} is not text.", ExitCode.USAGE) from None


def _decode_secret(content: bytes, name: str) -> str:
    """Refuse what is in doubt, since nobody will see the result and a warning would quote it."""
    text, doubt = _decode(content, f"The {name.lower()}")
    if doubt:
        raise CommandError(f"The {name.lower()} is not UTF-8. Save it as that.", ExitCode.USAGE)
    return text


def _piped_lines() -> Iterator[str]:
    while line := sys.stdin.buffer.readline(MAX_TEXT_BYTES):
        if b"\0" in line or line.startswith((b"\xff\xfe", b"\xfe\xff")):
            line += sys.stdin.buffer.read(MAX_TEXT_BYTES)  # UTF-16 cannot be split as bytes
        yield from _decode_secret(line, "input").removesuffix("\n").split("\n")


def _ask_hidden(name: str, *, is_twice: bool = False) -> str:
    while True:
        if not (secret := _read_hidden_line(name)):
            continue
        if not is_twice or _read_hidden_line("Repeat it") == secret:
            return secret
        warn("The two differ. Try again.")


def _read_hidden_line(name: str) -> str:
    """Read a line without echo. Unlike `getpass`, refuse a paste that would be cut short."""
    import termios

    terminal = sys.stdin.fileno()
    before, mode = termios.tcgetattr(terminal), termios.tcgetattr(terminal)
    try:
        mode[3] &= ~termios.ECHO
        termios.tcsetattr(terminal, termios.TCSAFLUSH, mode)
        typer.echo(f"{name}: ", nl=False, err=True)
        if not (line := os.read(terminal, MAX_TYPED_BYTES + 1)):
            raise KeyboardInterrupt
        mode[3] &= ~termios.ICANON  # so that an unfinished line can be seen too
        termios.tcsetattr(terminal, termios.TCSANOW, mode)
        rest = b""
        while select.select([terminal], [], [], PASTE_SECONDS)[0] and (
            more := os.read(terminal, 4096)
        ):
            rest += more
    finally:
        termios.tcsetattr(terminal, termios.TCSAFLUSH, before)
        typer.echo(err=True)
    if rest.strip() or len(line) > MAX_TYPED_BYTES:
        raise CommandError(
            "That is too long for a terminal, or has several lines. Pipe it in instead.",
            ExitCode.USAGE,
        )
    return _decode_secret(line, name).removesuffix("\n")


def _nothing_piped(name: str) -> CommandError:
    return CommandError(
        f"Standard input has no {name.lower()}. Pipe it in, or run this on a terminal.",
        ExitCode.USAGE,
    )
