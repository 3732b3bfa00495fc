"""Builds an agent's system prompt, model and access level for one run."""

from collections.abc import Sequence
from dataclasses import dataclass

from models import AccessLevel, Agent
from models.agents import MAIN_AGENT, AgentMemory, ResponseLength, Role
from services.agents.roles import known_role, roles_of
from services.common.errors import BadInputError, ConflictError
from services.common.text import trim

_LENGTHS = {
    ResponseLength.SHORT: "Keep each answer to a few sentences, unless you are asked for more.",
    ResponseLength.MEDIUM: "Answer in a few paragraphs, with the main points and their reasons.",
    ResponseLength.LONG: "Answer at length, with details, reasons and examples.",
}


@dataclass(frozen=True)
class Section:
    """A titled part of the system prompt."""

    title: str
    text: str

    def __str__(self) -> str:
        return f"## {self.title}\n{self.text}"


@dataclass(frozen=True)
class Briefing:
    """The system prompt, model and access level of an agent in a role."""

    system_prompt: str  # added to OpenClaw's own
    model: str | None
    access: AccessLevel
    sections: Sequence[Section] = ()


async def brief(workspace_id: str, agent: Agent, role: str) -> Briefing:
    chosen = next((each for each in await roles_of(workspace_id) if each.name == role), None)
    if chosen is None:
        raise ConflictError(
            f"The role {role} has been deleted. Give the session another role.",
            reason="ROLE_NOT_FOUND",
        )
    _require_allowed(chosen, [agent])
    memories = await AgentMemory.filter(agent_id=agent.id).order_by("id")
    # Put the most stable sections first, so that the provider's prompt cache is reused.
    texts = {
        "Identity": _identity(agent),
        "Soul": agent.soul,
        "Backstory": agent.backstory,
        "Response length": _LENGTHS.get(agent.response_length),
        "Memories": _memories_text(memories),
        "Role": f"You are working as: {chosen.display_name}.\n{chosen.instructions}",
    }
    sections = [Section(title, text) for title, text in texts.items() if text]
    prompt = "\n\n".join(map(str, sections))
    return Briefing(prompt, chosen.model or agent.model, chosen.access, sections)


async def require_role(workspace_id: str, typed: str | None, agents: Sequence[Agent]) -> str:
    """Return the name of a role that exists and that all these agents may work in, or raise."""
    roles = await roles_of(workspace_id)
    if typed and trim(typed):
        role = known_role(roles, typed, "role")
    else:
        shared = (each for each in roles if all(agent.may_work_as(each.name) for agent in agents))
        role = next(shared, roles[0])
    _require_allowed(role, agents)
    return role.name


def _require_allowed(role: Role, agents: Sequence[Agent]) -> None:
    for agent in agents:
        if not agent.may_work_as(role.name):
            allowed = ", ".join((agent.allowed_roles or "").splitlines()) or "none"
            raise BadInputError(
                f"{agent.name} may not work as {role.name}. Its roles are: {allowed}.",
                reason="ROLE_NOT_ALLOWED",
                field="role",
            )


def _identity(agent: Agent) -> str | None:
    is_untouched = agent.display_name.lower() == MAIN_AGENT and not (agent.soul or agent.backstory)
    if is_untouched:
        return None
    # Override the persona and the first-run naming steps that OpenClaw puts in each folder.
    return (
        f"Your name is {agent.display_name}. Who you are is settled here, so skip any first-run "
        "introductions. Where files in your workspace say otherwise, what follows counts."
    )


def _memories_text(memories: Sequence[AgentMemory]) -> str | None:
    lines = [
        f"- [{memory.category}] {memory.key}: {memory.content}".replace("\n", "\n  ")
        for memory in memories
    ]
    return "\n".join(["You remember these things:", *lines]) if lines else None
