"""Renders an instance's agents into OpenClaw's config."""

from models import Agent
from models.agents import DEFAULT_ROLE, MAIN_AGENT, ToolSet
from services.adapters.openclaw.config import WORKSPACE_VARIABLE, Config
from services.adapters.openclaw.user_config import bindings_to
from services.common.loose_json import Json

_ALWAYS_FULL_ROLES = frozenset({DEFAULT_ROLE, "coder"})  # a workspace's own roles can be changed
# What the lean set leaves out. The tools of a config's own plugins and MCP servers stay.
NOT_LEAN = (
    *("agents_*", "apply_patch", "*_goal", "memory_*", "pdf", "process", "progress_card"),
    *("roost__*", "session_status", "sessions_*", "subagents", "view_image", "*_generate"),
)


def workspace_of(agent: Agent) -> str:
    """Return the agent's own folder, relative to the instance's workspace."""
    return "." if agent.gateway_id == MAIN_AGENT else f"agents/{agent.gateway_id}"


def is_unrestricted(agent: Agent) -> bool:
    """Whether it has all its tools, and works only in roles whose access is always full."""
    return bool(
        agent.allowed_roles
        and not agent.disabled_tools
        and agent.tool_set is ToolSet.FULL
        and _ALWAYS_FULL_ROLES.issuperset(agent.allowed_roles.splitlines())
    )


def config_for_agents(agents: list[Agent], user_config: Config | None) -> Config:
    """Build the agents' overlay for the user's config.

    A list in the overlay replaces the user's, so it includes the user's restrictions.
    """
    config = Json(user_config)
    entries = {agent.gateway_id: _entry(agent, config["agents"]) for agent in agents}
    if len({*entries, *config["agents"]["entries"].names()}) <= 1:
        return {"agents": {"entries": entries}} if any(entries.values()) else {}

    # With several agents OpenClaw has no default, so give `main` what it had as the only agent.
    overlay: Config = {"agents": {"ownership": "explicit", "entries": entries}}
    entries[MAIN_AGENT]["workspace"] = f"${{{WORKSPACE_VARIABLE}}}"
    if not config["agents"]["defaults"]["systemAgent"]:
        overlay["agents"]["defaults"] = {"systemAgent": {"agentId": MAIN_AGENT}}
    if bindings := bindings_to(MAIN_AGENT, config):
        overlay["bindings"] = [binding.value for binding in config["bindings"]] + bindings
    return overlay


def _entry(agent: Agent, agents: Json) -> Config:
    own, defaults = agents["entries"][agent.gateway_id], agents["defaults"]
    entry: Config = {}
    if agent.gateway_id != MAIN_AGENT:
        entry["workspace"] = f"${{{WORKSPACE_VARIABLE}}}/{workspace_of(agent)}"
    # Set no model under a policy: OpenClaw checks a run's model against it, but not an entry's.
    if agent.model and not (own["modelPolicy"] or defaults["modelPolicy"]):
        entry["model"] = {"primary": agent.model}
        # Copy the default fallbacks, since an entry's model does not inherit them.
        if (fallbacks := defaults["model"]["fallbacks"]) and "fallbacks" not in own[
            "model"
        ].names():
            entry["model"]["fallbacks"] = fallbacks.value
    is_lean = agent.tool_set is ToolSet.LEAN
    if disabled := [*agent.disabled_tools.splitlines(), *(NOT_LEAN if is_lean else ())]:
        entry["tools"] = {"deny": [tool.value for tool in own["tools"]["deny"]] + disabled}
    if is_lean:
        entry["skills"] = []
    elif agent.allowed_skills is not None:
        limit = (own if "skills" in own.names() else defaults)["skills"].value
        entry["skills"] = [
            skill
            for skill in agent.allowed_skills.splitlines()
            if not isinstance(limit, list) or skill in limit
        ]
    return entry
