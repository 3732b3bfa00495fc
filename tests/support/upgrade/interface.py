"""Lists the names that programs rely on. Run as a script, it prints those of the release."""

import json
import re
from pathlib import Path
from unittest.mock import MagicMock

from typer.main import get_command

import roost
from roost.cli import app
from roost.settings import Settings


def commands(command=None, path="roost"):
    """Each command, alone and with each of its flags and the place of each of its arguments."""
    command = command or get_command(app)
    names = [path]
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    names += [f"{path} <argument {place}>" for place, _ in enumerate(arguments, 1)]
    for option in command.params:
        if option not in arguments:
            names += [f"{path} {flag}" for flag in (*option.opts, *option.secondary_opts)]
    for name, subcommand in getattr(command, "commands", {}).items():
        names += commands(subcommand, f"{path} {name}")
    return names


def settings():
    """The variables of the server, and those that the command line's client reads."""
    names = []
    for name, field in Settings.model_fields.items():
        alias = field.validation_alias or f"{Settings.model_config['env_prefix']}{name}"
        names += [choice.upper() for choice in getattr(alias, "choices", [alias])]
    for file in Path(roost.__file__).parent.rglob("*.py"):
        names += re.findall(r'(?:getenv|environ\.get)\("(ROOST_\w+)"', file.read_text())
    return names


def _released_routes():
    """Only for the release, whose modules these are. Today's routes are tried on a server."""
    from roost.http.app import build_app

    routes = build_app(
        MagicMock(limits=Settings()), Settings(), MagicMock(), MagicMock()
    )._app.routes
    return [
        (method, route.path)
        for route in routes
        for method in sorted(getattr(route, "methods", ["WEBSOCKET"]) or ["GET"])
    ]


if __name__ == "__main__":
    found = {"commands": commands(), "settings": settings(), "routes": _released_routes()}
    print(json.dumps(found | {"package": roost.__file__}))
