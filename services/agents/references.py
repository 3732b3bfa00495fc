"""Checks that a stored agent id and role name can still be used."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from models import Agent, Role
from services.agents.roles import deletion_notice, roles_of
from services.common.errors import BadInputError, NotFoundError, RoostError

AGENT_DELETED = "Its agent was deleted."


@dataclass(frozen=True)
class References:
    """A workspace's role names, and some of its agents by id."""

    roles: frozenset[str]
    agents: dict[str, Agent]

    @classmethod
    def of(cls, roles: Iterable[Role], agents: Iterable[Agent]) -> Self:
        return cls(frozenset(role.name for role in roles), {agent.id: agent for agent in agents})

    def error(self, agent_id: str, role: str) -> RoostError | None:
        """Return why this agent cannot work in this role, or None if it can."""
        if (agent := self.agents.get(agent_id)) is None:
            return NotFoundError(AGENT_DELETED, field="agentId")
        if role not in self.roles:
            return BadInputError(deletion_notice(role), reason="ROLE_NOT_FOUND", field="role")
        if not agent.may_work_as(role):
            message = f"{agent.name} may no longer work as {role}."
            return BadInputError(message, reason="ROLE_NOT_ALLOWED", field="role")
        return None


async def reference_error(workspace_id: str, agent_id: str, role: str) -> RoostError | None:
    references = References.of(await roles_of(workspace_id), await Agent.filter(id=agent_id))
    return references.error(agent_id, role)
