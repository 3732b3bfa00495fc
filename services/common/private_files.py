"""Private files and locks on the server's own disk."""

import fcntl
import os
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Self


def write_private(path: Path, text: str) -> None:
    """Replace a file atomically, readable by this OS user only. Unchanged text is not rewritten."""
    if path.exists() and path.read_text(encoding="utf-8") == text:
        return
    with tempfile.NamedTemporaryFile("wb", dir=path.parent, prefix=".", delete=False) as draft:
        draft.write(text.encode())
        draft.flush()
        os.fsync(draft.fileno())
    Path(draft.name).replace(path)


def overwrite_json(path: Path, text: str) -> None:
    """Rewrite a JSON file in place, since a watcher of its inode can miss a replacement."""
    content = text.encode()
    with path.open("r+b") as file:
        if (old := file.read()) != content:
            file.seek(0)
            file.write(content.ljust(len(old)))  # padded, so it is valid JSON before truncation
            file.truncate(len(content))


def remove_tree(path: Path) -> None:
    """Delete a folder whose content an agent chose: of any depth, and with any permissions.

    No link is followed. Nothing may be changing the folder meanwhile.
    """
    if (
        os.path.lexists(path)
        and subprocess.run(["rm", "-rf", path], capture_output=True).returncode
    ):
        subprocess.run(["chmod", "-R", "u+rwX", path], capture_output=True)
        if errors := subprocess.run(["rm", "-rf", path], capture_output=True).stderr:
            raise OSError(errors.decode(errors="replace").strip().rpartition("\n")[2][:300])


class FileLock:
    """An advisory file lock. The kernel frees it when the last process with its descriptor dies."""

    def __init__(self, path: Path) -> None:
        self.descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)

    def try_acquire(self, *, shared: bool = False) -> bool:
        try:
            mode = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
            fcntl.flock(self.descriptor, mode | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    def acquire(self, *, shared: bool = False) -> bool:
        """Like `try_acquire`, but retry for 0.1 s, since `is_locked` takes the lock briefly."""
        for _ in range(20):
            if self.try_acquire(shared=shared):
                return True
            time.sleep(0.005)
        return False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self.descriptor)


def is_locked(path: Path, *, exclusively: bool = False) -> bool:
    try:
        with FileLock(path) as lock:
            return not lock.try_acquire(shared=exclusively)
    except FileNotFoundError:
        return False
