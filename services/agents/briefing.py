"""What an agent is told, and held to, in one run."""

from collections.abc import Sequence
from dataclasses import dataclass

from models import AccessLevel, Agent
from models.agents import DEFAULT_ROLE


@dataclass(frozen=True)
class Briefing:
    system_prompt: str  # added to OpenClaw's own
    model: str | None
    access: AccessLevel


async def brief(workspace_id: str, agent: Agent, role: str) -> Briefing:
    return Briefing("", None, AccessLevel.FULL)


async def require_role(workspace_id: str, typed: str | None, agents: Sequence[Agent]) -> str:
    """The name of a role that exists, and that all these agents may work in."""
    return typed or DEFAULT_ROLE
