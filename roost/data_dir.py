"""The folder that holds what a single server keeps."""

import secrets
from pathlib import Path

from services.errors import SetupError
from services.files import write_private
from services.text import trim


class DataDir:
    def __init__(self, path: Path) -> None:
        try:
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise SetupError(f"The data folder {path} cannot be made: {error.strerror}.") from error
        self.database = path / "roost.db"
        self.instances = path / "instances"
        self.secret_key_file = path / "secret.key"
        self.admin_password_file = path / "admin-password"

    def secret_key(self, *, may_create: bool) -> str:
        if not (may_create or self.secret_key_file.exists()):
            raise SetupError(
                "The key that this database was encrypted with is missing. "
                f"Set ROOST_SECRET_KEY, or restore {self.secret_key_file}."
            )
        return _read_or_make(self.secret_key_file, 32)

    def admin_password(self) -> str:
        return _read_or_make(self.admin_password_file, 15)


def _read_or_make(path: Path, random_bytes: int) -> str:
    if not path.exists():
        write_private(path, f"{secrets.token_urlsafe(random_bytes)}\n")
    return trim(path.read_text(encoding="utf-8"))
