from dataclasses import dataclass

from services.access.accounts import Accounts
from services.access.workspaces import Workspaces
from services.audit import AuditLog
from services.chat.sessions import Sessions
from services.chat.turns import Turns
from services.config.revisions import Configs
from services.fleet.credentials import Credentials
from services.fleet.instances import Instances
from services.fleet.logs import InstanceLogs
from services.fleet.ssh_management import SshManagement
from services.fleet.ssh_reports import SshReports
from services.health import Health
from services.settings import Settings


@dataclass(frozen=True)
class Services:
    """All that a request can call on."""

    accounts: Accounts
    workspaces: Workspaces
    instances: Instances
    credentials: Credentials
    configs: Configs
    ssh: SshManagement
    ssh_reports: SshReports
    audit: AuditLog
    settings: Settings
    logs: InstanceLogs
    sessions: Sessions
    turns: Turns
    health: Health
