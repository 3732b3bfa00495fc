"""Makes a config from another machine fit to run here: without its keys, paths and channels."""

import re
from collections.abc import Mapping

from pydantic.alias_generators import to_snake

from services.adapters.openclaw.config import Config
from services.adapters.openclaw.secrets import Path, has_secret_name, rewrite_strings
from services.adapters.openclaw.user_config import channels_in
from services.common.loose_json import Json

SHORTEST_KEY = 8

# What belongs to the former machine, and why it is left behind.
_LEFT_BEHIND = {
    "gateway": "Roost runs the gateway itself, with a token of its own.",
    "auth": "Its keys become credentials. A subscription's login cannot be brought along.",
    "meta": "It is about the former installation.",
    "wizard": "It is about the former installation.",
    "agents.defaults.workspace": "The files are in the instance's workspace now.",
    "agents.entries.*.workspace": "The agent's files are in the instance's workspace now.",
    "agents.entries.*.agentDir": "The agent begins with a new state.",
    "plugins.installs": "Plugins are not imported.",
    "plugins.load": "Plugins are not imported.",
    "session.store": "The agent begins with a new state.",
    "skills.load.extraDirs": "Upload those skills to the workspace, or copy them in.",
}
_DISABLED = (
    "This channel is off, so that two bots do not share its token. Once the former one is stopped, "
    "set `enabled` to true, or make a channel of it with `createChannel`."
)
# OpenClaw turns a channel on when it finds its token in the environment.
_CHANNEL_VARIABLE = re.compile("(DISCORD|MATTERMOST|SLACK|TELEGRAM|ZALO)_BOT_TOKEN")
_NOT_SECRETS = ("mainKey", "sessionKey", "defaultSessionKey", "publicKey")
_GENERIC = ("channels", "accounts", "config", "entries", "headers", "env", "providers", "servers")
_SECTIONS = ("mcp", "models", "plugins", "skills", "tools")


class ImportedConfig:
    """`config` is what remains, `keys` are its credentials, and `notes` say what was done where."""

    def __init__(self, config: Config, keys: Mapping[str, str]) -> None:
        self.keys = dict(keys)
        self.notes: list[tuple[str, str]] = []
        for pattern, reason in _LEFT_BEHIND.items():
            self._remove(config, pattern.split("."), (), reason)
        self._take_variables(config)
        self.config: Config = rewrite_strings(config, self._take_key)
        self._disable_channels()

    def _remove(self, section: object, pattern: list[str], path: Path, reason: str) -> None:
        if not isinstance(section, dict):
            return
        first, *rest = pattern
        for name in [name for name in section if first in (name, "*")]:
            if rest:
                self._remove(section[name], rest, (*path, name), reason)
            else:
                del section[name]
                self.notes.append((".".join((*path, name)), f"This is left out. {reason}"))

    def _take_variables(self, config: Config) -> None:
        """As in OpenClaw, a variable from a `.env` file wins over the config's."""
        if not isinstance(section := config.get("env"), dict):
            return
        for variables in (section, Json(section)["vars"].value):
            for name in Json(variables).names():
                if isinstance(variables, dict) and isinstance(variables[name], str):
                    value = variables.pop(name)
                    if "${" not in value:
                        self.keys.setdefault(name, value)
                    self.notes.append((f"env.{name}", f"This is read from the credential {name}."))

    def _take_key(self, path: Path, text: str) -> str:
        is_variable = "${" in text or re.fullmatch("[A-Z][A-Z0-9]*(_[A-Z0-9]+)+", text)
        if not has_secret_name(path) or path[-1] in _NOT_SECRETS:
            return text
        if is_variable or len(text) < SHORTEST_KEY:
            return text
        name = wanted = _variable_for(path)
        number = 1
        while self.keys.setdefault(name, text) != text:
            number += 1
            name = f"IMPORTED_{number}_{wanted}"
        self.notes.append((".".join(path), f"This becomes the credential {name}."))
        return f"${{{name}}}"

    def _disable_channels(self) -> None:
        by_token = (_CHANNEL_VARIABLE.fullmatch(key) for key in self.keys)
        names = {*channels_in(Json(self.config)), *(m[1].lower() for m in by_token if m)}
        channels = self.config.setdefault("channels", {}) if names else None
        for name in sorted(names) if isinstance(channels, dict) else ():
            channel = self.config["channels"].setdefault(name, {})
            if isinstance(channel, dict) and channel.get("enabled") is not False:
                channel["enabled"] = False
                self.notes.append((f"channels.{name}", _DISABLED))


def _variable_for(path: Path) -> str:
    """Name a credential by its path, so `models.providers.acme.apiKey` is ACME_API_KEY."""
    parts = [part for part in path[path[0] in _SECTIONS :] if part not in _GENERIC]
    name = re.sub("[^A-Z0-9]+", "_", "_".join(map(to_snake, parts[-3:])).upper()).strip("_")[-100:]
    return name if re.match("(?!ROOST|OPENCLAW|NODE|PYTHON)[A-Z]", name) else f"IMPORTED_{name}"
