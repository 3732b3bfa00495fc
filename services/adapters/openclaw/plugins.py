"""Roost's own plugins for OpenClaw, each a folder beside this file."""

from functools import cache
from pathlib import Path
from typing import Any

from services.common.loose_json import Json
from services.common.private_files import write_private

PLUGINS_FOLDER = "roost-plugins"  # in OpenClaw's state folder
_PLUGINS = ("companion", "confinement", "relay")

CONFINEMENT_PLUGIN = f"${{OPENCLAW_STATE_DIR}}/{PLUGINS_FOLDER}/confinement"
CONFINEMENT_METHOD = "roost.confinement"  # a gateway lists it once that plugin is loaded
RELAY_PLUGIN = f"${{OPENCLAW_STATE_DIR}}/{PLUGINS_FOLDER}/relay"
RELAY_PLUGIN_IN_IMAGE = "/opt/agent/relay"
_COMPANION_PLUGIN = f"${{OPENCLAW_STATE_DIR}}/{PLUGINS_FOLDER}/companion"
# In a pod the companion plugin is mounted from a volume, so that it does not depend on the image.
# It has a subfolder, since OpenClaw loads nothing from a volume's root, which is world-writable.
PLUGINS_VOLUME = "/etc/roost/plugins"
_COMPANION_PLUGIN_IN_POD = f"{PLUGINS_VOLUME}/companion"


@cache
def files_of_plugin(name: str) -> dict[str, str]:
    files = sorted(Path(__file__).with_name(name).iterdir())
    return {file.name: file.read_text(encoding="utf-8") for file in files}


def copy_plugins(state_dir: Path) -> None:
    """Copy Roost's plugins into an instance's state folder.

    They cannot be loaded in place: uv installs files as hard links, and OpenClaw skips such a
    plugin.
    """
    for name in _PLUGINS:
        copy = state_dir / PLUGINS_FOLDER / name
        for folder in (copy.parent, copy):
            folder.mkdir(mode=0o700, exist_ok=True)
        for file_name, text in files_of_plugin(name).items():
            write_private(copy / file_name, text)


def config_for_plugin(config: Json, plugin_id: str, path: str, **entry: object) -> dict[str, Any]:
    """Build the overlay that loads one of Roost's plugins, even if the config disables it."""
    plugins = config["plugins"]
    own: dict[str, Any] = {
        "enabled": True,
        "load": {"paths": [*(each.value for each in plugins["load"]["paths"]), path]},
        "entries": {plugin_id: {"enabled": True, **entry}},
    }
    if plugins["deny"]:
        own["deny"] = [
            name.value for name in plugins["deny"] if name.text().strip().lower() != plugin_id
        ]
    return {"plugins": own}


def config_for_companion(config: Json, *, shares_host: bool) -> dict[str, Any]:
    path = _COMPANION_PLUGIN if shares_host else _COMPANION_PLUGIN_IN_POD
    hooks = {"allowConversationAccess": True, "allowPromptInjection": True}
    return config_for_plugin(config, "roost-companion", path, hooks=hooks)
