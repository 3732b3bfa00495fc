"""Lists an agent's tools and skills from its gateway, and turns them on or off."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from fnmatch import fnmatchcase

from models import Agent
from models.agents import ToolSet
from services.access.actor import Actor
from services.adapters.gateway.runs import session_key
from services.adapters.mcp_client import name_for_model
from services.agents.asking import ask
from services.common.errors import BadInputError, ConflictError, found
from services.common.loose_json import Json
from services.common.text import trim
from services.fleet.config.agents import NOT_LEAN
from services.fleet.config.mcp_servers import servers_given_to, tools_of_server
from services.fleet.links import Links

# Only plain names are accepted, since in the config `*` is a pattern and `${…}` a variable.
_NAME = re.compile(r"\w[\w .-]{0,127}")
# OpenClaw's tool search leaves these in every request.
_NEVER_DEFERRED = frozenset(
    {"apply_patch", "edit", "exec", "ls", "process", "read", "write"}
    | {"sessions_yield", "view_image"}
)
# OpenClaw adds this tool per run, if the model accepts images, so a session's list omits it.
_IMAGE_TOOL = "view_image"
_NOT_IN_LEAN_SET = "The agent has the lean tool set. Change its `toolSet`."


class ToolKind(StrEnum):
    """Whether an entry is a tool or a skill."""

    TOOL = "tool"
    SKILL = "skill"


class ToolVisibility(StrEnum):
    """Whether a model always gets a tool, has to search for it, or cannot use it."""

    ENABLED = "enabled"
    ON_DEMAND = "on_demand"
    DISABLED = "disabled"


@dataclass(frozen=True)
class BuiltInTool:
    """One of the tools that Roost itself serves to agents, under the name that a model sees."""

    name: str
    description: str
    category: str


@dataclass(frozen=True)
class Tool:
    """A tool or a skill, with its visibility for one agent."""

    kind: ToolKind
    name: str
    description: str
    source: str
    visibility: ToolVisibility
    unavailable_reason: str | None
    when_on: ToolVisibility = ToolVisibility.ENABLED


async def tools_of(
    links: Links, built_in: Sequence[BuiltInTool], actor: Actor, agent: Agent
) -> list[Tool]:
    async def call(method: str, **params: object) -> Json:
        return await ask(links, actor, agent.instance_id, method, **params)

    catalog = _by_id(await call("tools.catalog", agentId=agent.gateway_id))
    # The gateway resolves tool policy only for a session, so create one that never gets a prompt.
    key = session_key(agent.gateway_id, "roost-inspection")
    await call("sessions.create", key=key, agentId=agent.gateway_id)
    usable = _by_id(await call("tools.effective", sessionKey=key))
    config = (await call("config.get"))["parsed"]
    policies = config["tools"], config["agents"]["entries"][agent.gateway_id]["tools"]
    # The gateway lists an MCP server's tools only once a run has connected to it.
    own = {tool.name: Json({"description": tool.description, "source": "mcp"}) for tool in built_in}
    for server in await servers_given_to(agent.instance_id):
        for offered in tools_of_server(server):
            described = Json({"description": offered.description, "source": "mcp"})
            own[name_for_model(server.name, offered.name)] = described
    catalog |= own
    for name in (_IMAGE_TOOL, *own):
        if name in catalog and all(_permits(policy, name) for policy in policies):
            usable[name] = catalog[name]
    search = config["tools"]["toolSearch"]
    defers = bool(search) and search["enabled"].value is not False
    disabled = agent.disabled_tools.splitlines()

    tools = []
    for name, tool in sorted((usable | catalog).items()):
        is_deferred = defers and name not in _NEVER_DEFERRED
        when_on = ToolVisibility.ON_DEMAND if is_deferred else ToolVisibility.ENABLED
        is_withheld = name not in usable and name not in disabled
        is_not_lean = agent.tool_set is ToolSet.LEAN and any(fnmatchcase(name, p) for p in NOT_LEAN)
        reason = _NOT_IN_LEAN_SET if is_not_lean else "The instance's config does not provide it."
        tools.append(
            Tool(
                ToolKind.TOOL,
                name,
                tool["description"].text(),
                tool["source"].text(),
                when_on if name in usable else ToolVisibility.DISABLED,
                reason if is_withheld else None,
                when_on,
            )
        )
    return tools


async def skills_of(links: Links, actor: Actor, agent: Agent) -> list[Tool]:
    reply = await ask(links, actor, agent.instance_id, "skills.status", agentId=agent.gateway_id)
    skills = {skill["name"].text(): skill for skill in reply["skills"]}
    return [
        Tool(
            ToolKind.SKILL,
            name,
            skill["description"].text(),
            skill["source"].text(),
            ToolVisibility.ENABLED
            if skill["eligible"] and not skill["blockedByAgentFilter"]
            else ToolVisibility.DISABLED,
            _why_unavailable(skill, agent),
        )
        for name, skill in sorted(skills.items())
        if _NAME.fullmatch(name)
    ]


def pick(tools: list[Tool], typed: str, kind: ToolKind) -> Tool:
    name = trim(typed).casefold()
    return found(next((tool for tool in tools if tool.name.casefold() == name), None), kind, "name")


def require_possible(tool: Tool, wanted: ToolVisibility) -> None:
    if wanted is ToolVisibility.DISABLED:
        return
    if tool.unavailable_reason:
        raise ConflictError(
            f"{tool.name} cannot be turned on for one agent. {tool.unavailable_reason}",
            reason="TOOL_UNAVAILABLE",
            field="name",
        )
    if wanted is not tool.when_on:
        cause = (
            "OpenClaw always lists a skill in the prompt and reads the rest of it on demand."
            if tool.kind is ToolKind.SKILL
            else "OpenClaw defers tools for a whole instance, by `tools.toolSearch` in its config, "
            "and never those for files and commands."
        )
        raise BadInputError(
            f"{tool.name} can be {tool.when_on.name} or DISABLED. {cause}",
            reason="VISIBILITY_NOT_SUPPORTED",
            field="visibility",
        )


def switch(agent: Agent, tool: Tool, among: list[Tool], *, on: bool) -> None:
    """Turn a tool or a skill on or off in the agent's row, without saving the row."""
    if tool.kind is ToolKind.TOOL:
        disabled = set(agent.disabled_tools.splitlines())
        disabled = disabled - {tool.name} if on else disabled | {tool.name}
        agent.disabled_tools = "\n".join(sorted(disabled))
        return
    # OpenClaw has only an allowlist for an agent's skills, so disabling one lists all the others.
    everything = {skill.name for skill in among}
    allowed = everything if agent.allowed_skills is None else set(agent.allowed_skills.splitlines())
    allowed = allowed | {tool.name} if on else allowed - {tool.name}
    agent.allowed_skills = None if allowed >= everything else "\n".join(sorted(allowed))


