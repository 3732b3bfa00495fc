"""The saved sign-in: a server's URL and a token."""

import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path

from services.common.private_files import write_private

DEFAULT_URL = "http://127.0.0.1:8000"


@dataclass(frozen=True)
class Login:
    url: str
    token: str | None = field(default=None, repr=False)

    def save(self) -> None:
        login_file().parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_private(login_file(), json.dumps(asdict(self)))


def login_file() -> Path:
    return Path(os.getenv("XDG_CONFIG_HOME") or Path.home() / ".config", "roost", "login.json")


def tidy_url(typed: str) -> str:
    url = typed.strip().rstrip("/").removesuffix("/graphql")
    is_local = url.startswith(("127.", "localhost", "[::1]"))
    return url if "://" in url else f"{'http' if is_local else 'https'}://{url}"


def current_login() -> Login:
    """Read the sign-in, with overrides from the environment. A saved token stays with its URL."""
    try:
        saved = Login(**json.loads(login_file().read_bytes()))
    except (OSError, ValueError, TypeError):
        saved = Login(DEFAULT_URL)
    url = tidy_url(os.getenv("ROOST_URL") or saved.url)
    token = os.getenv("ROOST_TOKEN", "").strip()
    return Login(url, token or (saved.token if url == saved.url else None))
