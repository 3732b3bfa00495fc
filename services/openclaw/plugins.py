"""Roost's own plugins for OpenClaw, each a folder beside this file."""

from pathlib import Path

from services.files import write_private

_FOLDER = "roost-plugins"  # in OpenClaw's state folder

CONFINEMENT_PLUGIN = f"${{OPENCLAW_STATE_DIR}}/{_FOLDER}/confinement"
CONFINEMENT_METHOD = "roost.confinement"  # which a gateway lists once it has loaded that
RELAY_PLUGIN = f"${{OPENCLAW_STATE_DIR}}/{_FOLDER}/relay"
RELAY_PLUGIN_IN_IMAGE = "/opt/agent/relay"


def copy_plugins(state_dir: Path) -> None:
    """OpenClaw goes on without a plugin whose files are hard links, which is how uv installs."""
    for name in ("confinement", "relay"):
        copy = state_dir / _FOLDER / name
        for folder in (copy.parent, copy):
            folder.mkdir(mode=0o700, exist_ok=True)
        for file in Path(__file__).with_name(name).iterdir():
            write_private(copy / file.name, file.read_text(encoding="utf-8"))
