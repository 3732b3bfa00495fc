"""Builds the services for running the installation."""

from dataclasses import dataclass

from services.access.wiring import AccessServices
from services.adapters.infrastructure import Infrastructure
from services.admin.audit_log import AuditLog
from services.admin.dependants import StoredDependants
from services.admin.health import Health
from services.admin.operations import Operations
from services.admin.removals import Removals
from services.admin.settings import Settings
from services.admin.setup import Setup
from services.automation.wiring import AutomationServices
from services.channels.wiring import ChannelServices
from services.chat.wiring import ChatServices
from services.fleet.wiring import FleetServices
from services.integrations.wiring import IntegrationServices


@dataclass(frozen=True)
class AdminServices:
    """What this package offers to the layers above it."""

    audit: AuditLog
    settings: Settings
    health: Health
    operations: Operations
    setup: Setup
    dependants: StoredDependants
    removals: Removals


def build_admin(
    infra: Infrastructure,
    access: AccessServices,
    fleet: FleetServices,
    chat: ChatServices,
    automation: AutomationServices,
    channels: ChannelServices,
    integrations: IntegrationServices,
) -> AdminServices:
    return AdminServices(
        audit=AuditLog(),
        settings=Settings(fleet.isolation),
        health=Health(infra.backend, infra.leases),
        operations=Operations(
            infra.backend, infra.leases, infra.wakeups, fleet.links, infra.limits
        ),
        setup=Setup(
            infra.vault,
            access.passwords,
            infra.events,
            access.guard,
            access.workspaces,
            fleet.credentials,
        ),
        dependants=StoredDependants(
            automation.broken_work, channels.channels, infra.workspace_events
        ),
        removals=Removals(
            chat.sessions,
            automation.issues,
            fleet.records,
            integrations.app_accounts,
            access.guard,
            infra.wakeups,
        ),
    )
