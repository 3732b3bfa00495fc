"""Builds the services for agents and roles."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

from models import Agent
from services.adapters.infrastructure import Infrastructure
from services.agents.agents import Agents
from services.agents.dependants import Dependants
from services.agents.inspection import Inspection
from services.agents.roles import Roles
from services.agents.tools import BuiltInTool
from services.fleet.wiring import FleetServices


@dataclass(frozen=True)
class AgentServices:
    """What this package offers to the layers above it."""

    inspection: Inspection
    agents: Agents
    roles: Roles


def build_agents(
    infra: Infrastructure,
    fleet: FleetServices,
    *,
    built_in_tools: Sequence[BuiltInTool],
    close_sessions_with: Callable[[Agent], Awaitable[None]],
    dependants: Dependants,
) -> AgentServices:
    """The keyword arguments come from higher layers, which this package may not import."""
    inspection = Inspection(fleet.links, built_in_tools)
    return AgentServices(
        inspection=inspection,
        agents=Agents(
            fleet.records,
            fleet.links,
            infra.events,
            fleet.outbox,
            inspection,
            close_sessions_with,
            dependants,
        ),
        roles=Roles(dependants, fleet.records),
    )
