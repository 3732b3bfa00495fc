"""`openclaw.json`: Roost's defaults, the user's config over them, and Roost's own keys on top."""

import hashlib
import json
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from services.adapters.model_apis.vendors import KEY_VARIABLES
from services.adapters.openclaw.code_mode import limit_code_mode
from services.adapters.openclaw.model_access import (
    ModelSetup,
    gateway_variables,
    with_direct_providers,
    with_gateway_providers,
)
from services.adapters.openclaw.package import (
    OFFLINE_MODEL_VARIABLE,
    OPENCLAW_VERSION,
    PROXY_URL,
    TOOLS_PORT,
    TOOLS_VARIABLE,
)
from services.adapters.openclaw.plugins import CONFINEMENT_PLUGIN, config_for_plugin
from services.adapters.openclaw.secrets import PLACEHOLDER, extract_secrets
from services.adapters.openclaw.user_config import channels_in, parse_config
from services.common.loose_json import Json

Config = dict[str, Any]

# Set by the backend for the agent's process.
GATEWAY_TOKEN_VARIABLE = "OPENCLAW_GATEWAY_TOKEN"
WORKSPACE_VARIABLE = "OPENCLAW_WORKSPACE_DIR"

# The default model for a config that names none. The first key that the instance has decides.
DEFAULT_MODELS = {
    "ANTHROPIC_API_KEY": "anthropic/claude-sonnet-5",
    "OPENAI_API_KEY": "openai/gpt-6-sol",
}
OFFLINE_MODEL = "roost/offline"

_PROVIDER_PLUGINS = frozenset(
    {"anthropic", "github-copilot", "google", "huggingface", "litellm", "lmstudio", "minimax"}
    | {"nvidia", "ollama", "openai", "openrouter", "sglang", "together", "vllm", "xai"}
)
# The sections that OpenClaw reloads without a restart.
_HOT_SECTIONS = frozenset(
    {"agents", "approvals", "bindings", "channels", "cron", "hooks", "logging", "mcp", "messages"}
    | {"models", "plugins", "session", "skills", "talk", "tools", "tts", "ui"}
)
_CONFINEMENT = "roost-confinement"
_SHELL_TOOLS = ("exec", "process")
# Tools denied by default: they control the gateway or its machine, access other users' sessions, or
# wait for a user interface that is absent. A config enables one in `tools.allow` or `alsoAllow`.
_WITHHELD_TOOLS = (
    *("ask_user", "automations", "canvas", "code_execution", "computer", "conversations_list"),
    *("conversations_send", "conversations_turn", "dashboard", "gateway", "github_identity_status"),
    *("intent", "message", "mobile_ui", "nodes", "openclaw", "plugins", "portal", "screen"),
    *("secrets", "sessions", "show_widget", "skill_workshop", "terminal"),
    *("theme", "transcripts", "tts"),
)
_MEDIA_TOOLS = ("image_generate", "music_generate", "video_generate")  # the gateway carries none
MCP_IDLE_SECONDS = 600  # after which a session's connections to MCP servers are closed

# These defaults stop unprompted model calls and telemetry, and pin the settings whose OpenClaw
# default depends on the model's name or on the clock.
_DEFAULTS: Config = {
    "agents": {
        "defaults": {
            # A memory flush would copy one user's conversation into the shared memory files.
            "compaction": {"memoryFlush": {"enabled": False}},
            "heartbeat": {"every": "0m"},
            "subagents": {
                "archiveAfterMinutes": 7 * 24 * 60,  # Roost reads a result after an outage
                "maxSpawnDepth": 1,  # Roost cannot track nested sub-agents
            },
            "utilityModel": "",  # or a small model summarizes each turn, unmetered
        }
    },
    "browser": {"enabled": False},
    "mcp": {"sessionIdleTtlMs": MCP_IDLE_SECONDS * 1000},
    "memory": {"search": {"provider": "none"}},
    "models": {"catalogRefresh": {"enabled": False}},
    "plugins": {"entries": {"memory-core": {"config": {"dreaming": {"enabled": False}}}}},
    # OpenClaw's maintenance closes sessions idle for 30 days, and can deadlock with a run's start.
    "session": {"maintenance": {"mode": "warn"}},
    "skills": {"workshop": {"autonomous": {"mode": "off"}}},
    "telemetry": {"enabled": False},
    "tools": {
        "codeMode": False,
        # Otherwise a background command's exit starts a run that no client sees.
        "exec": {"notifyOnExit": False},
        "sessions": {"visibility": "tree"},
        "toolSearch": False,
    },
}
_OWNED: Config = {
    "agents": {
        "defaults": {"modelSelectionScope": "session", "workspace": f"${{{WORKSPACE_VARIABLE}}}"}
    },
    "discovery": {"mdns": {"mode": "off"}},
    "logging": {"consoleStyle": "json", "file": "${OPENCLAW_STATE_DIR}/gateway.log"},
    "update": {"checkOnStart": False},
}
_GATEWAY: Config = {
    "mode": "local",
    "bind": "loopback",
    "auth": {"mode": "token", "token": f"${{{GATEWAY_TOKEN_VARIABLE}}}"},
    "controlUi": {"enabled": False},
}
_OFFLINE_PROVIDER: Config = {
    "api": "openai-completions",
    "baseUrl": f"${{{OFFLINE_MODEL_VARIABLE}}}",
    "apiKey": f"${{{OFFLINE_MODEL_VARIABLE}}}",  # any value is accepted
    "models": [
        {
            "id": "offline",
            "name": "Roost's scripted offline model",
            "reasoning": True,
            "input": ["text"],
            "contextWindow": 1_000_000,
            "maxTokens": 4096,
        }
    ],
}


