"""Builds the services for snapshots and for the operations on instances."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from services.adapters.archive_stores.interface import ArchiveStore, StoreScope
from services.adapters.infrastructure import Infrastructure
from services.chat.wiring import ChatServices
from services.fleet.reconciler import Reconciler
from services.fleet.wiring import FleetServices
from services.lifecycle.archives import Archives
from services.lifecycle.clones import Clones
from services.lifecycle.imports import Imports
from services.lifecycle.operation_runner import OperationRunner
from services.lifecycle.operation_store import OperationStore
from services.lifecycle.restores import Restores
from services.lifecycle.retention import SnapshotRetention
from services.lifecycle.schedules import SnapshotSchedules
from services.lifecycle.snapshots import Snapshots
from services.lifecycle.upgrades import Upgrades


@dataclass(frozen=True)
class LifecycleServices:
    """What this package offers to the layers above it."""

    snapshots: Snapshots
    schedules: SnapshotSchedules
    retention: SnapshotRetention
    restores: Restores
    clones: Clones
    imports: Imports
    upgrades: Upgrades
    runner_for: Callable[[Reconciler], OperationRunner]


def build_lifecycle(
    infra: Infrastructure,
    fleet: FleetServices,
    chat: ChatServices,
    *,
    stores: Sequence[ArchiveStore],
    store_scope: StoreScope,
) -> LifecycleServices:
    events, wakeups, vault = infra.workspace_events, infra.wakeups, infra.vault
    archives = Archives(stores, vault, events)
    retention = SnapshotRetention(archives, events, wakeups)
    operations = OperationStore(fleet.records, retention, events, wakeups, store_scope)
    schedules = SnapshotSchedules(operations, retention, events)

    def runner_for(reconciler: Reconciler) -> OperationRunner:
        return OperationRunner(
            reconciler,
            operations,
            schedules,
            archives,
            fleet.volumes,
            infra.installer,
            chat.sessions.notify,
            wakeups,
            infra.limits.agent_start_seconds,
        )

    return LifecycleServices(
        snapshots=Snapshots(operations, archives, retention),
        schedules=schedules,
        retention=retention,
        restores=Restores(operations, fleet.isolation),
        clones=Clones(fleet.instances, operations, fleet.isolation, vault),
        imports=Imports(fleet.instances, fleet.configs, fleet.credentials, operations, vault),
        upgrades=Upgrades(operations, fleet.records, fleet.releases),
        runner_for=runner_for,
    )
