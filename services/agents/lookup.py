"""Finds an agent on an instance by id or name."""

from tortoise.expressions import Q

from models import Agent
from services.common.errors import found
from services.common.text import trim


async def agent_on(instance_id: str, id_or_name: str, field: str = "agentId") -> Agent:
    """Find the agent or raise. The caller must already be authorized for the instance."""
    reference = trim(id_or_name).lower().removeprefix("@")[:40]
    agents = Agent.filter(Q(id=reference) | Q(name=reference), instance_id=instance_id)
    return found(await agents.first(), "agent", field)
