"""Builds the services for tasks and all that starts them."""

from dataclasses import dataclass

from services.access.wiring import AccessServices
from services.adapters.infrastructure import Infrastructure
from services.automation.broken_work import BrokenWork
from services.automation.deliveries import Deliveries
from services.automation.evaluations import Evaluations
from services.automation.issues import Issues
from services.automation.loop_definitions import LoopDefinitions
from services.automation.loop_steps import LoopSteps
from services.automation.loops import Loops
from services.automation.scheduler import AutomationScheduler
from services.automation.schedules import Schedules
from services.automation.task_store import TaskStore
from services.automation.tasks import Tasks
from services.automation.webhooks import Webhooks
from services.chat.wiring import ChatServices


@dataclass(frozen=True)
class AutomationServices:
    """What this package offers to the layers above it."""

    tasks: Tasks
    schedules: Schedules
    webhooks: Webhooks
    issues: Issues
    evaluations: Evaluations
    deliveries: Deliveries
    loops: Loops
    loop_definitions: LoopDefinitions
    broken_work: BrokenWork
    scheduler: AutomationScheduler


def build_automation(
    infra: Infrastructure, access: AccessServices, chat: ChatServices
) -> AutomationServices:
    events, workspace_events, sessions = infra.events, infra.workspace_events, chat.sessions
    store = TaskStore(sessions, chat.turn_store, events, workspace_events, infra.wakeups)
    tasks = Tasks(store, sessions, events, workspace_events, access.guard, infra.limits)
    schedules = Schedules(store, workspace_events)
    webhooks = Webhooks(workspace_events, infra.vault)
    steps = LoopSteps(store, sessions, workspace_events)
    issues = Issues(workspace_events, tasks)
    evaluations = Evaluations(tasks, workspace_events)
    return AutomationServices(
        tasks=tasks,
        schedules=schedules,
        webhooks=webhooks,
        issues=issues,
        evaluations=evaluations,
        deliveries=Deliveries(store, workspace_events, infra.vault),
        loops=Loops(steps, workspace_events),
        loop_definitions=LoopDefinitions(workspace_events),
        broken_work=BrokenWork(store, schedules, webhooks, steps),
        scheduler=AutomationScheduler(
            store, schedules, steps, issues, evaluations, sessions, infra.wakeups
        ),
    )