def _permits(policy: Json, name: str) -> bool:
    """Whether a policy's `allow` and `deny` patterns permit the tool."""
    allowed, denied = ([entry.value for entry in policy[key]] for key in ("allow", "deny"))

    def is_among(patterns: list[object]) -> bool:
        return any(fnmatchcase(name, str(pattern)) for pattern in patterns)

    return not is_among(denied) and (is_among(allowed) or not allowed)


def _by_id(reply: Json) -> dict[str, Json]:
    tools = {tool["id"].text(): tool for group in reply["groups"] for tool in group["tools"]}
    return {name: tool for name, tool in tools.items() if _NAME.fullmatch(name)}


def _why_unavailable(skill: Json, agent: Agent) -> str | None:
    if agent.tool_set is ToolSet.LEAN:
        return _NOT_IN_LEAN_SET
    allowed = agent.allowed_skills
    is_chosen = allowed is None or skill["name"].text() in allowed.splitlines()
    is_filtered = is_chosen and skill["blockedByAgentFilter"]
    if skill["disabled"] or skill["blockedByAllowlist"] or is_filtered:
        return "The instance's config withholds it."
    if skill["eligible"]:
        return None
    missing = skill["missing"]
    needs = ", ".join(need.text() for kind in missing.names() for need in missing[kind])
    return f"The instance lacks what it needs: {needs or 'OpenClaw does not say what'}."
