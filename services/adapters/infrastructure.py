"""What every domain builds its services on."""

from dataclasses import dataclass

from services.adapters.backends.interface import Backend
from services.adapters.backends.local.bubblewrap import Bubblewrap
from services.adapters.backends.local.volume_access import LocalVolumeAccess
from services.adapters.http import OutboundHttp
from services.adapters.openclaw.installer import OpenClawInstaller
from services.adapters.tracing.spans import Tracer
from services.common.concurrency import Supervisor
from services.common.limits import Limits
from services.events.log import EventLog
from services.events.wakeups import Wakeups
from services.events.workspace_events import WorkspaceEvents
from services.storage.leases import Leases
from services.storage.vault import Vault


@dataclass(frozen=True)
class Infrastructure:
    """One replica's connections to the world outside it, and its event log."""

    limits: Limits
    tasks: Supervisor
    vault: Vault
    leases: Leases
    wakeups: Wakeups
    events: EventLog
    workspace_events: WorkspaceEvents
    http: OutboundHttp
    tracer: Tracer | None  # none while tracing is off
    installer: OpenClawInstaller
    backend: Backend
    sandbox: Bubblewrap | None  # of the local backend
    local_volumes: LocalVolumeAccess | None
