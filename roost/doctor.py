"""Runs the checks of `roost doctor` that apply to the settings."""

import os
from collections.abc import AsyncIterator
from pathlib import Path
from tempfile import TemporaryDirectory

from roost.data_dir import DataDir
from roost.settings import Settings
from roost.storage import broker_url_of, database_of, keys_of
from services.adapters.backends.local.bubblewrap import Bubblewrap
from services.adapters.openclaw.installer import OpenClawInstaller
from services.admin.doctor.agents import check_agent_image, check_openclaw
from services.admin.doctor.findings import Finding, Verdict
from services.admin.doctor.runtime import check_cluster, check_local_backend
from services.admin.doctor.sandbox import check_sandbox
from services.admin.doctor.storage import check_broker, check_database
from services.common.errors import SetupError
from services.storage.database import is_sqlite
from services.storage.vault import Vault


async def examine(settings: Settings) -> AsyncIterator[Finding]:
    with TemporaryDirectory() as empty:
        # `DataDir` would make a folder that is missing, so an empty one stands in for it.
        exists = os.access(settings.data_dir, os.X_OK) and settings.data_dir.is_dir()
        storage = await _check_storage(
            settings, DataDir(settings.data_dir if exists else Path(empty))
        )
    for finding in storage:
        yield finding
    installer = OpenClawInstaller(settings.cache_dir, settings.openclaw_command)
    if settings.backend == "local":
        runtime = check_local_backend(settings.data_dir / "instances")
        bubblewrap = Bubblewrap(installer.command, settings.data_dir, is_enabled=settings.sandbox)
        runtime.append(await check_sandbox(bubblewrap))
    else:
        runtime = await check_cluster(settings.kubeconfig, settings.namespace)
        runtime.append(check_agent_image(settings.agent_image))
    for finding in runtime:
        yield finding
    yield await check_openclaw(installer)


async def _check_storage(settings: Settings, data: DataDir) -> list[Finding]:
    def vault() -> Vault:
        if not (settings.secret_key or os.access(data.secret_key_file, os.R_OK)):
            raise SetupError(f"Set ROOST_SECRET_KEY, or restore secret.key in {settings.data_dir}.")
        return Vault(*keys_of(settings, data))

    try:
        database = database_of(settings, data)
    except SetupError as error:
        return [
            Finding("database", Verdict.FAILED, "Its URL is wrong.", str(error)),
            Finding("broker", Verdict.SKIPPED, "It depends on the database's URL."),
        ]
    return [
        *await check_database(database, vault, is_local=settings.backend == "local"),
        await check_broker(
            broker_url_of(settings, data), may_have_replicas=not is_sqlite(database)
        ),
    ]
