"""Picks the backend that the settings name."""

from roost.data_dir import DataDir
from roost.settings import Settings
from services.backends.interface import Backend
from services.backends.local.backend import LocalBackend
from services.openclaw.installer import OpenClawInstaller


async def open_backend(settings: Settings, data: DataDir, installer: OpenClawInstaller) -> Backend:
    if settings.backend == "local":
        return LocalBackend(data.instances, installer, settings)
    # Imported here, since the client takes half a second and 55 MiB to load.
    from services.backends.kubernetes.backend import KubernetesBackend
    from services.backends.kubernetes.connect import connect

    cluster = await connect(settings.kubeconfig, settings.namespace)
    return KubernetesBackend(
        cluster,
        settings.agent_image,
        settings.storage_class,
        start_seconds=settings.agent_start_seconds,
    )
