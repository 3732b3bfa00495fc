"""Derives the database connection, the broker's URL and the encryption keys from the settings."""

from typing import Any

from roost.data_dir import DataDir
from roost.settings import Settings, reveal
from services.admin.setup import is_set_up
from services.storage.database import is_sqlite, parse_database_url, sqlite_connection
from services.storage.vault import Vault


def database_of(settings: Settings, data: DataDir) -> dict[str, Any]:
    url = reveal(settings.database_url)
    return parse_database_url(url) if url else sqlite_connection(data.database)


def broker_url_of(settings: Settings, data: DataDir) -> str:
    """A PostgreSQL database is its own broker, unless another is named."""
    own = None if is_sqlite(database_of(settings, data)) else reveal(settings.database_url)
    return reveal(settings.broadcast_url) or own or "memory://"


async def vault_of(settings: Settings, data: DataDir) -> Vault:
    return Vault(*keys_of(settings, data, may_create=not await is_set_up()))


def keys_of(settings: Settings, data: DataDir, *, may_create: bool = False) -> list[str]:
    """The key that encrypts, and then those that only decrypt."""
    key = reveal(settings.secret_key) or data.secret_key(may_create=may_create)
    return [key, *filter(None, (reveal(settings.old_secret_key), data.unfinished_secret_key()))]
