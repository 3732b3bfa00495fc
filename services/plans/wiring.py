"""Builds the services for projects, todos and artifacts."""

from dataclasses import dataclass

from services.adapters.infrastructure import Infrastructure
from services.chat.wiring import ChatServices
from services.plans.artifacts import Artifacts
from services.plans.projects import Projects
from services.plans.todos import Todos


@dataclass(frozen=True)
class PlanServices:
    """What this package offers to the layers above it."""

    projects: Projects
    todos: Todos
    artifacts: Artifacts


def build_plans(infra: Infrastructure, chat: ChatServices) -> PlanServices:
    return PlanServices(
        projects=Projects(infra.workspace_events, chat.message_log),
        todos=Todos(infra.workspace_events),
        artifacts=Artifacts(infra.workspace_events, chat.message_log),
    )
