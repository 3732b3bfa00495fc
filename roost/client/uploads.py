"""Sends local files to the server's routes, without holding them in memory."""

import os
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any
from urllib.parse import quote, urlencode

from roost.client.api import Api
from roost.client.inputs import STANDARD_INPUT
from roost.client.output import CommandError, ExitCode, warn
from roost.client.progress import Meter, progress

CHUNK_BYTES = 1 << 18


@contextmanager
def opened(path: Path | str) -> Iterator[IO[bytes]]:
    """Open a file, or for `-` standard input. A pipe is stored first, to learn its size."""
    with ExitStack() as stack:
        is_piped = str(path) == STANDARD_INPUT
        try:
            file: IO[bytes] = (
                sys.stdin.buffer if is_piped else stack.enter_context(Path(path).open("rb"))
            )
        except OSError as error:
            raise CommandError(f"{path}: {error.strerror}.", ExitCode.USAGE) from None
        if is_piped or not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
            shutil.copyfileobj(file, file := stack.enter_context(tempfile.TemporaryFile()))
        yield file


def size_of(file: IO[bytes]) -> int:
    return file.seek(0, os.SEEK_END)


def post_file(api: Api, route: str, file: IO[bytes], name: str, **parameters: str | None) -> Any:
    """Post a file as a request's body, with a progress bar."""
    query = urlencode({key: text for key, text in parameters.items() if text}, errors="replace")
    with progress(name, size_of(file)) as meter:
        return send_file(api, "POST", f"{route}?{query}", file, meter)


def send_file(api: Api, method: str, route: str, file: IO[bytes], meter: Meter) -> Any:
    size = size_of(file)
    headers = {"content-length": str(size)}
    return api.upload(method, route, lambda: meter(_chunks(file, size)), headers)


def post_as_form(api: Api, route: str, file: IO[bytes], name: str) -> Any:
    """Post a file as the one part of a multipart form, with a progress bar."""
    boundary, size = secrets.token_hex(16), size_of(file)
    filename = quote(name, safe="", errors="replace")
    disposition = f"form-data; name=\"file\"; filename*=UTF-8''{filename}"
    head = f"--{boundary}\r\nContent-Disposition: {disposition}\r\n\r\n".encode()
    tail = f"\r\n--{boundary}--\r\n".encode()
    headers = {
        "content-type": f"multipart/form-data; boundary={boundary}",
        "content-length": str(len(head) + size + len(tail)),
    }

    def body() -> Iterator[bytes]:
        yield head
        yield from meter(_chunks(file, size))
        yield tail

    with progress(name, size) as meter:
        return api.upload("POST", route, body, headers)


def walk(folder: Path, skipped: frozenset[str] = frozenset()) -> Iterator[Path]:
    """Yield the plain files and folders under a folder, each folder before its contents."""
    pending = [folder]
    while pending:
        for path in sorted(pending.pop().iterdir()):
            if path.name in skipped:
                continue
            if path.is_symlink() or not (path.is_dir() or path.is_file()):
                warn(f"{path} is left out, since it is a link or no plain file.")
                continue
            require_utf8(str(path.relative_to(folder)))
            yield path
            pending += [path] * path.is_dir()


def require_utf8(name: str) -> None:
    if name != name.encode(errors="replace").decode():
        raise CommandError(f"The name {name} is not UTF-8. Rename it.", ExitCode.USAGE)


def _chunks(file: IO[bytes], size: int) -> Iterator[bytes]:
    """Yield exactly the bytes that were announced, even of a file that grows."""
    file.seek(0)
    while size:
        try:
            chunk = file.read(min(size, CHUNK_BYTES))
        except OSError as error:
            raise CommandError(f"{file.name}: {error.strerror}.") from None
        if not chunk:
            raise CommandError(f"{file.name} has shrunk while it was read. Try again.")
        size -= len(chunk)
        yield chunk
