from dataclasses import dataclass

from services.access.accounts import Accounts
from services.access.workspaces import Workspaces
from services.chat.sessions import Sessions
from services.chat.turns import Turns
from services.fleet.credentials import Credentials
from services.fleet.instances import Instances
from services.fleet.logs import InstanceLogs
from services.health import Health


@dataclass(frozen=True)
class Services:
    """All that a request can call on."""

    accounts: Accounts
    workspaces: Workspaces
    instances: Instances
    credentials: Credentials
    logs: InstanceLogs
    sessions: Sessions
    turns: Turns
    health: Health
