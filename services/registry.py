"""The services that resolvers, HTTP routes and agents' tools can call.

It may import `admin` and the layers below it.
"""

from dataclasses import dataclass

from services.access.accounts import Accounts
from services.access.guard import StreamGuard
from services.access.sso import SingleSignOn
from services.access.workspaces import Workspaces
from services.admin.audit_log import AuditLog
from services.admin.health import Health
from services.admin.operations import Operations
from services.admin.removals import Removals
from services.admin.settings import Settings
from services.agents.agents import Agents
from services.agents.inspection import Inspection
from services.agents.roles import Roles
from services.automation.deliveries import Deliveries
from services.automation.evaluations import Evaluations
from services.automation.issues import Issues
from services.automation.loop_definitions import LoopDefinitions
from services.automation.loops import Loops
from services.automation.schedules import Schedules
from services.automation.tasks import Tasks
from services.automation.webhooks import Webhooks
from services.channels.channels import Channels
from services.channels.inbox import Inbox
from services.chat.approvals import Approvals
from services.chat.messages import Messages
from services.chat.questions import Questions
from services.chat.sessions import Sessions
from services.chat.turns import Turns
from services.chat.uploads.uploads import Uploads
from services.common.limits import Limits
from services.common.rate_limits import RateLimits
from services.extensions.mcp_servers import McpServers
from services.extensions.skills import Skills
from services.fleet.config.revisions import Configs
from services.fleet.credentials import Credentials
from services.fleet.egress_policies import EgressPolicies
from services.fleet.instances import Instances
from services.fleet.isolation import IsolationRules
from services.fleet.logs import InstanceLogs
from services.fleet.model_providers import ModelProviders
from services.fleet.ssh_management import SshManagement
from services.fleet.ssh_reports import SshReports
from services.integrations.accounts import AppAccounts
from services.integrations.calls import AppCalls
from services.integrations.catalog import Catalog
from services.integrations.guarded_credentials import GuardedCredentials
from services.integrations.push.pusher import Pusher
from services.lifecycle.clones import Clones
from services.lifecycle.imports import Imports
from services.lifecycle.restores import Restores
from services.lifecycle.schedules import SnapshotSchedules
from services.lifecycle.snapshots import Snapshots
from services.lifecycle.upgrades import Upgrades
from services.plans.artifacts import Artifacts
from services.plans.projects import Projects
from services.plans.todos import Todos
from services.remote.desktop import Desktops
from services.remote.files import InstanceFiles
from services.remote.terminals import Terminals
from services.remote.watch import FileWatch
from services.usage.calls import ModelCalls
from services.usage.prices import Prices
from services.usage.providers import Providers
from services.usage.quotas import Quotas


@dataclass(frozen=True)
class Services:
    """All that a request can call on."""

    guard: StreamGuard
    accounts: Accounts
    workspaces: Workspaces
    instances: Instances
    isolation: IsolationRules
    egress: EgressPolicies
    credentials: Credentials
    configs: Configs
    ssh: SshManagement
    ssh_reports: SshReports
    audit: AuditLog
    settings: Settings
    logs: InstanceLogs
    sessions: Sessions
    messages: Messages
    turns: Turns
    approvals: Approvals
    agents: Agents
    roles: Roles
    inspection: Inspection
    uploads: Uploads
    questions: Questions
    tasks: Tasks
    schedules: Schedules
    webhooks: Webhooks
    deliveries: Deliveries
    loops: Loops
    loop_definitions: LoopDefinitions
    evaluations: Evaluations
    projects: Projects
    issues: Issues
    todos: Todos
    artifacts: Artifacts
    single_sign_on: SingleSignOn
    removals: Removals
    quotas: Quotas
    guarded_credentials: GuardedCredentials
    integrations: Catalog
    app_accounts: AppAccounts
    app_calls: AppCalls
    channels: Channels
    inbox: Inbox
    pusher: Pusher
    providers: Providers
    model_providers: ModelProviders
    model_calls: ModelCalls
    prices: Prices
    terminals: Terminals
    instance_files: InstanceFiles
    file_watch: FileWatch
    desktops: Desktops
    health: Health
    limits: Limits
    rate_limits: RateLimits
    operations: Operations
    snapshots: Snapshots
    snapshot_schedules: SnapshotSchedules
    restores: Restores
    clones: Clones
    imports: Imports
    upgrades: Upgrades
    skills: Skills
    mcp_servers: McpServers
