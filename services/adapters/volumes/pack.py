"""Writes an instance's state and workspace to standard output, as a gzipped tar.

It runs by itself, with only Python's library: `pack.py STATE WORKSPACE MAX_BYTES`. Its report is
one line of JSON on standard error. No link is followed.
"""

import gzip
import io
import json
import os
import re
import sqlite3
import stat
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import IO, Any
from urllib.parse import quote

MAX_DEPTH = 100
MAX_WARNINGS = 50
REREAD_BYTES = 8 << 20  # a file up to this size is read again if it changes meanwhile
READS = 5
LOCKED_SECONDS = 10

_SQLITE_HEADER = b"SQLite format 3\0"
_SQLITE_SIDE_FILES = ("-wal", "-shm", "-journal")
# Locks, logs and drafts, and what Roost itself puts there.
_NOT_KEPT = re.compile(
    r"state/(tmp|logs|roost-plugins|skills/roost|gateway(\.\d+)?\.log)"
    r"|state/.*(lock\.sqlite|\.memory-reindex-|\.pre-startup-migration-)[^/]*"
    r"|(state|workspace)/\.roost-incoming"
)


class TooLargeError(Exception):
    pass


class Packer:
    """Adds folders to an archive, and notes what it leaves out."""

    def __init__(self, archive: tarfile.TarFile, max_bytes: int) -> None:
        self.files = self.content_size = self._size = 0
        self.warnings: list[str] = []
        self._archive = archive
        self._max_bytes = max_bytes
        self._unlisted = 0

    def add_folder(self, root: str, name: str, is_left_out: Callable[[str], object]) -> None:
        """Add all under `root` as `name`. `is_left_out` is asked with paths in the archive."""
        root = os.path.realpath(root)
        self._add(_entry(name, os.stat(root), tarfile.DIRTYPE))
        for folder, folders, files, descriptor in os.fwalk(root, onerror=self._note_unreadable):
            prefix = os.path.normpath(os.path.join(name, os.path.relpath(folder, root)))
            with_database: set[str] = set()
            entered = []
            for each in sorted((*folders, *files)):
                path = f"{prefix}/{each}"
                if each in with_database or is_left_out(path):
                    continue
                try:
                    kind = self._add_entry(root, os.path.join(folder, each), path, descriptor)
                except FileNotFoundError:
                    continue  # it was deleted meanwhile
                except PermissionError:
                    self._warn(f"{path} is left out, since it cannot be read.")
                    continue
                if kind == "folder":
                    entered.append(each)
                elif kind == "database":
                    with_database.update(each + ending for ending in _SQLITE_SIDE_FILES)
            folders[:] = entered

    def report(self) -> dict[str, Any]:
        rest = [f"There are {self._unlisted:,} more such warnings."] if self._unlisted else []
        return {"warnings": self.warnings + rest}

    def _add_entry(self, root: str, source: str, path: str, folder: int) -> str | None:
        name = os.path.basename(source)
        status = os.stat(name, dir_fd=folder, follow_symlinks=False)
        if stat.S_ISDIR(status.st_mode) and path.count("/") >= MAX_DEPTH:
            self._warn(f"{path} is left out, since it is over {MAX_DEPTH} folders deep.")
        elif stat.S_ISDIR(status.st_mode):
            self._add(_entry(path, status, tarfile.DIRTYPE))
            return "folder"
        elif stat.S_ISLNK(status.st_mode):
            link = _entry(path, status, tarfile.SYMTYPE)
            link.linkname = os.readlink(name, dir_fd=folder)
            if link.linkname.startswith(f"{root}/"):  # so that it still works elsewhere
                link.linkname = os.path.relpath(link.linkname, os.path.dirname(source))
            self._add(link)
        elif stat.S_ISREG(status.st_mode):
            flags = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK
            with open(os.open(name, flags, dir_fd=folder), "rb") as file:
                if file.read(len(_SQLITE_HEADER)) == _SQLITE_HEADER and self._add_database(
                    source, _entry(path, status, tarfile.REGTYPE)
                ):
                    return "database"
                self._add_file(file, path)
        else:
            self._warn(f"{path} is left out, since it is no file, folder or link.")
        return None

    def _add_database(self, source: str, entry: tarfile.TarInfo) -> bool:
        """Add a consistent copy of an SQLite database, with what its write-ahead log holds."""
        deadline = time.monotonic() + LOCKED_SECONDS

        def stop_if_locked(status: int, _remaining: int, _total: int) -> None:
            if status != sqlite3.SQLITE_DONE and time.monotonic() > deadline:
                raise sqlite3.OperationalError("it is locked")

        self._require_room(os.path.getsize(source))
        with tempfile.TemporaryDirectory() as scratch:
            copy = os.path.join(scratch, "copy")
            address = f"file:{quote(os.fsencode(source))}?mode=ro"
            try:
                with (
                    closing(sqlite3.connect(address, uri=True)) as live,
                    closing(sqlite3.connect(copy)) as target,
                ):
                    live.backup(target, progress=stop_if_locked)
            except sqlite3.Error as error:
                self._warn(f"{entry.name} is copied as a plain file, since SQLite says: {error}.")
                return False
            entry.size = os.path.getsize(copy)
            with open(copy, "rb") as file:
                self._add(entry, file)
        return True

    def _add_file(self, file: IO[bytes], path: str) -> None:
        content: IO[bytes] | _Padded
        for _ in range(READS):
            file.seek(0)
            before = os.fstat(file.fileno())
            entry = _entry(path, before, tarfile.REGTYPE)
            if before.st_size > REREAD_BYTES:
                entry.size, content = before.st_size, _Padded(file)
                break
            data = file.read(REREAD_BYTES)
            entry.size, content = len(data), io.BytesIO(data)
            if not _has_changed(file, before):
                self._add(entry, content)
                return
        self._add(entry, content)
        if _has_changed(file, before):
            self._warn(f"{path} changed while it was read, so its copy may be torn.")

    def _add(self, entry: tarfile.TarInfo, content: Any = None) -> None:
        self._require_room(entry.size)
        self._size += entry.size + tarfile.BLOCKSIZE
        self.content_size += entry.size
        self.files += entry.isfile()
        self._archive.addfile(entry, content)
        self._archive.members.clear()  # type: ignore[attr-defined]  # to keep memory flat

    def _require_room(self, size: int) -> None:
        if self._size + size + tarfile.BLOCKSIZE > self._max_bytes:
            raise TooLargeError(f"The files have over {self._max_bytes:,} bytes")

    def _note_unreadable(self, error: OSError) -> None:
        if not isinstance(error, FileNotFoundError):
            self._warn(f"What is in {error.filename} is left out: {error.strerror}.")

    def _warn(self, warning: str) -> None:
        if len(self.warnings) < MAX_WARNINGS:
            self.warnings.append(warning if len(warning) < 200 else f"…{warning[-200:]}")
        else:
            self._unlisted += 1


