"""Saves downloads, whose names and bytes an agent may have chosen."""

import codecs
import os
import secrets
import sys
from collections.abc import Iterable
from itertools import count
from pathlib import Path

from roost.client.output import CommandError, escape_controls, show

MAX_NAME_BYTES = 255


def safe_name(name: str, ending: str = "") -> str:
    """Make one file's name of any text. `ending` goes before its extension."""
    plain = "".join(c if c not in "/\t\n" and escape_controls(c) == c else "_" for c in name)
    if plain in ("", ".", ".."):
        plain = "_" * max(len(plain), 1)
    extension = Path(plain).suffix if len(Path(plain).suffix) <= 10 else ""
    room = MAX_NAME_BYTES - len(f"{ending}{extension}".encode())
    stem = plain.removesuffix(extension).encode()[:room].decode(errors="ignore")
    return f"{stem}{ending}{extension}"


def free_path(folder: Path, name: str) -> Path:
    """A new file's path in a folder: numbered if its name is taken, and never a hidden file."""
    name = f"_{name}" if name.startswith((".", "-")) else name
    paths = (folder / safe_name(name, f" ({n})" if n > 1 else "") for n in count(1))
    return next(path for path in paths if not os.path.lexists(path))


def require_free(path: Path, force: bool) -> None:
    if path.is_symlink() or (path.exists() and not path.is_file()):
        raise CommandError(f"{path} exists, and is a link or no plain file. It is never replaced.")
    if path.exists() and not force:
        raise CommandError(f"{path} exists. Pass `--force` to replace it.")


def save(path: Path, chunks: Iterable[bytes], *, force: bool = False, mode: int = 0o666) -> None:
    """Write a file that appears whole or not at all. One that is replaced keeps its mode."""
    require_free(path, force)
    draft = path.with_name(f".roost-{secrets.token_hex(8)}")
    try:
        descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
    except OSError as error:
        raise CommandError(f"{path} cannot be written: {error.strerror}.") from None
    try:
        with os.fdopen(descriptor, "wb") as file:
            if path.exists():
                os.fchmod(descriptor, path.stat().st_mode & (mode | 0o111))
            file.writelines(chunks)
        require_free(path, force)  # again, since a download takes time
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_to_output(chunks: Iterable[bytes]) -> None:
    """Write exact bytes to a pipe or a file, and escaped text to a terminal."""
    if sys.stdout.isatty():
        for text in codecs.iterdecode(chunks, "utf-8", "replace"):
            show(text, end="")
    else:
        sys.stdout.buffer.writelines(chunks)
        sys.stdout.buffer.flush()