@dataclass(frozen=True)
class RenderedConfig:
    """The final `openclaw.json` of an instance, and what was derived while rendering it."""

    text: str
    stamp: str  # a digest that shows whether a running gateway has loaded this config
    secrets: dict[str, str]  # the secrets moved out of the text, by variable name
    gateway_variables: dict[str, str]  # whose values hold placeholders
    fixed_at_start: Config  # the sections whose change needs a restart
    needed_credentials: list[str]
    is_confined: bool  # runs on the server's own machine, with a restricted shell
    has_channels: bool  # which work only while the agent runs

    def needs_restart_after(self, old: "RenderedConfig") -> bool:
        return (self.fixed_at_start, self.secrets, self.gateway_variables) != (
            old.fixed_at_start,
            old.secrets,
            old.gateway_variables,
        )


def render_config(
    user_text: str,
    credential_keys: Collection[str],
    *,
    shares_host: bool,
    has_offline_model: bool = False,  # which one that shares the host always has
    uses_proxy: bool = False,
    version: str = OPENCLAW_VERSION,
    overlay: Config | None = None,  # the config for the instance's agents and channels
    unrestricted_agents: Collection[str] = (),  # not restricted by their roles or tools
    models: ModelSetup | None = None,
    mcp_servers: Config | None = None,  # by name; each replaces one of the user's
) -> RenderedConfig:
    models = models or ModelSetup()
    config = merge(merge(_DEFAULTS, parse_config(user_text)), overlay or {})
    # Default `reset` only as a whole, since a user's own section may imply a mode that merging
    # would override.
    if not Json(config)["session"]["reset"]:
        config = merge(config, {"session": {"reset": {"mode": "none"}}})
    choice = _model_choice(Json(config), credential_keys, models, shares_host or has_offline_model)
    needed = _needed_credentials(merge(config, choice), models)
    variables: dict[str, str] = {}
    if models.uses_gateway:
        config = with_gateway_providers(config, models, shares_host=shares_host)
        variables = gateway_variables(models, credential_keys, shares_host=shares_host)
    else:
        config = with_direct_providers(config, models)
    config = merge(config, choice)
    config = merge(config, _tool_policy(Json(config)["tools"], shares_host, models.uses_gateway))
    is_confined = shares_host and _shell_mode(Json(config)["tools"]) != "full"
    config = limit_code_mode(config, () if is_confined else unrestricted_agents)
    if shares_host:
        config = merge(config, config_for_plugin(Json(config), _CONFINEMENT, CONFINEMENT_PLUGIN))
    config = merge(config, {"plugins": {"allow": _plugins(Json(config), credential_keys, models)}})
    config = merge(_runtime_choice(Json(config)), config)
    if uses_proxy:
        config["proxy"] = {"proxyUrl": PROXY_URL}
        # It would send the offline model's calls there too. The proxy's variables remain.
        if version == "2026.9.5" and Json(choice)["models"]:
            del config["proxy"]
    config, secrets = extract_secrets(merge(config, _OWNED) | {"gateway": {}})
    config = merge(config, {"mcp": {"servers": {"roost": tool_server(shares_host)}}})
    config["mcp"]["servers"] |= mcp_servers or {}
    config["gateway"] = _GATEWAY
    # Store the stamp in `ui.seamColor`: it is free-form, and unused as OpenClaw's own UI is off.
    stamp = f"#{hashlib.sha256(json.dumps(config).encode()).hexdigest()[:6]}"
    text = json.dumps(merge(config, {"ui": {"seamColor": stamp}}), indent=1) + "\n"
    fixed = {key: value for key, value in config.items() if key not in _HOT_SECTIONS}
    channels = (Json(config)["channels"][name] for name in channels_in(Json(config)))
    has_channels = any(channel["enabled"].value is not False for channel in channels)
    return RenderedConfig(text, stamp, secrets, variables, fixed, needed, is_confined, has_channels)


def stamp_of(config: Json) -> str:
    return config["ui"]["seamColor"].text()


