"""The backup file: JSON Lines in gzip, whose checksum reveals truncation or damage.

A header comes first. Then each table is an object, followed by an array for each of its rows. The
file names its own columns and their kinds, so that reading it needs no model. In version 2,
the encrypted archives of the instances follow, as objects that each hold a part of one.
"""

import base64
import gzip
import json
import os
import re
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from services.common.errors import SetupError

FORMAT = "roost-backup"
FORMAT_VERSION = 1
VERSION_WITH_ARCHIVES = 2
MAX_LINE_BYTES = 256 * 2**20
END = "end"


@dataclass(frozen=True)
class Header:
    """A backup's applied migrations, and the checks for the secret keys that it needs."""

    migrations: list[str]
    key_checks: list[str]


@dataclass(frozen=True)
class Table:
    """The description of a table, which precedes its rows."""

    name: str
    columns: dict[str, str]  # each column's kind, by name
    serial: str | None  # the auto-increment column


def _time_text(value: datetime | str) -> str:
    time = datetime.fromisoformat(value) if isinstance(value, str) else value
    return (time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)).isoformat()


# For each kind of column: a converter from either database's value to JSON, and one back.
KINDS: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "str": (str, str),
    "int": (int, int),
    "float": (float, float),
    "bool": (bool, bool),
    "bytes": (lambda value: base64.b64encode(value).decode(), base64.b64decode),
    "date": (str, date.fromisoformat),
    "datetime": (_time_text, datetime.fromisoformat),
}


class Writer:
    """Writes a backup's lines."""

    def __init__(self, file: gzip.GzipFile) -> None:
        self._file = file

    def header(self, header: Header, *, has_archives: bool) -> None:
        version = VERSION_WITH_ARCHIVES if has_archives else FORMAT_VERSION
        self.line({"format": FORMAT, "version": version} | asdict(header))

    def archive_part(self, name: str, data: bytes) -> None:
        self.line({"archive": name, "data": base64.b64encode(data).decode()})

    def table(self, table: Table) -> None:
        self.line(asdict(table))

    def row(self, table: Table, values: Iterable[Any]) -> None:
        pairs = zip(table.columns.values(), values, strict=True)
        self.line([None if value is None else KINDS[kind][0](value) for kind, value in pairs])

    def line(self, content: object) -> None:
        self._file.write(f"{json.dumps(content)}\n".encode())


@contextmanager
def writing(path: Path, *, overwrite: bool) -> Iterator[Writer]:
    """Write a backup atomically, to a file that only this OS user can read."""
    try:
        if path.exists() and not (overwrite and path.is_file()):
            raise SetupError(f"{path} exists. Name a new file, or replace a file with --overwrite.")
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".roost-backup-") as folder:
            draft = Path(folder, "draft")
            draft.touch(mode=0o600)
            with draft.open("wb") as file:
                with gzip.GzipFile("", "wb", compresslevel=3, fileobj=file) as packed:
                    writer = Writer(packed)
                    yield writer
                    writer.line(END)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
    except OSError as error:
        raise SetupError(f"{path} cannot be written: {error.strerror or error}.") from error


def verify(path: Path) -> Header:
    """Read the whole file to check its format and integrity, and return its header."""
    lines = _lines(path)
    first = last = next(lines, None)
    if not isinstance(first, dict) or first.get("format") != FORMAT:
        raise _damaged(path)
    if first.get("version") not in (FORMAT_VERSION, VERSION_WITH_ARCHIVES):
        raise SetupError(f"{path} is from a newer Roost. Upgrade Roost to restore it.")
    for line in lines:
        last = line
    if last != END:
        raise _damaged(path)
    return Header(first["migrations"], first["key_checks"])


def contents(path: Path) -> Iterator[Table | list[Any]]:
    """Each table of a verified file, followed by its rows."""
    lines = _lines(path)
    next(lines)
    kinds: list[str] = []
    for line in lines:
        if isinstance(line, dict) and "archive" in line:
            return
        if isinstance(line, dict):
            table = Table(**line)
            kinds = list(table.columns.values())
            yield table
        elif line != END:
            pairs = zip(kinds, line, strict=True)
            yield [None if value is None else KINDS[kind][1](value) for kind, value in pairs]


def archive_parts(path: Path) -> Iterator[tuple[str, bytes]]:
    """Each part of a verified file's archives, with the name of its archive."""
    lines = _lines(path)
    if next(lines)["version"] != VERSION_WITH_ARCHIVES:
        return
    for line in lines:
        if isinstance(line, dict) and "archive" in line:
            if not re.fullmatch(r"\w[\w.-]*", line["archive"], re.ASCII):
                raise _damaged(path)
            yield line["archive"], base64.b64decode(line["data"])


def _lines(path: Path) -> Iterator[Any]:
    try:
        with gzip.open(path) as file:
            while line := file.readline(MAX_LINE_BYTES):
                yield json.loads(line)
    except (gzip.BadGzipFile, EOFError, zlib.error, ValueError) as error:
        raise _damaged(path) from error
    except OSError as error:
        raise SetupError(f"{path} cannot be read: {error.strerror}.") from error


def _damaged(path: Path) -> SetupError:
    return SetupError(f"{path} is cut short, damaged, or not a Roost backup.")
