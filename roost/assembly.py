"""Builds the services once, starts their tasks, and stops them in the reverse order."""

import os
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from functools import partial

from roost.backends import open_backend
from roost.data_dir import DataDir
from roost.integrations import fcm_of, issuer_of
from roost.settings import Settings, reveal
from roost.storage import broker_url_of, database_of, vault_of
from services.access.accounts import Accounts
from services.access.guard import StreamGuard
from services.access.passwords import Passwords
from services.access.sso import SingleSignOn
from services.access.workspaces import Workspaces
from services.adapters.http import OutboundHttp
from services.adapters.openclaw.config import DEFAULT_MODELS
from services.adapters.openclaw.installer import OpenClawInstaller
from services.admin.audit_log import AuditLog, purge_expired
from services.admin.dependants import StoredDependants
from services.admin.health import Health
from services.admin.housekeeping import run_housekeeping
from services.admin.operations import Operations
from services.admin.removals import Removals
from services.admin.retention import enforce_retention
from services.admin.settings import Settings as ProductSettings
from services.admin.setup import Setup
from services.agents.agents import Agents
from services.agents.inspection import Inspection
from services.agents.roles import Roles
from services.automation.broken_work import BrokenWork
from services.automation.deliveries import Deliveries
from services.automation.evaluations import Evaluations
from services.automation.issues import Issues
from services.automation.loop_definitions import LoopDefinitions
from services.automation.loop_steps import LoopSteps
from services.automation.loops import Loops
from services.automation.schedule_files import ScheduleFiles
from services.automation.scheduler import AutomationScheduler
from services.automation.schedules import Schedules
from services.automation.task_store import TaskStore
from services.automation.tasks import Tasks
from services.automation.webhooks import Webhooks
from services.channels.channels import Channels
from services.channels.inbox import Inbox
from services.chat.approvals import Approvals
from services.chat.messages import Messages
from services.chat.questions import Questions
from services.chat.recording.message_log import MessageLog
from services.chat.recording.turn_store import TurnStore
from services.chat.running.handover import AgentAttachments
from services.chat.sessions import Sessions
from services.chat.turns import Turns
from services.chat.uploads.uploads import Uploads, purge_unfinished
from services.common.concurrency import Supervisor
from services.common.rate_limits import RateLimits
from services.events.log import EventLog
from services.events.wakeups import Wakeups
from services.events.workspace_events import WorkspaceEvents
from services.fleet.config.revisions import Configs
from services.fleet.config.validator import ConfigValidator
from services.fleet.credentials import Credentials
from services.fleet.instances import Instances
from services.fleet.links import Links
from services.fleet.logs import InstanceLogs
from services.fleet.outbox import InstanceOutbox
from services.fleet.records import InstanceRecords
from services.fleet.rotation import KeyRotation
from services.fleet.specs import SpecBuilder
from services.fleet.ssh_management import SshManagement
from services.fleet.ssh_reports import SshReports
from services.integrations.accounts import AppAccounts
from services.integrations.calls import AppCalls
from services.integrations.catalog import Catalog
from services.integrations.guarded_credentials import GuardedCredentials
from services.integrations.push.pusher import Pusher
from services.plans.artifacts import Artifacts
from services.plans.projects import Projects
from services.plans.todos import Todos
from services.registry import Services
from services.remote.desktop import Desktops
from services.remote.files import InstanceFiles
from services.remote.scrollback import Scrollbacks
from services.remote.terminals import Terminals
from services.remote.watch import FileWatch
from services.storage.database import is_sqlite, open_database
from services.storage.leases import Leases
from services.tool_server.catalog import BUILT_IN_TOOLS
from services.usage.providers import Providers
from services.usage.quotas import Quotas
from services.workers.instance import InstanceWorker
from services.workers.ownership import InstanceOwnership


@dataclass(frozen=True)
class Running:
    services: Services
    is_first_start: bool
    hand_over: Callable[[], Awaitable[None]]  # gives this replica's instances to the others


