"""Replaces what folders hold with an untrusted gzipped tar from standard input.

It runs by itself, with only Python's library: `unpack.py STATE WORKSPACE MAX_BYTES MODE`. Its
report is one line of JSON on standard error. Nothing is replaced until the archive is read whole.
"""

import fcntl
import gzip
import json
import os
import re
import shutil
import sqlite3
import subprocess
import sys
import tarfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from typing import IO, Any

INCOMING = ".roost-incoming"
MAX_ENTRIES = 2_000_000
MAX_LINKS = 200_000
MAX_DEPTH = 200
MAX_HEADER_BYTES = 1 << 20
MAX_WARNINGS = 50

# A clone gets none of the source's conversations, identity or uploads.
_NOT_CLONED = re.compile(r"state/(?!skills(/|$)).*|workspace/(.*/)?uploads/sess_.*", re.DOTALL)


class RefusedError(Exception):
    pass


class _LimitedReader:
    """Refuses to read past `limit`, since tarfile would hold a header of any size in memory."""

    def __init__(self, file: gzip.GzipFile) -> None:
        self.position, self.limit = 0, MAX_HEADER_BYTES
        self._file = file

    def read(self, size: int) -> bytes:
        if self.position > self.limit:
            raise RefusedError("The archive has a header or an ending that is far too long.")
        data = self._file.read(size)
        self.position += len(data)
        return data


class _StrictEntry(tarfile.TarInfo):
    """Refuses a damaged header, which tarfile would take for the end of the archive."""

    @classmethod
    def fromtarfile(cls, archive: tarfile.TarFile) -> Any:
        try:
            return super().fromtarfile(archive)
        except tarfile.HeaderError as error:
            if type(error).__name__ != "EOFHeaderError":
                raise tarfile.ReadError from error
            raise


class Unpacker:
    """Unpacks into a new folder within each root, and then swaps their contents."""

    def __init__(self, roots: Mapping[str, str], max_bytes: int) -> None:
        self.warnings: list[str] = []
        self._roots = roots  # by their names in the archive; "" takes all of it
        self._max_bytes = max_bytes
        self._unlisted = 0
        self._links: list[tuple[str, str, str]] = []
        self._read_only_folders: list[tuple[str, int]] = []

    def replace(self, source: IO[bytes], left_out: re.Pattern[str] | None = None) -> None:
        try:
            for root in self._roots.values():
                remove(os.path.join(root, INCOMING))
                os.mkdir(os.path.join(root, INCOMING), 0o700)
            seen = set()
            for entry, content in self._entries(source):
                root, path = self._place_of(entry.name)
                seen.add(root)
                if path and not (left_out and left_out.fullmatch(f"{root}/{path}")):
                    self._extract(entry, content, self._roots[root], path)
            if missing := self._roots.keys() - seen:
                raise RefusedError(f"The archive has no folder {min(missing)}.")
            self._make_links()  # last, so that nothing is written through one
            self._swap()
        except (tarfile.TarError, gzip.BadGzipFile, zlib.error, EOFError, ValueError):
            raise RefusedError("The archive is cut short, damaged, or no gzipped tar.") from None
        finally:
            for root in self._roots.values():
                remove(os.path.join(root, INCOMING))

    def report(self) -> dict[str, Any]:
        rest = [f"There are {self._unlisted:,} more such warnings."] if self._unlisted else []
        return {"warnings": self.warnings + rest}

    def _entries(self, source: IO[bytes]) -> Iterator[tuple[tarfile.TarInfo, Any]]:
        reader = _LimitedReader(gzip.GzipFile("", "rb", fileobj=source))
        count = size = 0
        with tarfile.open(fileobj=reader, mode="r|", tarinfo=_StrictEntry) as archive:  # type: ignore[call-overload]
            while entry := archive.next():
                archive.members.clear()  # to keep memory flat
                count, size = count + 1, size + max(entry.size, 0)
                if count > MAX_ENTRIES:
                    raise RefusedError(f"The archive has over {MAX_ENTRIES:,} files.")
                if size > self._max_bytes:
                    raise RefusedError(
                        f"The archive unpacks to over {self._max_bytes:,} bytes, which is "
                        "ROOST_MAX_SNAPSHOT_BYTES."
                    )
                reader.limit = reader.position + entry.size + MAX_HEADER_BYTES
                if os.path.normpath(entry.name) != ".":
                    yield entry, archive.extractfile(entry) if entry.isfile() else None
        while reader.read(1 << 16):
            pass  # gzip checks its checksum at the end

    def _place_of(self, name: str) -> tuple[str, str]:
        parts = [part for part in name.split("/") if part not in ("", ".")]
        root = parts.pop(0) if parts and "" not in self._roots else ""
        if name.startswith("/") or ".." in parts or root not in self._roots or INCOMING in parts:
            folders = " and ".join(f"{each or '.'}/" for each in self._roots)
            raise RefusedError(f"The archive has {name[:200]}, which is outside {folders}.")
        if len(parts) > MAX_DEPTH:
            raise RefusedError(f"The archive has a path that is over {MAX_DEPTH} folders deep.")
        return root, "/".join(parts)

    def _extract(self, entry: tarfile.TarInfo, content: Any, root: str, path: str) -> None:
        target, mode = os.path.join(root, INCOMING, path), entry.mode & 0o777
        os.makedirs(os.path.dirname(target), exist_ok=True)
        if entry.isdir():
            os.makedirs(target, exist_ok=True)
            os.chmod(target, mode | 0o700)
            if mode & 0o700 != 0o700 and len(self._read_only_folders) < MAX_LINKS:
                self._read_only_folders.append((os.path.join(root, path), mode))
        elif entry.isfile():
            with suppress(FileNotFoundError):
                os.unlink(target)  # a later entry replaces an earlier one
            with open(target, "xb") as file:
                shutil.copyfileobj(content, file)
            os.chmod(target, mode)
            with suppress(OverflowError, ValueError):
                os.utime(target, (entry.mtime, entry.mtime))
        elif not entry.issym():
            self._warn(f"{entry.name} is left out, since it is no file, folder or symbolic link.")
        elif not (_stays_within(path, entry.linkname) or _is_link(root, path, entry.linkname)):
            self._warn(f"{entry.name} is left out, since it links out of its folder.")
        elif len(self._links) == MAX_LINKS:
            raise RefusedError(f"The archive has over {MAX_LINKS:,} links.")
        else:
            self._links.append((entry.name, target, entry.linkname))

    def _make_links(self) -> None:
        """Every link's folder exists by now, so a link cannot take the place of one."""
        for name, target, destination in self._links:
            try:
                os.symlink(destination, target)
            except FileExistsError:
                self._warn(f"The link {name} is left out, since something else has its name.")

    def _swap(self) -> None:
        for root in self._roots.values():
            for name in set(os.listdir(root)) - {INCOMING, "lost+found"}:
                remove(os.path.join(root, name))
            for name in set(os.listdir(os.path.join(root, INCOMING))) - set(os.listdir(root)):
                os.rename(os.path.join(root, INCOMING, name), os.path.join(root, name))
        for folder, mode in sorted(self._read_only_folders, reverse=True):
            os.chmod(folder, mode)

    def _warn(self, warning: str) -> None:
        if len(self.warnings) < MAX_WARNINGS:
            self.warnings.append(warning if len(warning) < 200 else f"…{warning[-200:]}")
        else:
            self._unlisted += 1


