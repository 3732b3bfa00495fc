"""The list of the client's commands. Only the module of the one that is run gets imported."""

from collections.abc import Iterator, MutableMapping
from importlib import import_module
from typing import Any

from typer.core import TyperGroup
from typer.main import get_group

# Each command's module, under its heading in `roost --help`.
MODULES = {
    "Signing in": {"login": "account", "logout": "account", "status": "account"},
    "Instances": {
        "instances": "instances",
        "import": "importing",
        "logs": "logs",
        "shell": "shell",
        "cp": "copying",
        "config": "config",
        "skills": "skills",
        "snapshots": "snapshots",
    },
    "Work": {
        "chat": "chat",
        "sessions": "sessions",
        "approvals": "approvals",
        "tasks": "tasks",
        "schedules": "schedules",
    },
    "Workspace": {
        "providers": "providers",
        "credentials": "credentials",
        "users": "users",
        "tokens": "tokens",
    },
    "Everything else": {"api": "any_operation"},
}


class RootGroup(TyperGroup):
    """The `roost` command, with the client's commands after those that were registered on it."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        for command in self.commands.values():
            command.rich_help_panel = "On the server's machine"  # type: ignore[attr-defined]
        self.commands = _LazyCommands(dict(self.commands))

    def list_commands(self, ctx: Any) -> list[str]:
        return list(self.commands)


class _LazyCommands(MutableMapping[str, Any]):
    def __init__(self, loaded: dict[str, Any]) -> None:
        self._headings = {name: heading for heading, names in MODULES.items() for name in names}
        self._commands: dict[str, Any] = loaded | dict.fromkeys(self._headings)

    def __getitem__(self, name: str) -> Any:
        if self._commands[name] is None:
            heading = self._headings[name]
            app = import_module(f"roost.client.commands.{MODULES[heading][name]}").app
            group = get_group(app)
            self._commands[name] = group if group.name == name else group.commands[name]
            self._commands[name].rich_help_panel = heading
        return self._commands[name]

    def __setitem__(self, name: str, command: Any) -> None:
        self._commands[name] = command

    def __delitem__(self, name: str) -> None:
        del self._commands[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._commands)

    def __len__(self) -> int:
        return len(self._commands)
