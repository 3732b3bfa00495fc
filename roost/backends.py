"""Picks the backend that the settings name."""

from roost.data_dir import DataDir
from roost.settings import Settings
from services.backends.interface import Backend
from services.backends.local.backend import LocalBackend
from services.openclaw.installer import OpenClawInstaller


async def open_backend(settings: Settings, data: DataDir, installer: OpenClawInstaller) -> Backend:
    return LocalBackend(data.instances, installer)
