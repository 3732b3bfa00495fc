"""The agents of an instance, as OpenClaw's config has them."""

from models import Agent
from models.agents import MAIN_AGENT
from services.loose_json import Json
from services.openclaw.config import WORKSPACE_VARIABLE, Config

_NOT_CHANNELS = ("defaults", "modelByChannel")


def workspace_of(agent: Agent) -> str:
    """The agent's own folder, from the instance's workspace."""
    return "." if agent.gateway_id == MAIN_AGENT else f"agents/{agent.gateway_id}"


async def config_for_agents(instance_id: str, user_config: Config | None = None) -> Config:
    """Laid over the user's config."""
    return overlay_for(await Agent.filter(instance_id=instance_id).order_by("id"), user_config)


def overlay_for(agents: list[Agent], user_config: Config | None) -> Config:
    """A list here replaces the user's, so each takes in the limits that the user's had."""
    config = Json(user_config)
    entries = {agent.gateway_id: _entry(agent, config["agents"]) for agent in agents}
    if len({*entries, *config["agents"]["entries"].names()}) <= 1:
        return {"agents": {"entries": entries}} if any(entries.values()) else {}

    # Among several agents OpenClaw assumes none, so `main` is given what it had when alone.
    overlay: Config = {"agents": {"ownership": "explicit", "entries": entries}}
    entries[MAIN_AGENT]["workspace"] = f"${{{WORKSPACE_VARIABLE}}}"
    if not config["agents"]["defaults"]["systemAgent"]:
        overlay["agents"]["defaults"] = {"systemAgent": {"agentId": MAIN_AGENT}}
    if channels := [name for name in config["channels"].names() if name not in _NOT_CHANNELS]:
        overlay["bindings"] = [binding.value for binding in config["bindings"]] + [
            {"agentId": MAIN_AGENT, "match": {"channel": name, "accountId": "*"}}
            for name in channels
        ]
    return overlay


def _entry(agent: Agent, agents: Json) -> Config:
    own, defaults = agents["entries"][agent.gateway_id], agents["defaults"]
    entry: Config = {}
    if agent.gateway_id != MAIN_AGENT:
        entry["workspace"] = f"${{{WORKSPACE_VARIABLE}}}/{workspace_of(agent)}"
    # OpenClaw holds the model of a run to its policy, but trusts the one in an entry.
    if agent.model and not (own["modelPolicy"] or defaults["modelPolicy"]):
        entry["model"] = {"primary": agent.model}
    if agent.disabled_tools:
        denied = [tool.value for tool in own["tools"]["deny"]]
        entry["tools"] = {"deny": denied + agent.disabled_tools.splitlines()}
    if agent.allowed_skills is not None:
        limit = (own if "skills" in own.names() else defaults)["skills"].value
        entry["skills"] = [
            skill
            for skill in agent.allowed_skills.splitlines()
            if not isinstance(limit, list) or skill in limit
        ]
    return entry