def _stays_within(path: str, destination: str) -> bool:
    """Whether a link first climbs no higher than its root, and then only descends.

    No chain of such links can leave the root.
    """
    parts = [part for part in destination.split("/") if part not in ("", ".")]
    climbs = parts.count("..")
    is_relative = bool(destination) and not destination.startswith("/")
    return is_relative and ".." not in parts[climbs:] and climbs <= path.count("/")


def _is_link(root: str, path: str, destination: str) -> bool:
    """Whether the instance has this very link now, as a virtual environment has to its Python."""
    with suppress(OSError):
        folder = os.path.dirname(link := os.path.join(os.path.realpath(root), path))
        return os.path.realpath(folder) == folder and os.readlink(link) == destination
    return False


def remove(path: str) -> None:
    """Delete a tree of any depth and with any permissions, without following a link."""
    if os.path.islink(path) or os.path.isfile(path):
        os.unlink(path)
    elif os.path.lexists(path) and subprocess.call(["rm", "-rf", path], stderr=subprocess.DEVNULL):
        subprocess.call(["chmod", "-R", "u+rwX", path], stderr=subprocess.DEVNULL)
        if subprocess.call(["rm", "-rf", path], stderr=subprocess.DEVNULL):
            raise OSError(f"{path} cannot be deleted")


def _move_cron_jobs(state: str) -> None:
    """OpenClaw lists only the jobs that are stored under the path of its present state folder."""
    database = os.path.join(state, "state", "openclaw.sqlite")
    if os.path.isfile(database):
        with suppress(sqlite3.Error), closing(sqlite3.connect(database)) as connection:
            for table in ("cron_jobs", "cron_job_scratch", "cron_run_receipts"):
                with connection:
                    statement = f"UPDATE OR IGNORE {table} SET store_key = ?"
                    connection.execute(statement, [os.path.join(state, "cron", "jobs.json")])


def _skills_folder(state: str) -> str:
    folder = state
    for name in ("skills", "roost"):
        folder = os.path.join(folder, name)
        if os.path.islink(folder) or not os.path.isdir(folder):
            remove(folder)
            os.mkdir(folder)
    return folder


def main() -> dict[str, Any]:
    state, workspace, max_bytes, mode = sys.argv[1:]
    try:
        roots = {"state": state, "workspace": workspace}
        for root in roots.values():
            if not os.access(root, os.R_OK | os.W_OK | os.X_OK):
                os.chmod(root, 0o700)  # the agent has locked itself out
        # Wait for an earlier run, which can outlive the server that started it.
        with suppress(OSError):  # not every file system locks folders
            fcntl.flock(os.open(state, os.O_RDONLY), fcntl.LOCK_EX)
        unpacker = Unpacker(
            {"skills": _skills_folder(state)} if mode == "skills" else roots, int(max_bytes)
        )
        unpacker.replace(sys.stdin.buffer, _NOT_CLONED if mode == "clone" else None)
        if mode == "restore":
            _move_cron_jobs(state)
    except RefusedError as error:
        return {"error": str(error)}
    except OSError as error:
        return {"error": f"The files cannot be written: {error}."}
    return unpacker.report()


if __name__ == "__main__":
    sys.stderr.write(f"\n{json.dumps(main())}\n")
