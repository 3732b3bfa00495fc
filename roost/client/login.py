"""The saved sign-in: a server's URL and a token."""

import json
import os
import re
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from roost.client.output import CommandError, ExitCode
from services.common.private_files import write_private
from services.common.proxies import is_loopback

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
    """Complete a server's address. Without a scheme it is HTTPS, except on this machine."""
    text = typed.strip().rstrip("/").removesuffix("/graphql")
    with suppress(ValueError):  # from a wrong port or a stray bracket
        url = urlsplit(text if "://" in text else f"//{text}")
        scheme = url.scheme or ("http" if is_loopback(url.hostname) else "https")
        is_plain = not re.search(r"[\s?#]", text) and "@" not in url.netloc
        if scheme in ("http", "https") and url.hostname and url.port != 0 and is_plain:
            return f"{scheme}://{url.netloc}{url.path}"
    raise CommandError(
        "Write the server's address like roost.example.com or http://127.0.0.1:8000.",
        ExitCode.USAGE,
    )


def current_login() -> Login:
    """Read the sign-in, with overrides from the environment. A saved token stays with its URL."""
    try:
        saved = Login(**json.loads(login_file().read_bytes()))
    except (OSError, ValueError, TypeError):
        saved = Login(DEFAULT_URL)
    url = tidy_url(os.getenv("ROOST_URL") or saved.url)
    token = os.getenv("ROOST_TOKEN", "").strip()
    return Login(url, token or (saved.token if url == saved.url else None))
