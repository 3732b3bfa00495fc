"""`roost sessions`."""

import json
from operator import itemgetter
from pathlib import Path
from typing import Annotated, Any

import typer

from roost.client import conversation
from roost.client.api import Api
from roost.client.app import ClientApp
from roost.client.conversation import ANY_STATUS, SESSION
from roost.client.documents import Typed
from roost.client.downloads import free_path, save
from roost.client.inputs import confirm
from roost.client.lookup import Kind, scope
from roost.client.options import AsJson, OnInstance, Workspace, Yes
from roost.client.output import note, one_line, show, show_json, show_result
from roost.client.progress import progress
from roost.client.streaming.printer import PREVIEW_LENGTH
from roost.client.tables import Columns, local_time, show_list

app = ClientApp("sessions", "List, read and delete conversations.")

FILE = Kind("File", "files", "id name size url createdAt")
MESSAGE = """id role status isWithdrawn createdAt text
  agent { id name } attachments { id name size }
  content {
    type: __typename
    ... on ToolStatusContent { tool arguments state output }
    ... on ActionCardContent { title description isOpen selectedActionValue }
  }"""
COLUMNS: Columns = {
    "ID": "id",
    "INSTANCE": "instance.name",
    "AGENT": lambda session: ", ".join(each["name"] for each in session["members"]) or None,
    "USER": "user.username",
    "STATUS": "status",
    "UNREAD": "unreadCount",
    "UPDATED": "updatedAt",
    "TITLE": lambda session: one_line(session["title"] or "", 60),
}

Session = Annotated[str, typer.Argument(help="The session's id or title.")]


@app.command("list")
def list_sessions(
    instance: OnInstance = None,
    search: Annotated[str | None, typer.Option(help="Only those with this in the title.")] = None,
    archived: Annotated[bool, typer.Option("--archived", help="Show archived ones too.")] = False,
    workspace: Workspace = None,
    as_json: AsJson = False,
) -> None:
    """Show the sessions that you may see, with the latest first."""
    where = scope(api := Api(), workspace, instance)
    # Paged in an order that a new message does not change, so that no session is missed.
    order = Typed("SessionOrder", "CREATED_AT_DESC")
    status = ANY_STATUS if archived else None
    sessions = SESSION.all(api, search=search, status=status, orderBy=order, **where)
    show_list(sorted(sessions, key=itemgetter("updatedAt"), reverse=True), as_json, COLUMNS)


@app.command("show")
def show_session(session: Session, as_json: AsJson = False) -> None:
    """Print a whole conversation."""
    found = _find(api := Api(), session)
    messages = api.nodes("messages", MESSAGE, parent="Session", id=found["id"])
    if as_json:
        show_json(found | {"messages": list(messages)})
        return
    show(one_line(found["title"] or found["id"]))
    for message in messages:
        _show_message(message, found["user"]["username"] if found["user"] else "user")


@app.command()
def download(
    session: Session,
    file: Annotated[
        str | None, typer.Argument(help="A file's name or id. By default, all of them.")
    ] = None,
    to: Annotated[Path, typer.Option(file_okay=False, help="The folder to save in.")] = Path(),
) -> None:
    """Save a session's files. One whose name is taken gets a number, and replaces nothing."""
    found = _find(api := Api(), session)
    files = list(FILE.all(api, parent="Session", id=found["id"]))
    if file is not None:
        files = [FILE.choose(file, files)]
    if not files:
        note("The session has no files.")
    for each in files:
        to.mkdir(parents=True, exist_ok=True)
        with progress(each["name"], each["size"]) as meter:
            save(path := free_path(to, each["name"]), meter(api.download(each["url"])))
        show(str(path))


@app.command()
def rename(
    session: Session,
    title: Annotated[str, typer.Argument(help="Its new title.")],
    as_json: AsJson = False,
) -> None:
    """Give a session a new title."""
    given = {"id": _find(api := Api(), session)["id"], "title": title}
    renamed = api.mutate("updateSession", SESSION.selection, input=given)
    show_result(renamed, as_json, f"Renamed it to {renamed['title']}.")


@app.command()
def compact(session: Session, as_json: AsJson = False) -> None:
    """Have its agents go on from a summary. Its messages are kept."""
    conversation.compact(_find(Api(), session)["id"], as_json)


@app.command()
def close(session: Session, yes: Yes = False, as_json: AsJson = False) -> None:
    """Cancel a session's turns, and make it read-only for good."""
    found = _find(api := Api(), session)
    confirm(f"Close {_name_of(found)}? It cannot be opened again.", yes)
    closed = api.mutate("closeSession", SESSION.selection, id=found["id"])
    show_result(closed, as_json, f"Closed {_name_of(found)}.")


@app.command()
def archive(session: Session, yes: Yes = False, as_json: AsJson = False) -> None:
    """Close a session for good, and leave it out of lists."""
    found = _find(api := Api(), session)
    confirm(f"Archive {_name_of(found)}? It cannot be opened again.", yes)
    archived = api.mutate("archiveSession", SESSION.selection, id=found["id"])
    show_result(archived, as_json, f"Archived {_name_of(found)}.")


@app.command()
def delete(session: Session, yes: Yes = False, as_json: AsJson = False) -> None:
    """Delete a session, with its messages and files."""
    found = _find(api := Api(), session)
    confirm(f"Delete {_name_of(found)}, with its messages and files?", yes)
    api.mutate("deleteSession", id=found["id"])
    show_result(found, as_json, f"Deleted {_name_of(found)}.")


def _find(api: Api, session: str) -> Any:
    return SESSION.find(api, session, status=ANY_STATUS)


def _name_of(session: Any) -> str:
    return f"“{one_line(session['title'])}”" if session["title"] else session["id"]


def _show_message(message: Any, username: str) -> None:
    """Print a message. Its text is indented, so that it cannot pass for another's heading."""
    content = message["content"]
    if content["type"] == "ToolStatusContent":
        arguments = json.dumps(content["arguments"], ensure_ascii=False)
        call = one_line(f"{content['tool']} {arguments}", PREVIEW_LENGTH)
        show(f"\n→ {call} ({content['state'].lower()})")
        return
    speakers = {"USER": username, "SYSTEM": "Roost"}
    speaker = speakers.get(message["role"]) or (message["agent"] or {}).get("name", "agent")
    state, text = "withdrawn" if message["isWithdrawn"] else "", message["text"]
    if content["type"] == "ActionCardContent":
        answer = content["selectedActionValue"]
        state = "waiting" if content["isOpen"] else f"answered: {answer}" if answer else "lapsed"
        text = f"{content['title']}\n{content['description']}"
    show(f"\n{speaker}, {local_time(message['createdAt'])}{state and f' ({state})'}")
    attached = [f"File: {one_line(file['name'])}" for file in message["attachments"]]
    for line in (*text.strip("\n").split("\n"), *attached):
        show(f"  {line}")