class _Padded:
    """Reads zeros past the end of a file that has shrunk, since its size is already written."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def read(self, size: int) -> bytes:
        return self._file.read(size).ljust(size, b"\0")


def _has_changed(file: IO[bytes], before: os.stat_result) -> bool:
    now = os.fstat(file.fileno())
    return (now.st_size, now.st_mtime_ns) != (before.st_size, before.st_mtime_ns)


def _entry(path: str, status: os.stat_result, kind: bytes) -> tarfile.TarInfo:
    entry = tarfile.TarInfo(path)
    entry.type, entry.mode, entry.mtime = kind, status.st_mode & 0o777, int(status.st_mtime)
    return entry


@contextmanager
def packing(output: IO[bytes], max_bytes: int) -> Iterator[Packer]:
    with (
        gzip.GzipFile("", "wb", compresslevel=3, fileobj=output) as compressed,
        tarfile.open(fileobj=compressed, mode="w|", bufsize=1 << 16) as archive,
    ):
        yield Packer(archive, max_bytes)


def main() -> dict[str, Any]:
    state, workspace, max_bytes = sys.argv[1:]
    try:
        with packing(sys.stdout.buffer, int(max_bytes)) as packer:
            packer.add_folder(state, "state", _NOT_KEPT.fullmatch)
            packer.add_folder(workspace, "workspace", _NOT_KEPT.fullmatch)
        sys.stdout.buffer.flush()
    except TooLargeError as error:
        return {"error": f"{error}. Delete some, or raise ROOST_MAX_SNAPSHOT_BYTES."}
    except OSError as error:
        return {"error": f"The files cannot be read: {error}."}
    return packer.report()


if __name__ == "__main__":
    sys.stderr.write(f"\n{json.dumps(main())}\n")
