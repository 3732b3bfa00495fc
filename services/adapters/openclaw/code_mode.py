"""Keeps Code Mode off for every agent that is restricted in any way.

In Code Mode, `exec` runs JavaScript in the gateway's process, bypassing approvals, roles and tool
policy. OpenClaw has no per-session switch, so it is decided for a whole agent.
"""

from collections.abc import Collection
from copy import deepcopy
from typing import Any

from services.common.loose_json import Json

CODE_MODE_RULE = (
    "Code Mode stays off for an agent unless its commands need no approval, it has all its tools, "
    "and its `allowedRoles` name only orchestrator or coder."
)
_MAIN = "main"


def limit_code_mode(config: dict[str, Any], unrestricted_agents: Collection[str]) -> dict[str, Any]:
    """Copy the config, and turn Code Mode off for the agents that may not have it.

    An agent may have it only if it is in `unrestricted_agents` and can use its shell without
    approval.
    """
    config = deepcopy(config)
    root, agents = Json(config), Json(config)["agents"]
    if not asks_for_code_mode(root):
        return config
    entries = {name: agents["entries"][name] for name in agents["entries"].names()}
    allowed = {
        name
        for name, entry in (entries or {_MAIN: Json()}).items()
        if name in unrestricted_agents and all(map(_has_unrestricted_shell, (root, entry)))
    }
    restricted = [entry for name, entry in entries.items() if name not in allowed]
    for section in restricted if allowed else (*restricted, root):
        _switch_off(section)
    if not allowed:
        _switch_off_for_models(agents["defaults"])
    return config


def asks_for_code_mode(config: Json) -> bool:
    agents = config["agents"]
    entries = [agents["entries"][name] for name in agents["entries"].names()]
    switches = [section["tools"]["codeMode"] for section in (config, *entries)] + [
        section["models"][name]["codeMode"]
        for section in (agents["defaults"], *entries)
        for name in section["models"].names()
    ]
    return any(switch["enabled"] if switch.names() else switch for switch in switches)


def _has_unrestricted_shell(section: Json) -> bool:
    tools, shell = section["tools"], section["tools"]["exec"]
    is_denied = any(tool.value in ("exec", "bash", "group:runtime", "*") for tool in tools["deny"])
    return (
        not is_denied
        and shell["mode"].value in (None, "full")
        and shell["security"].value in (None, "full")
        and shell["ask"].value in (None, "off")
    )


def _switch_off(section: Json) -> None:
    if isinstance(section.value, dict):
        tools = section.value.setdefault("tools", {})
        if isinstance(tools, dict):
            tools["codeMode"] = False
    _switch_off_for_models(section)


def _switch_off_for_models(section: Json) -> None:
    for name in section["models"].names():
        if isinstance(settings := section["models"][name].value, dict):
            settings.pop("codeMode", None)
