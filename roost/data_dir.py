"""The data folder: the SQLite database, local instances, snapshots, the key and first password."""

import os
import secrets
from datetime import UTC, datetime
from pathlib import Path

from services.common.errors import SetupError
from services.common.private_files import write_private
from services.common.text import trim


class DataDir:
    """Creates the data folder, and gives the paths and secrets in it."""

    def __init__(self, path: Path) -> None:
        try:
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise SetupError(f"The data folder {path} cannot be made: {error.strerror}.") from error
        self.database = path / "roost.db"
        self.instances = path / "instances"
        self.snapshots = path / "snapshots"
        self.secret_key_file = path / "secret.key"
        self._next_key_file = path / "secret.key.next"
        self.admin_password_file = path / "admin-password"

    def secret_key(self, *, may_create: bool) -> str:
        if not (may_create or self.secret_key_file.exists()):
            raise SetupError(
                "The key that this database was encrypted with is missing. "
                f"Set ROOST_SECRET_KEY, or restore {self.secret_key_file}."
            )
        return _read_or_make(self.secret_key_file, 32)

    def unfinished_secret_key(self) -> str | None:
        """The key that an interrupted rotation was changing to."""
        return self.next_secret_key() if self._next_key_file.exists() else None

    def next_secret_key(self) -> str:
        key = _read_or_make(self._next_key_file, 32)
        # Sync the folder, so that the new file survives a crash before it encrypts anything.
        folder = os.open(self._next_key_file.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
        return key

    def switch_to_next_secret_key(self) -> Path:
        """Switch keys, and return the path of the former one, which earlier backups need."""
        former = self.secret_key_file.with_suffix(f".key.until-{datetime.now(UTC):%Y%m%dT%H%M%S}")
        write_private(former, self.secret_key_file.read_text(encoding="utf-8"))
        self._next_key_file.replace(self.secret_key_file)
        return former

    def admin_password(self) -> str:
        return _read_or_make(self.admin_password_file, 15)


def _read_or_make(path: Path, random_bytes: int) -> str:
    if not path.exists():
        write_private(path, f"{secrets.token_urlsafe(random_bytes)}\n")
    return trim(path.read_text(encoding="utf-8"))
