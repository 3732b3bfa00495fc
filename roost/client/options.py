"""The arguments and options that many commands share."""

from contextlib import suppress
from enum import StrEnum
from typing import Annotated

import typer

from roost.client.api import Api
from roost.client.output import CommandError

COMPLETION_TIMEOUT_SECONDS = 5


def complete_instance(incomplete: str) -> list[str]:
    with suppress(CommandError):
        listed = Api(timeout=COMPLETION_TIMEOUT_SECONDS).nodes("instances", "name")
        return [each["name"] for each in listed if each["name"].startswith(incomplete)]
    return []


def enum_value(choice: StrEnum | None) -> str | None:
    """The API's spelling of an option's choice."""
    return choice.name if choice else None


AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, one value a line.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")]
Force = Annotated[bool, typer.Option("--force", "-f", help="Replace a file that exists.")]
Wait = Annotated[bool, typer.Option(help="Show its progress until it is done.")]
Workspace = Annotated[
    str | None, typer.Option(help="The workspace's name or id, if you have several.")
]
Instance = Annotated[
    str, typer.Argument(help="The instance's name or id.", autocompletion=complete_instance)
]
OnInstance = Annotated[
    str | None, typer.Option(help="Only those of this instance.", autocompletion=complete_instance)
]
