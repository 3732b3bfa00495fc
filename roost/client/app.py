"""What all the client's commands share: how they report a failure, and how a group lists."""

import io
import os
import sys
from collections.abc import Callable
from typing import Any, TypeVar

import typer
from typer.core import TyperCommand, TyperGroup

from roost.client.output import CommandError, ExitCode, note
from roost.client.wording import running_command

Function = TypeVar("Function", bound=Callable[..., Any])


class ClientApp(typer.Typer):
    """The commands of one module. With a name, they are a group such as `roost users`."""

    def __init__(self, name: str = "", summary: str = "") -> None:
        super().__init__(name=name, help=summary, cls=_Group)

    def command(self, name: str | None = None, **options: Any) -> Callable[[Function], Function]:
        return super().command(name, cls=_Command, **options)


class _Command(TyperCommand):
    """Turns a failure into a message and an exit code."""

    def invoke(self, ctx: Any) -> Any:
        running_command.set(ctx)
        if isinstance(sys.stdout, io.TextIOWrapper):  # whose encoding may lack an agent's letters
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            return super().invoke(ctx)
        except CommandError as error:
            note(str(error), colour="red")
            raise typer.Exit(error.exit_code) from None
        except KeyboardInterrupt:
            raise typer.Exit(ExitCode.INTERRUPTED) from None
        except BrokenPipeError:  # as with `| head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise typer.Exit from None
        except OSError as error:  # of a local file, since the network's are command errors
            place = f"{error.filename}: " if error.filename else ""
            note(f"{place}{error.strerror or error}.", colour="red")
            raise typer.Exit(ExitCode.FAILED) from None


class _Group(TyperGroup):
    """Runs its `list` command, with that command's options, unless another one is named."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        if listing := self.commands.get("list"):
            self.params, self.invoke_without_command = listing.params, True
        else:
            self.no_args_is_help = True

    def invoke(self, ctx: Any) -> Any:
        self.callback = lambda **_: self._before_command(ctx)
        return super().invoke(ctx)

    def _before_command(self, ctx: Any) -> None:
        if ctx.invoked_subcommand is None:
            self.commands["list"].invoke(ctx)
            return
        # Options that came before the command's name are handed on to it.
        given = [option for option in self.params if ctx.params.get(option.name)]
        known = {option.name for option in self.commands[ctx.invoked_subcommand].params}
        for option in given:
            if option.name not in known:
                ctx.fail(f"{ctx.invoked_subcommand} has no option {option.opts[0]}.")
        ctx.default_map = {ctx.invoked_subcommand: {o.name: ctx.params[o.name] for o in given}}
