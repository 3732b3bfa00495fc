"""Builds the services for an instance's terminals, files and desktop."""

from dataclasses import dataclass

from services.access.wiring import AccessServices
from services.adapters.infrastructure import Infrastructure
from services.fleet.wiring import FleetServices
from services.remote.desktop import Desktops
from services.remote.files import InstanceFiles
from services.remote.scrollback import Scrollbacks
from services.remote.terminals import Terminals
from services.remote.watch import FileWatch


@dataclass(frozen=True)
class RemoteServices:
    """What this package offers to the layers above it."""

    scrollbacks: Scrollbacks
    files: InstanceFiles
    file_watch: FileWatch
    terminals: Terminals
    desktops: Desktops


def build_remote(
    infra: Infrastructure, access: AccessServices, fleet: FleetServices
) -> RemoteServices:
    guard, wakeups, vault = access.guard, infra.wakeups, infra.vault
    scrollbacks = Scrollbacks(wakeups, vault, infra.tasks)
    files = InstanceFiles(fleet.links, vault)
    return RemoteServices(
        scrollbacks=scrollbacks,
        files=files,
        file_watch=FileWatch(files, guard),
        terminals=Terminals(scrollbacks, guard, wakeups, vault, fleet.isolation, fleet.sleep),
        desktops=Desktops(fleet.links, guard),
    )
