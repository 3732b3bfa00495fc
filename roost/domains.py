"""Builds each domain's services, from the lowest layer up."""

from roost.data_dir import DataDir
from roost.integrations import fcm_of, issuer_of
from roost.settings import Settings
from roost.storage import archive_stores_of, store_scope_of
from services.access.wiring import build_access
from services.adapters.infrastructure import Infrastructure
from services.admin.wiring import build_admin
from services.agents.wiring import build_agents
from services.automation.wiring import build_automation
from services.channels.wiring import build_channels
from services.chat.wiring import build_chat
from services.common.rate_limits import RateLimits
from services.extensions.wiring import build_extensions
from services.fleet.wiring import build_fleet
from services.integrations.wiring import build_integrations
from services.lifecycle.wiring import build_lifecycle
from services.plans.wiring import build_plans
from services.registry import Services
from services.remote.wiring import build_remote
from services.tool_server.catalog import BUILT_IN_TOOLS
from services.usage.wiring import build_usage


class Domains:
    """Every service of one replica, by domain."""

    def __init__(self, infra: Infrastructure, settings: Settings, data: DataDir) -> None:
        self.infra = infra
        self.access = access = build_access(
            infra,
            password_hash_mib=settings.password_hash_mib,
            issuer=issuer_of(settings, infra.http),
            public_url=settings.public_url,
            sign_up=settings.sign_up,
            sign_up_workspace=settings.sign_up_workspace,
        )
        self.fleet = fleet = build_fleet(infra, access)
        self.usage = usage = build_usage(infra)
        self.chat = chat = build_chat(
            infra, access, fleet, usage, push_delay_seconds=settings.push_delay_seconds
        )
        self.plans = build_plans(infra, chat)
        self.automation = build_automation(infra, access, chat)
        self.channels = build_channels(infra, fleet, chat)
        self.integrations = build_integrations(
            infra,
            chat,
            built_in_tools=BUILT_IN_TOOLS,
            public_url=settings.public_url,
            fcm=fcm_of(settings, infra.http),
        )
        self.remote = build_remote(infra, access, fleet)
        self.extensions = build_extensions(infra, fleet)
        self.lifecycle = build_lifecycle(
            infra,
            fleet,
            chat,
            stores=archive_stores_of(settings, data),
            store_scope=store_scope_of(settings),
        )
        self.admin = build_admin(
            infra, access, fleet, chat, self.automation, self.channels, self.integrations
        )
        # Agents come last, because deleting one reaches into the layers above them.
        self.agents = build_agents(
            infra,
            fleet,
            built_in_tools=BUILT_IN_TOOLS,
            close_sessions_with=chat.sessions.close_all_with,
            dependants=self.admin.dependants,
        )

    def for_requests(self) -> Services:
        """Pick out the services that authorize their callers."""
        return Services(
            guard=self.access.guard,
            accounts=self.access.accounts,
            workspaces=self.access.workspaces,
            single_sign_on=self.access.single_sign_on,
            instances=self.fleet.instances,
            isolation=self.fleet.isolation,
            egress=self.fleet.egress,
            credentials=self.fleet.credentials,
            configs=self.fleet.configs,
            ssh=self.fleet.ssh,
            ssh_reports=self.fleet.ssh_reports,
            logs=self.fleet.logs,
            quotas=self.usage.quotas,
            providers=self.usage.providers,
            model_providers=self.fleet.model_providers,
            model_calls=self.usage.calls,
            prices=self.usage.prices,
            agents=self.agents.agents,
            roles=self.agents.roles,
            inspection=self.agents.inspection,
            sessions=self.chat.sessions,
            messages=self.chat.messages,
            turns=self.chat.turns,
            approvals=self.chat.approvals,
            uploads=self.chat.uploads,
            questions=self.chat.questions,
            projects=self.plans.projects,
            todos=self.plans.todos,
            artifacts=self.plans.artifacts,
            tasks=self.automation.tasks,
            schedules=self.automation.schedules,
            webhooks=self.automation.webhooks,
            deliveries=self.automation.deliveries,
            loops=self.automation.loops,
            loop_definitions=self.automation.loop_definitions,
            evaluations=self.automation.evaluations,
            issues=self.automation.issues,
            channels=self.channels.channels,
            inbox=self.channels.inbox,
            integrations=self.integrations.catalog,
            app_accounts=self.integrations.app_accounts,
            app_calls=self.integrations.app_calls,
            guarded_credentials=self.integrations.guarded_credentials,
            pusher=self.integrations.pusher,
            terminals=self.remote.terminals,
            instance_files=self.remote.files,
            file_watch=self.remote.file_watch,
            desktops=self.remote.desktops,
            audit=self.admin.audit,
            settings=self.admin.settings,
            removals=self.admin.removals,
            health=self.admin.health,
            operations=self.admin.operations,
            snapshots=self.lifecycle.snapshots,
            snapshot_schedules=self.lifecycle.schedules,
            restores=self.lifecycle.restores,
            clones=self.lifecycle.clones,
            imports=self.lifecycle.imports,
            upgrades=self.lifecycle.upgrades,
            skills=self.extensions.skills,
            mcp_servers=self.extensions.mcp_servers,
            limits=self.infra.limits,
            rate_limits=RateLimits(self.infra.limits),
        )
