"""Derives the database connection, the broker, the keys and the stores from the settings."""

import os
from pathlib import Path
from typing import Any

from roost.data_dir import DataDir
from roost.settings import Settings, reveal
from services.adapters.archive_stores.folder import FolderStore
from services.adapters.archive_stores.interface import ArchiveStore, StoreScope
from services.adapters.archive_stores.s3 import S3Options, S3Store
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


def archive_stores_of(settings: Settings, data: DataDir) -> list[ArchiveStore]:
    """The store for new snapshots, and then the default folder, which may hold earlier ones."""
    url, default = settings.snapshot_url, FolderStore(data.snapshots)
    if url is None:
        return [default]
    if not url.startswith("s3://"):
        return [FolderStore(Path(url)), default]
    secret = reveal(settings.s3_secret_access_key)
    options = S3Options(settings.s3_endpoint, settings.s3_region, settings.s3_access_key_id, secret)
    return [S3Store(url, options), default]


def store_scope_of(settings: Settings) -> StoreScope:
    """Replicas of the local backend share their data folder. A folder that was named is trusted."""
    if settings.snapshot_url or settings.backend == "local":
        return StoreScope.ALL_REPLICAS
    is_in_pod = "KUBERNETES_SERVICE_HOST" in os.environ and not settings.kubeconfig
    return StoreScope.THIS_POD if is_in_pod else StoreScope.THIS_MACHINE


async def vault_of(settings: Settings, data: DataDir) -> Vault:
    return Vault(*keys_of(settings, data, may_create=not await is_set_up()))


def keys_of(settings: Settings, data: DataDir, *, may_create: bool = False) -> list[str]:
    """The key that encrypts, and then those that only decrypt."""
    key = reveal(settings.secret_key) or data.secret_key(may_create=may_create)
    return [key, *filter(None, (reveal(settings.old_secret_key), data.unfinished_secret_key()))]
