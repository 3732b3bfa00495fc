"""The agents of an instance, as OpenClaw's config has them."""

from typing import Any

from models import Agent
from models.agents import MAIN_AGENT


def workspace_of(agent: Agent) -> str:
    """The agent's own folder, from the instance's workspace."""
    return "." if agent.gateway_id == MAIN_AGENT else f"agents/{agent.gateway_id}"


async def config_for_agents(instance_id: str) -> dict[str, Any]:
    """Laid over the user's config."""
    return {}
