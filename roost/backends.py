"""Picks the backend that the settings name."""

from roost.data_dir import DataDir
from roost.settings import Settings
from services.adapters.backends.interface import Backend
from services.adapters.backends.kubernetes.pod_options import PodOptions
from services.adapters.backends.local.backend import LocalBackend
from services.adapters.openclaw.installer import OpenClawInstaller


async def open_backend(settings: Settings, data: DataDir, installer: OpenClawInstaller) -> Backend:
    if settings.backend == "local":
        return LocalBackend(data.instances, installer, settings, may_sandbox=settings.sandbox)
    # Imported here, since the client takes half a second and 55 MiB to load.
    from services.adapters.backends.kubernetes.backend import KubernetesBackend
    from services.adapters.backends.kubernetes.connect import connect

    cluster = await connect(settings.kubeconfig, settings.namespace)
    return KubernetesBackend(
        cluster,
        settings.agent_image,
        settings.storage_class,
        start_seconds=settings.agent_start_seconds,
        pod_options=PodOptions(
            settings.runtime_class,
            settings.node_selector,
            settings.tolerations,
            settings.image_pull_secrets,
        ),
    )
