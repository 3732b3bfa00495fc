"""Builds the services once, starts their tasks, and stops them in the reverse order."""

import os
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from functools import partial

from roost.backends import open_backend
from roost.data_dir import DataDir
from roost.domains import Domains
from roost.own_services import own_services
from roost.settings import Settings, reveal
from roost.storage import broker_url_of, database_of, vault_of
from roost.tracing import open_tracer
from services.adapters.addresses import AddressGuard
from services.adapters.backends.local.backend import LocalBackend
from services.adapters.http import OutboundHttp
from services.adapters.infrastructure import Infrastructure
from services.adapters.openclaw.config import DEFAULT_MODELS
from services.adapters.openclaw.installer import OpenClawInstaller
from services.adapters.tracing.spans import Tracer
from services.admin.audit_log import purge_expired
from services.admin.housekeeping import run_housekeeping
from services.admin.retention import enforce_retention
from services.automation.schedule_files import ScheduleFiles
from services.chat.uploads.uploads import purge_unfinished
from services.common.concurrency import Supervisor
from services.common.leaks import reporting_leaked_tasks
from services.events.log import EventLog
from services.events.wakeups import Wakeups
from services.events.workspace_events import WorkspaceEvents
from services.lifecycle.retention import purge_old_operations
from services.registry import Services
from services.storage.database import is_sqlite, open_database
from services.storage.leases import Leases
from services.workers.instance import InstanceWorker
from services.workers.ownership import InstanceOwnership
from services.workers.sleep_scheduler import SleepScheduler


@dataclass(frozen=True)
class Running:
    services: Services
    tracer: Tracer | None
    is_first_start: bool
    sandbox_notice: str | None  # why new instances get no sandbox
    hand_over: Callable[[], Awaitable[None]]  # gives this replica's instances to the others


@asynccontextmanager
async def run_services(settings: Settings, data: DataDir) -> AsyncIterator[Running]:
    database = database_of(settings, data)
    wakeups = Wakeups(broker_url_of(settings, data))
    async with reporting_leaked_tasks(), AsyncExitStack() as stack:
        let_others_start = await stack.enter_async_context(open_database(database))
        infra = await _open_infrastructure(settings, data, wakeups, stack)
        domains = Domains(infra, settings, data)
        services = domains.for_requests()
        is_first_start = await _set_up(domains, settings, data)
        sandbox_notice = await domains.fleet.isolation.notice()
        _start_background_tasks(domains, settings)
        worker = _worker(domains, services)
        ownership = InstanceOwnership(
            infra.leases, worker, infra.backend, domains.fleet.records, domains.fleet.links, wakeups
        )

        async def hand_over() -> None:
            await ownership.stop(settings.drain_timeout_seconds)
            await wakeups.flush()

        stack.push_async_callback(hand_over)
        await infra.leases.join(is_alone=is_sqlite(database))
        await let_others_start()
        await ownership.start()
        _start_leased_tasks(domains, worker)
        yield Running(services, infra.tracer, is_first_start, sandbox_notice, hand_over)


async def _open_infrastructure(
    settings: Settings, data: DataDir, wakeups: Wakeups, stack: AsyncExitStack
) -> Infrastructure:
    """Open the replica's connections, and have `stack` close them."""
    vault = await vault_of(settings, data)
    tracer = open_tracer(stack)  # before the tasks, so that it is flushed after they have ended
    tasks = await stack.enter_async_context(Supervisor())
    installer = OpenClawInstaller(settings.cache_dir, settings.openclaw_command)
    backend = await open_backend(settings, data, installer)
    stack.push_async_callback(backend.close)
    http = OutboundHttp(AddressGuard(own_services(settings, data, backend, tracer)))
    stack.push_async_callback(http.close)
    events = EventLog(wakeups, tasks)
    local = backend if isinstance(backend, LocalBackend) else None
    return Infrastructure(
        limits=settings,
        tasks=tasks,
        vault=vault,
        leases=Leases(backend.location),
        wakeups=wakeups,
        events=events,
        workspace_events=WorkspaceEvents(events),
        http=http,
        tracer=tracer,
        installer=installer,
        backend=backend,
        sandbox=local.sandbox if local else None,
        local_volumes=local.volume_access if local else None,
    )


async def _set_up(domains: Domains, settings: Settings, data: DataDir) -> bool:
    """Prepare the stored data, and tell whether this is the installation's first start."""
    provider_keys = {key: os.environ[key] for key in DEFAULT_MODELS if os.getenv(key, "").strip()}
    is_first_start = await domains.admin.setup.run(
        data.admin_password, reveal(settings.admin_token), provider_keys
    )
    await domains.admin.dependants.repair_all()
    await domains.lifecycle.upgrades.record_default_image()
    await domains.lifecycle.restores.begin_those_of_backup()
    return is_first_start


def _start_background_tasks(domains: Domains, settings: Settings) -> None:
    infra, tasks = domains.infra, domains.infra.tasks
    schedule_files = ScheduleFiles(domains.automation.schedules, settings.schedules_dir)
    chores: list[Callable[[], Awaitable[object]]] = [
        domains.fleet.rotation.begin_overdue,
        purge_expired,
        purge_unfinished,
        purge_old_operations,
        domains.automation.tasks.purge_old,
        partial(enforce_retention, settings),
    ]
    tasks.keep_running("exchange wake-ups", infra.wakeups.run)
    tasks.keep_running("sweep event streams", infra.events.make_up_for_lost_wakeups)
    tasks.keep_running("read schedule files", schedule_files.run)
    tasks.keep_running("guard open streams", domains.access.guard.run)
    tasks.keep_running("publish link figures", domains.fleet.links.keep_publishing_figures)
    tasks.keep_running("housekeeping", lambda: run_housekeeping(chores))


def _start_leased_tasks(domains: Domains, worker: InstanceWorker) -> None:
    """Start the tasks that must wait until the replica has joined the others."""
    infra, tasks, lifecycle = domains.infra, domains.infra.tasks, domains.lifecycle
    sleep = SleepScheduler(
        domains.fleet.sleep,
        domains.fleet.links,
        infra.wakeups,
        infra.limits,
        worker.reconciler_of,
        worker.has_open_calls,
    )
    tasks.keep_running("sleep and wake instances", sleep.run)
    tasks.keep_running("remove snapshots", lifecycle.retention.keep_purging)
    tasks.keep_running(
        "follow the default", lambda: run_housekeeping([lifecycle.upgrades.follow_default])
    )
    tasks.keep_running("finish deletions", domains.admin.removals.run)
    tasks.keep_running("send pushes", domains.integrations.pusher.run)
    tasks.keep_running("check the backend", domains.usage.providers.keep_checking_backend)


def _worker(domains: Domains, services: Services) -> InstanceWorker:
    return InstanceWorker(
        domains.infra,
        domains.fleet,
        domains.usage,
        domains.chat,
        domains.automation,
        domains.remote,
        domains.lifecycle,
        services,
    )
