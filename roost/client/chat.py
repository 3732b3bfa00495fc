"""`roost chat`: sends prompts to an agent, and prints its turns as they stream."""

import json
import sys
import uuid
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from roost.client.api import Api, ApiError
from roost.client.instances import Name
from roost.client.output import (
    AsJson,
    CommandError,
    ExitCode,
    escape_controls,
    note,
    reporting,
    show,
    show_json,
)

app = typer.Typer()

PREVIEW_LENGTH = 120

RESOLVE = "mutation($input: ResolveSessionInput!) { resolveSession(input: $input) { id } }"
CREATE = "mutation($input: CreateSessionInput!) { createSession(input: $input) { id } }"
SEND = "mutation($input: SendMessageInput!) { sendMessage(input: $input) { id } }"
CANCEL = "mutation($id: ID!) { cancelTurn(id: $id) { id } }"
MARK_READ = "mutation($id: ID!) { markSessionRead(id: $id) { id } }"
RESPOND = "mutation($input: RespondToActionInput!) { respondToAction(input: $input) { id } }"
CARD = """query($id: ID!) { node(id: $id) { ... on Message { content {
  ... on ActionCardContent { isOpen actions { id label } } } } } }"""
EVENTS = """subscription($id: ID!, $after: String) {
  turnEvents(turnId: $id, after: $after) {
    type: __typename cursor turnId
    ... on TextDelta { text }
    ... on ReasoningDelta { text }
    ... on ToolCalled { tool arguments }
    ... on ToolReturned { output success }
    ... on ActionRequested { messageId title description }
    ... on FileAttached { fileId name }
    ... on FileRefused { path reason }
    ... on ModelDelayed { model }
    ... on ModelRetrying { attempt maxAttempts cause }
    ... on ModelFellBack { fromModel toModel }
    ... on TurnEnded { turnStatus stopReason error errorCode }
  }
}"""
NOTES = {
    "TextWithdrawn": "The agent took that passage back.",
    "FileAttached": "File {name}: /files/{fileId}",
    "FileRefused": "The file {path} is not attached. {reason}",
    "ModelDelayed": "Waiting for {model}.",
    "ModelRetrying": "The model's call failed ({cause}). Attempt {attempt} of {maxAttempts}.",
    "ModelFellBack": "{fromModel} failed. Trying {toModel}.",
    "CompactionStarted": "Summarizing the earlier conversation.",
}
STOP_NOTES = {
    "LENGTH": "The answer was cut off at the model's limit.",
    "SILENCE": "The agent chose not to answer.",
}


@app.command()
def chat(
    name: Name,
    prompt: Annotated[
        str | None, typer.Argument(help="One prompt, which may also be piped in.")
    ] = None,
    agent: Annotated[str | None, typer.Option(help="An agent other than main.")] = None,
    new: Annotated[bool, typer.Option("--new", help="Begin a new session.")] = False,
    session: Annotated[str | None, typer.Option(help="Go on in the session with this id.")] = None,
    as_json: AsJson = False,
) -> None:
    """Talk to an agent, in your latest session with it. Ctrl-C cancels a turn."""
    with reporting():
        api, wanted = Api(), {"instanceId": name, "agentId": agent}
        if session is None and new:
            session = api(CREATE, input=wanted | {"closeActive": True})["id"]
        conversation = _Conversation(api, session or api(RESOLVE, input=wanted)["id"], as_json)
        if prompt is not None or not sys.stdin.isatty():
            conversation.run_turn(prompt or sys.stdin.buffer.read().decode(errors="replace"))
            return
        import readline  # noqa: F401  # for editing and history in `input`

        note("Ctrl-C cancels a turn, and Ctrl-D leaves.")
        with suppress(EOFError):
            while True:
                try:
                    if (text := input("> ")).strip():
                        conversation.run_turn(text)
                except CommandError as error:
                    note(str(error), colour="red")


@dataclass
class _Conversation:
    api: Api
    session_id: str
    as_json: bool
    is_mid_line: bool = False

    def run_turn(self, text: str) -> None:
        # `clientMessageId` makes sending idempotent, so a retry does not run the prompt twice.
        given = {"sessionId": self.session_id, "text": text, "clientMessageId": uuid.uuid4().hex}
        sending = {"input": given | {"whenBusy": "QUEUE"}}
        try:
            for event in self.api.follow(
                EVENTS, id=self.api.query_with_retries(SEND, **sending)["id"]
            ):
                self._present(event)
        except KeyboardInterrupt:
            self._end_line()
            self.api(CANCEL, id=self.api(SEND, **sending)["id"])
            raise CommandError("Cancelled.", ExitCode.INTERRUPTED) from None
        with suppress(CommandError):
            self.api(MARK_READ, id=self.session_id)
        if event["turnStatus"] != "COMPLETED":
            raise CommandError(event["error"] or "The turn was cancelled.")

    def _present(self, event: Any) -> None:
        if self.as_json:
            show_json(event)
        elif event["type"] == "TextDelta":
            show(event["text"] if self.is_mid_line else event["text"].lstrip("\n"), end="")
            self.is_mid_line = True
        elif event["type"] != "ReasoningDelta":
            self._end_line()
            if event["type"] == "ToolCalled":
                arguments = json.dumps(event["arguments"], ensure_ascii=False)
                note(_preview(f"→ {event['tool']} {arguments}"))
            elif event["type"] == "ToolReturned":
                note(_preview(f"{'✓' if event['success'] else '✗'} {event['output']}"))
            elif event["type"] in NOTES:
                note(NOTES[event["type"]].format_map(event))
            elif event.get("stopReason") in STOP_NOTES:
                note(STOP_NOTES[event["stopReason"]], colour="yellow")
        if event["type"] == "ActionRequested":
            self._ask(event)

    def _ask(self, request: Any) -> None:
        card = self.api.query_with_retries(CARD, id=request["messageId"])["content"]
        if not card["isOpen"]:
            return
        note(f"{request['title']}\n{request['description']}", colour="yellow")
        if not sys.stdin.isatty():
            note(f"Waiting for `respondToAction` on {request['messageId']}.")
            return
        actions = {str(number): action for number, action in enumerate(card["actions"], 1)}
        menu = "  ".join(f"[{number}] {action['label']}" for number, action in actions.items())
        _drop_typed_ahead()  # keys typed before the question are not an answer to it
        while True:
            typer.echo(f"{escape_controls(menu)} ", nl=False, err=True)
            if not (line := sys.stdin.readline()):
                raise KeyboardInterrupt
            if action := actions.get(line.strip()):
                answer = {"messageId": request["messageId"], "actionId": action["id"]}
                try:
                    self.api.query_with_retries(RESPOND, input=answer)
                    return
                except ApiError as error:
                    note(str(error), colour="red")
                    if error.exit_code is not ExitCode.REFUSED:
                        return

    def _end_line(self) -> None:
        if self.is_mid_line:
            show("")
        self.is_mid_line = False


def _preview(text: str) -> str:
    line = " ".join(text[: 10 * PREVIEW_LENGTH].split())
    return line if len(line) <= PREVIEW_LENGTH else f"{line[:PREVIEW_LENGTH]}…"


def _drop_typed_ahead() -> None:
    import termios

    termios.tcflush(sys.stdin, termios.TCIFLUSH)