def ignored_paths(config: Config, owned: Config | None = None) -> list[str]:
    """List the paths in a user's config that Roost overrides."""
    owned = owned or _OWNED | {"gateway": None, "ui": {"seamColor": None}}
    paths: list[str] = []
    for key in config.keys() & owned.keys():
        if isinstance(config[key], dict) and isinstance(owned[key], dict):
            paths += (f"{key}.{path}" for path in ignored_paths(config[key], owned[key]))
        else:
            paths.append(key)
    return sorted(paths)


def _needed_credentials(config: Config, models: ModelSetup) -> list[str]:
    names = set(PLACEHOLDER.findall(json.dumps(merge(config, _OWNED) | {"gateway": {}})))
    model = Json(config)["agents"]["defaults"]["model"]
    # With no model at all, any provider's key would do.
    provider = (model.text() or model["primary"].text() or "anthropic").partition("/")[0]
    key = f"{provider.upper()}_API_KEY"
    route, entry = models.routes.get(provider), Json(config)["models"]["providers"][provider]
    if key in DEFAULT_MODELS and not (entry["apiKey"] or (route and route.key)):
        names.add(key)
    names -= {*Json(config)["env"].names(), *Json(config)["env"]["vars"].names(), "HOME", "PATH"}
    return sorted(name for name in names if not name.startswith(("ROOST_", "OPENCLAW_")))


def merge(base: Config, over: Config) -> Config:
    merged = dict(base)
    for key, value in over.items():
        both_are_objects = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = merge(base[key], value) if both_are_objects else value
    return merged


def _model_choice(
    config: Json, credential_keys: Collection[str], models: ModelSetup, has_offline_model: bool
) -> Config:
    chosen = config["agents"]["defaults"]["model"]
    if chosen.text() or chosen["primary"]:
        return {}
    providers = config["models"]["providers"]
    candidates = [
        f"{name}/{model['id'].text()}"
        for name in providers.names()
        for model in providers[name]["models"]
    ] + [model for key, model in DEFAULT_MODELS.items() if key in credential_keys]
    if candidates := candidates or models.default_models:
        return {"agents": {"defaults": {"model": {"primary": candidates[0]}}}}
    if has_offline_model:
        return {
            "agents": {"defaults": {"model": {"primary": OFFLINE_MODEL}}},
            "models": {"providers": {"roost": _OFFLINE_PROVIDER}},
        }
    return {}


def _runtime_choice(config: Json) -> Config:
    """Run OpenAI's models in OpenClaw's runtime, not Codex with its own tools and approvals."""
    plugins = {name.text() for name in config["plugins"]["allow"]}
    if "openai" not in plugins or "codex" in plugins:
        return {}
    return {"models": {"providers": {"openai": {"agentRuntime": {"id": "openclaw"}}}}}


def tools_url(shares_host: bool) -> str:
    return f"${{{TOOLS_VARIABLE}}}" if shares_host else f"http://127.0.0.1:{TOOLS_PORT}/mcp"


def tool_server(shares_host: bool) -> Config:
    url = tools_url(shares_host)
    return {"url": url, "transport": "streamable-http", "requestTimeoutMs": 300_000}


def _shell_mode(tools: Json) -> str:
    return tools["exec"]["mode"].text() or tools["exec"]["security"].text()


def _tool_policy(tools: Json, shares_host: bool, uses_gateway: bool) -> Config:
    named = {tool.text() for key in ("allow", "alsoAllow") for tool in tools[key]}
    unusable = _MEDIA_TOOLS if uses_gateway else ()
    withheld = [tool for tool in (*_WITHHELD_TOOLS, *unusable) if tool not in named]
    if _shell_mode(tools) == "deny":
        withheld += _SHELL_TOOLS  # or a session that asks for approval could be given it
    policy: Config = {"deny": [tool.value for tool in tools["deny"]] + withheld}
    if shares_host:
        policy["fs"] = {"workspaceOnly": True}
        if not (_shell_mode(tools) or tools["exec"]["ask"]):
            policy["exec"] = {"mode": "ask", "safeBins": []}
    return {"tools": policy}


def _plugins(config: Json, credential_keys: Collection[str], setup: ModelSetup) -> list[str]:
    """List the plugins in use. Each other one would cost start-up time and add tools."""
    model = config["agents"]["defaults"]["model"]
    models = [model, model["primary"], *model["fallbacks"]]
    providers = {
        *config["models"]["providers"].names(),
        *(name.text().partition("/")[0] for name in models),
        *(KEY_VARIABLES.get(key, key.removesuffix("_API_KEY").lower()) for key in credential_keys),
    }
    plugins = config["plugins"]
    named = {*plugins["entries"].names(), *(name.text() for name in plugins["allow"])}
    return sorted(
        named | setup.plugins | (set() if setup.uses_gateway else providers & _PROVIDER_PLUGINS)
    )