@asynccontextmanager
async def run_services(settings: Settings, data: DataDir) -> AsyncIterator[Running]:
    database = database_of(settings, data)
    wakeups = Wakeups(broker_url_of(settings, data))
    async with AsyncExitStack() as stack:
        let_others_start = await stack.enter_async_context(open_database(database))
        vault = await vault_of(settings, data)
        tasks = await stack.enter_async_context(Supervisor())
        installer = OpenClawInstaller(settings.cache_dir, settings.openclaw_command)
        backend = await open_backend(settings, data, installer)
        stack.push_async_callback(backend.close)
        http = OutboundHttp()
        stack.push_async_callback(http.close)

        events = EventLog(wakeups, tasks)
        guard = StreamGuard(events)
        passwords = Passwords(settings.password_hash_mib)
        records = InstanceRecords(events, wakeups, guard)
        outbox = InstanceOutbox(wakeups)
        messages = MessageLog(events)
        turn_store = TurnStore(events, wakeups, messages, outbox, settings.push_delay_seconds)
        leases = Leases(backend.location)
        specs = SpecBuilder(vault, shares_host=backend.shares_host)
        validator = ConfigValidator(installer, tasks)
        configs = Configs(records, specs, validator, vault, backend.shares_host)
        links = Links(backend, specs, leases.replica_id, tasks)
        rotation = KeyRotation(records, specs, backend, vault)
        sessions = Sessions(events, guard, turn_store, messages, outbox, links)
        workspace_events = WorkspaceEvents(events)
        task_store = TaskStore(sessions, workspace_events, wakeups)
        task_service = Tasks(task_store, settings)
        loop_steps = LoopSteps(task_store)
        workspaces = Workspaces(events, guard)
        turns = Turns(turn_store, events, guard, settings)
        questions = Questions(turn_store, wakeups)
        issues = Issues(workspace_events, task_service)
        app_accounts = AppAccounts(http, vault, workspace_events, settings.public_url)
        schedules = Schedules(task_store)
        webhooks = Webhooks(workspace_events, vault)
        channels = Channels(records, links, workspace_events, vault, backend.shares_host)
        broken_work = BrokenWork(task_store, schedules, webhooks, loop_steps)
        dependants = StoredDependants(broken_work, channels, workspace_events)
        instance_files = InstanceFiles(links, vault)
        inspection = Inspection(links, BUILT_IN_TOOLS)
        services = Services(
            accounts=Accounts(passwords, guard),
            workspaces=workspaces,
            instances=Instances(records, configs, vault, backend.shares_host),
            configs=configs,
            ssh=SshManagement(records, specs, backend, rotation, vault, tasks),
            ssh_reports=SshReports(links),
            audit=AuditLog(),
            settings=ProductSettings(),
            credentials=Credentials(records, guard, vault, shares_host=backend.shares_host),
            logs=InstanceLogs(backend, specs, guard, tasks),
            sessions=sessions,
            messages=Messages(messages),
            approvals=Approvals(turn_store, outbox, backend.shares_host),
            agents=Agents(
                records, links, events, outbox, inspection, sessions.close_all_with, dependants
            ),
            roles=Roles(dependants),
            inspection=inspection,
            uploads=Uploads(outbox),
            turns=turns,
            questions=questions,
            tasks=task_service,
            schedules=schedules,
            webhooks=webhooks,
            deliveries=Deliveries(task_store, vault),
            loops=Loops(loop_steps),
            loop_definitions=LoopDefinitions(workspace_events),
            evaluations=Evaluations(task_service),
            projects=Projects(workspace_events, messages),
            issues=issues,
            todos=Todos(workspace_events),
            artifacts=Artifacts(workspace_events, messages),
            single_sign_on=SingleSignOn(
                issuer_of(settings, http),
                settings.sign_up,
                settings.sign_up_workspace,
                workspaces,
                vault,
            ),
            removals=Removals(sessions, issues, records, app_accounts, guard, wakeups),
            quotas=Quotas(turn_store.meter),
            guarded_credentials=GuardedCredentials(questions, workspace_events, vault),
            integrations=Catalog(app_accounts, BUILT_IN_TOOLS),
            app_accounts=app_accounts,
            app_calls=AppCalls(app_accounts),
            channels=channels,
            inbox=Inbox(sessions, turns, workspace_events, wakeups, vault),
            pusher=Pusher(fcm_of(settings, http), wakeups, vault),
            providers=Providers(backend, leases, workspace_events),
            terminals=Terminals(
                Scrollbacks(wakeups, vault, tasks), guard, wakeups, vault, backend.shares_host
            ),
            instance_files=instance_files,
            file_watch=FileWatch(instance_files, guard),
            desktops=Desktops(links, guard),
            limits=settings,
            operations=Operations(backend, leases, wakeups, links, settings),
            rate_limits=RateLimits(settings),
            health=Health(backend),
        )

        setup = Setup(vault, passwords, events, guard, services.workspaces, services.credentials)
        provider_keys = {
            key: os.environ[key] for key in DEFAULT_MODELS if os.getenv(key, "").strip()
        }
        is_first_start = await setup.run(
            data.admin_password, reveal(settings.admin_token), provider_keys
        )
        await dependants.repair_all()

        tasks.keep_running("exchange wake-ups", wakeups.run)
        tasks.keep_running("sweep event streams", events.make_up_for_lost_wakeups)
        tasks.keep_running(
            "read schedule files", ScheduleFiles(services.schedules, settings.schedules_dir).run
        )
        tasks.keep_running("guard open streams", guard.run)
        tasks.keep_running("publish link figures", links.keep_publishing_figures)
        tasks.keep_running(
            "housekeeping",
            lambda: run_housekeeping(
                [
                    rotation.begin_overdue,
                    purge_expired,
                    purge_unfinished,
                    task_service.purge_old,
                    partial(enforce_retention, settings),
                ]
            ),
        )
        work = InstanceWorker(
            backend,
            wakeups,
            specs,
            records,
            configs,
            rotation,
            links,
            turn_store,
            AgentAttachments(services.uploads, vault),
            services.approvals,
            settings,
            AutomationScheduler(
                task_store, services.schedules, loop_steps, services.issues, services.evaluations
            ),
            services,
        )
        ownership = InstanceOwnership(leases, work, wakeups)

        async def hand_over() -> None:
            await ownership.stop()
            await wakeups.flush()

        stack.push_async_callback(hand_over)
        await leases.join(is_alone=is_sqlite(database))
        await let_others_start()
        await ownership.start()
        tasks.keep_running("finish deletions", services.removals.run)
        tasks.keep_running("send pushes", services.pusher.run)
        tasks.keep_running("check the backend", services.providers.keep_checking_backend)
        yield Running(services, is_first_start, hand_over)
