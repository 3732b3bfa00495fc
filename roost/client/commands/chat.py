"""`roost chat`: sends prompts to an agent, and prints its turns as they stream."""

import re
import shlex
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from roost.client.api import Api
from roost.client.app import ClientApp
from roost.client.conversation import ANY_STATUS, SESSION, Conversation, compact
from roost.client.inputs import STANDARD_INPUT, read_text
from roost.client.lookup import find_instance, is_id
from roost.client.options import AsJson, Instance
from roost.client.output import CommandError, ExitCode, note

app = ClientApp()

HELP = """\
/new        Begin a new session
/compact    Have the agent go on from a summary of this session
/file PATH  Attach a file to your next prompt
/help       Show this list
/exit       Leave, as Ctrl-D does
Ctrl-C cancels a turn. When the agent asks for approval, y allows and n denies.
To send a line that begins like a command, put a space before it."""
_COMMAND = re.compile(r"/([A-Za-z?]+)(?:\s+(.*))?")


@app.command()
def chat(
    instance: Instance,
    prompt: Annotated[
        str | None, typer.Argument(help="One prompt, which may also be piped in.")
    ] = None,
    agent: Annotated[str | None, typer.Option(help="An agent other than main.")] = None,
    new: Annotated[bool, typer.Option("--new", help="Begin a new session.")] = False,
    session: Annotated[
        str | None, typer.Option(help="Go on in the session with this id or title.")
    ] = None,
    file: Annotated[
        list[Path] | None,
        typer.Option(exists=True, dir_okay=False, help="A file to attach. Repeat it for more."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Talk to an agent, in your latest session with it. Ctrl-C cancels a turn."""
    if prompt in ("", STANDARD_INPUT) or (prompt is None and not sys.stdin.isatty()):
        prompt = read_text(STANDARD_INPUT)
    api = Api()
    if session is None:
        wanted = {"instanceId": find_instance(api, instance)["id"], "agentId": agent}
        opened = _begin(api, wanted) if new else _resolve(api, wanted)
    else:
        instance_id = None if is_id(session) else find_instance(api, instance)["id"]
        opened = SESSION.find(api, session, instanceId=instance_id, status=ANY_STATUS)
    talk = _Chat(api, Conversation(api, opened, as_json), agent, as_json)
    talk.conversation.files += file or ()
    if prompt is None:
        talk.interact()
    elif prompt.strip() in ("/new", "/compact", "/help") and not file:
        talk.handle(prompt.strip())
    else:
        talk.conversation.run_turn(prompt)


class _Chat:
    def __init__(
        self, api: Api, conversation: Conversation, agent: str | None, as_json: bool
    ) -> None:
        self.conversation = conversation
        self._api, self._agent, self._as_json = api, agent, as_json

    def interact(self) -> None:
        import readline  # noqa: F401  # for editing and history in `input`

        note("/help lists the commands. Ctrl-C cancels a turn, and Ctrl-D leaves.")
        with suppress(EOFError):
            while True:
                line = input("> ")
                try:
                    self.handle(line.rstrip())
                except CommandError as error:
                    note(str(error), colour="red")
                except KeyboardInterrupt:  # of an upload, or of the wait for a summary
                    note("Interrupted.", colour="red")

    def handle(self, line: str) -> None:
        if not (command := _COMMAND.fullmatch(line)):
            if line:
                self.conversation.run_turn(line.strip())
            return
        match command[1].lower(), command[2]:
            case "help" | "?", _:
                note(HELP, colour="reset")
            case "exit" | "quit", None:
                raise EOFError
            case "new", None:
                self._begin_anew()
            case "compact", None:
                compact(self.conversation.session["id"], self._as_json)
            case "file", str(typed):
                self.conversation.files.append(path := _existing_file(typed))
                note(f"{path.name} goes with your next prompt.")
            case _:
                raise CommandError(
                    f"{line} is no command, and was not sent. /help lists the commands.",
                    ExitCode.USAGE,
                )

    def _begin_anew(self) -> None:
        old = self.conversation.session
        if not old["instance"]:
            raise CommandError("This session's instance is gone.", ExitCode.NOT_FOUND)
        wanted = {"instanceId": old["instance"]["id"], "agentId": self._agent}
        if old["isGroup"]:
            wanted |= {"agentId": None, "memberIds": [each["id"] for each in old["members"]]}
        elif old["agent"] and old["agent"]["name"] != "main":
            wanted["agentId"] = old["agent"]["id"]
        self.conversation.session = _begin(self._api, wanted)
        note(f"This is a new session. `roost sessions show {old['id']}` prints the former one.")


def _begin(api: Api, wanted: dict[str, Any]) -> Any:
    return api.mutate("createSession", SESSION.selection, input=wanted | {"closeActive": True})


def _resolve(api: Api, wanted: dict[str, Any]) -> Any:
    return api.mutate("resolveSession", SESSION.selection, input=wanted)


def _existing_file(typed: str) -> Path:
    """Find a file by its path as typed, or as a terminal quotes one that is dragged into it."""
    spellings = [typed]
    with suppress(ValueError):
        spellings += [" ".join(shlex.split(typed))]
    for spelling in spellings:
        with suppress(OSError, RuntimeError):
            if (path := Path(spelling).expanduser()).is_file():
                return path.absolute()
    raise CommandError(f"There is no file {typed}.", ExitCode.USAGE)
