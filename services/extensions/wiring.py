"""Builds the services for skills and MCP servers."""

from dataclasses import dataclass

from services.adapters.infrastructure import Infrastructure
from services.extensions.mcp_servers import McpServers
from services.extensions.skills import Skills
from services.fleet.wiring import FleetServices


@dataclass(frozen=True)
class ExtensionServices:
    """What this package offers to the layers above it."""

    skills: Skills
    mcp_servers: McpServers


def build_extensions(infra: Infrastructure, fleet: FleetServices) -> ExtensionServices:
    events = infra.workspace_events
    return ExtensionServices(
        skills=Skills(fleet.records, fleet.links, events),
        mcp_servers=McpServers(fleet.records, events, infra.http, infra.vault),
    )
