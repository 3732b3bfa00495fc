"""`roost approvals`."""

from typing import Annotated, Any

import typer

from roost.client import cards
from roost.client.api import Api
from roost.client.app import ClientApp
from roost.client.lookup import scope
from roost.client.options import AsJson, OnInstance, Workspace
from roost.client.output import CommandError, ExitCode, note, one_line, show_result
from roost.client.tables import Columns, show_details, show_list

app = ClientApp("approvals", "List and answer the approvals and questions that agents wait on.")

FIELDS = f"""id createdAt {cards.CARD} agent {{ id name }}
  session {{ id title instance {{ id name }} user {{ id username }} }}"""
COLUMNS: Columns = {
    "ID": "id",
    "INSTANCE": "session.instance.name",
    "USER": "session.user.username",
    "ASKED": "createdAt",
    "REQUEST": lambda message: one_line("{title} {description}".format_map(message["content"]), 80),
}
DETAILS: Columns = {
    "Id": "id",
    "Instance": "session.instance.name",
    "Agent": "agent.name",
    "Session": "session.title",
    "User": "session.user.username",
    "Asked": "createdAt",
    "Expires": "content.expiresAt",
    "Open": "content.isOpen",
    "Answer": "content.selectedActionValue",
    "Question": "content.title",
    "Details": "content.description",
    "Options": lambda message: cards.menu_of(message["content"]),
}

Approval = Annotated[str, typer.Argument(help="Its id, from `roost approvals`.")]


@app.command("list")
def list_approvals(
    instance: OnInstance = None, workspace: Workspace = None, as_json: AsJson = False
) -> None:
    """Show what waits for your answer, in chats and in tasks, with the oldest first."""
    where = scope(api := Api(), workspace, instance)
    show_list(api.nodes("openActionCards", FIELDS, **where), as_json, COLUMNS)


@app.command()
def show(approval: Approval, as_json: AsJson = False) -> None:
    """Show a whole request, and its possible answers."""
    message = _find(Api(), approval)
    show_details(message, as_json, DETAILS)
    if message["content"]["isOpen"]:
        note(f"Answer with {cards.commands_to_answer(message['id'], message['content'])}.")


@app.command()
def allow(approval: Approval, as_json: AsJson = False) -> None:
    """Let the agent run the command, or have the credential."""
    _answer(approval, "yes", as_json)


@app.command()
def deny(approval: Approval, as_json: AsJson = False) -> None:
    """Refuse what the agent asks for."""
    _answer(approval, "no", as_json)


@app.command()
def answer(
    approval: Approval,
    option: Annotated[str, typer.Argument(help="An option's number, or else its text.")],
    as_json: AsJson = False,
) -> None:
    """Answer a question."""
    _answer(approval, option, as_json)


def _find(api: Api, approval: str) -> Any:
    message = api.node("Message", approval.strip(), FIELDS)
    if not (message and message["content"]):
        raise CommandError(f"There is no approval {approval}.", ExitCode.NOT_FOUND)
    return message


def _answer(approval: str, typed: str, as_json: bool) -> None:
    message = _find(api := Api(), approval)
    card = message["content"]
    if not (action := cards.action_for(card, typed)):
        advice = f"Answer with {cards.commands_to_answer(message['id'], card)}."
        raise CommandError(f"Its options are: {cards.menu_of(card)}\n{advice}", ExitCode.USAGE)
    answered = cards.respond(api, message["id"], action)
    show_result(answered, as_json, f"Answered: {one_line(action['label'])}")
