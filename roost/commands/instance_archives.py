"""Builds what `roost backup --with-instances` needs to take snapshots beside a server, or none."""

from collections.abc import AsyncIterable, AsyncIterator
from contextlib import asynccontextmanager

from roost.client.output import note
from roost.data_dir import DataDir
from roost.settings import Settings
from roost.storage import archive_stores_of, keys_of
from services.adapters.backends.local.bubblewrap import Bubblewrap
from services.adapters.backends.local.volume_access import LocalVolumeAccess
from services.admin.backup.instances import snapshots_of_all
from services.common.concurrency import Supervisor
from services.events.log import EventLog
from services.events.wakeups import Wakeups
from services.events.workspace_events import WorkspaceEvents
from services.fleet.volumes import InstanceVolumes
from services.lifecycle.archives import Archives
from services.storage.vault import Vault


@asynccontextmanager
async def archives_of_instances(
    settings: Settings, data: DataDir
) -> AsyncIterator[dict[str, AsyncIterable[bytes]]]:
    """Yield each instance's encrypted archive, by its name."""
    local = None
    if settings.backend == "local":
        sandbox = Bubblewrap((), data.instances.parent, is_enabled=settings.sandbox)
        local = LocalVolumeAccess(data.instances, sandbox)
    volumes = InstanceVolumes(local, settings.max_snapshot_bytes)
    async with Supervisor() as tasks:
        events = WorkspaceEvents(EventLog(Wakeups("memory://"), tasks))
        vault = Vault(*keys_of(settings, data))
        archives = Archives(archive_stores_of(settings, data), vault, events)
        async with snapshots_of_all(archives, volumes, note) as snapshots:
            yield {each.archive_name or "": archives.read_encrypted(each) for each in snapshots}
