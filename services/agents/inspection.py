"""What an instance offers its agents, and what goes into their prompts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from tortoise.expressions import Subquery

from models import Agent, Instance, Session, SessionMember, Turn
from services.access.actor import Actor
from services.agents.asking import ask
from services.agents.briefing import Briefing, brief, require_role
from services.agents.catalog import ChatCommand, LanguageModel, commands_of, models_of
from services.agents.tools import BuiltInTool, Tool, skills_of, tools_of
from services.common.errors import found
from services.fleet.links import Links

CHARACTERS_PER_TOKEN = 4


class PromptPartKind(StrEnum):
    """Where a part of OpenClaw's own prompt comes from."""

    FILE = "file"
    SKILL = "skill"
    TOOL = "tool"


@dataclass(frozen=True)
class Prompt:
    """An agent's briefing in a role, and the session to measure it in."""

    agent: Agent
    role: str
    briefing: Briefing
    session: Session | None


@dataclass(frozen=True)
class PromptPart:
    """The size of one file, skill or tool in a prompt."""

    kind: PromptPartKind
    name: str
    characters: int


@dataclass(frozen=True)
class Measurement:
    """The size of a session's prompt, as the gateway reports it."""

    system_prompt_characters: int
    tool_schema_characters: int
    estimated_tokens: int
    parts: list[PromptPart]


@dataclass(frozen=True)
class Budget:
    """How much of a model's context window is in use."""

    model: str
    context_window: int
    used_tokens: int
    remaining_tokens: int
    used_percent: float


def estimate_tokens(characters: int) -> int:
    return math.ceil(characters / CHARACTERS_PER_TOKEN)


@dataclass(frozen=True)
class Inspection:
    """Reads models, commands, tools, skills and prompt sizes from an instance's gateway."""

    links: Links
    built_in_tools: Sequence[BuiltInTool]

    async def models(self, actor: Actor, instance: Instance) -> list[LanguageModel]:
        return await models_of(self.links, actor, instance.id)

    async def commands(self, actor: Actor, instance: Instance) -> list[ChatCommand]:
        return await commands_of(self.links, actor, instance.id)

    async def tools(self, actor: Actor, agent: Agent) -> list[Tool]:
        return await tools_of(self.links, self.built_in_tools, actor, agent)

    async def skills(self, actor: Actor, agent: Agent) -> list[Tool]:
        return await skills_of(self.links, actor, agent)

    async def prompt(
        self, actor: Actor, agent: Agent, role: str | None, session_id: str | None
    ) -> Prompt:
        joined = SessionMember.filter(agent_id=agent.id).values("session_id")
        sessions = actor.sessions().filter(id__in=Subquery(joined))
        if session_id is None:
            own = sessions.filter(user_id=actor.user.id, turn_count__gt=0)
            session = await own.order_by("-updated_at").first()
        else:
            named = await sessions.get_or_none(id=session_id[:40])
            session = found(named, "session with this agent", "sessionId")
            role = role or session.role
        workspace_id = (await actor.instance(agent.instance_id)).workspace_id
        role = await require_role(workspace_id, role, [agent])
        return Prompt(agent, role, await brief(workspace_id, agent, role), session)

    async def measurement(self, actor: Actor, prompt: Prompt) -> Measurement | None:
        member = prompt.session and await SessionMember.get_or_none(
            session_id=prompt.session.id, agent_id=prompt.agent.id
        )
        if not isinstance(member, SessionMember) or not await _latest_turn(prompt):
            return None
        reply = await ask(
            self.links,
            actor,
            prompt.agent.instance_id,
            "sessions.usage",
            key=member.gateway_key,
            includeContextWeight=True,
        )
        weight = next((row["contextWeight"] for row in reply["sessions"]), None)
        if not weight:
            return None
        parts = [
            PromptPart(kind, entry["name"].text(), sum(entry[size].count() for size in sizes))
            for kind, entries, sizes in (
                (PromptPartKind.FILE, weight["injectedWorkspaceFiles"], ["injectedChars"]),
                (PromptPartKind.SKILL, weight["skills"]["entries"], ["blockChars"]),
                (PromptPartKind.TOOL, weight["tools"]["entries"], ["summaryChars", "schemaChars"]),
            )
            for entry in entries
        ]
        system = weight["systemPrompt"]["chars"].count()
        tools = sum(part.characters for part in parts if part.kind is PromptPartKind.TOOL)
        return Measurement(system, tools, estimate_tokens(system + tools), parts)

    async def budget(self, actor: Actor, prompt: Prompt) -> Budget | None:
        agent, chosen = prompt.agent, prompt.briefing.model
        offered = await models_of(self.links, actor, agent.instance_id, agent.gateway_id)
        model = next(
            (m for m in offered if (m.qualified_name == chosen if chosen else m.is_default)), None
        )
        if model is None or model.context_window is None:
            return None
        turn, window = await _latest_turn(prompt), model.context_window
        used = turn.context_tokens if turn else estimate_tokens(len(prompt.briefing.system_prompt))
        percent = round(100 * used / window, 1)
        return Budget(model.qualified_name, window, used, max(window - used, 0), percent)


async def _latest_turn(prompt: Prompt) -> Turn | None:
    """Return the session's latest turn that called a model."""
    if prompt.session is None:
        return None
    turns = Turn.filter(session_id=prompt.session.id, model_calls__gt=0)
    return await turns.order_by("-number").first()
