"""`roost instances` and `roost logs`."""

from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from roost.client.api import Api
from roost.client.output import (
    AsJson,
    CommandError,
    ExitCode,
    note,
    reporting,
    show,
    show_json,
    show_table,
)

app = typer.Typer()
instances = typer.Typer(help="List, create, start, stop and delete instances.")
app.add_typer(instances, name="instances")

FIELDS = "id name displayName status statusReason ssh { state } workspace { id name }"
LIST = f"""query($after: String) {{ instances(first: 200, after: $after) {{
  nodes {{ {FIELDS} }} pageInfo {{ hasNextPage endCursor }} }} }}"""
ONE = f"query($id: ID!) {{ instance(id: $id) {{ {FIELDS} }} }}"
CURSOR = "query($id: ID!) { workspace(id: $id) { eventCursor } }"
PROGRESS = """subscription($workspace: ID, $after: String) {
  workspaceEvents(
    workspaceId: $workspace, after: $after, kinds: [INSTANCE_STATUS_CHANGED, INSTANCE_DELETED]
  ) {
    cursor
    ... on InstanceStatusChanged { instanceId status: instanceStatus statusReason }
    ... on InstanceDeleted { instanceId }
  }
}"""
LOGS = """subscription($id: ID!, $tail: Int!, $follow: Boolean!, $after: String) {
  instanceLogs(instanceId: $id, tail: $tail, follow: $follow, after: $after) {
    cursor lines { time level text }
  }
}"""


def _complete_name(incomplete: str) -> list[str]:
    with suppress(CommandError):
        return [each["name"] for each in Api().nodes(LIST) if each["name"].startswith(incomplete)]
    return []


Name = Annotated[
    str, typer.Argument(help="The instance's name or id.", autocompletion=_complete_name)
]
Wait = Annotated[bool, typer.Option(help="Show its progress until it is done.")]


def find(api: Api, name: str) -> Any:
    if instance := api(ONE, id=name):
        return instance
    raise CommandError(f"There is no instance {name}.", ExitCode.NOT_FOUND)


@instances.callback(invoke_without_command=True)
def list_by_default(context: typer.Context, as_json: AsJson = False) -> None:
    if context.invoked_subcommand is None:
        list_instances(as_json)


@instances.command("list")
def list_instances(as_json: AsJson = False) -> None:
    """Show the instances that you may use."""
    with reporting():
        listed = list(Api().nodes(LIST))
        if as_json:
            show_json(listed)
            return
        rows = [
            [
                i["name"],
                i["workspace"]["name"],
                i["status"],
                i["ssh"]["state"],
                i["statusReason"] or "",
            ]
            for i in listed
        ]
        show_table(["NAME", "WORKSPACE", "STATUS", "SSH", "REASON"], rows)


@instances.command()
def create(
    name: Annotated[str, typer.Argument(help="The name that people see.")],
    config: Annotated[
        Path | None, typer.Option(exists=True, dir_okay=False, help="Its openclaw.json.")
    ] = None,
    image: Annotated[str | None, typer.Option(help="A container image.")] = None,
    workspace: Annotated[str | None, typer.Option(help="Its id, if you have several.")] = None,
    wait: Wait = True,
    as_json: AsJson = False,
) -> None:
    """Create an instance, and start it."""
    with reporting():
        api, given = Api(), {"displayName": name, "image": image, "workspaceId": workspace}
        query = (
            f"mutation($in: CreateInstanceInput!) {{ createInstance(input: $in) {{ {FIELDS} }} }}"
        )
        instance = api(query, **{"in": given | {"config": config and _text_of(config)}})
        _report(api, instance, "RUNNING" if wait else None, as_json)


@instances.command()
def start(name: Name, wait: Wait = True, as_json: AsJson = False) -> None:
    """Start an instance."""
    _change("start", name, "RUNNING" if wait else None, as_json)


@instances.command()
def restart(name: Name, wait: Wait = True, as_json: AsJson = False) -> None:
    """Start an instance's agent afresh."""
    _change("restart", name, "RUNNING" if wait else None, as_json)


@instances.command()
def stop(name: Name, wait: Wait = True, as_json: AsJson = False) -> None:
    """Stop an instance, and keep its data."""
    _change("stop", name, "STOPPED" if wait else None, as_json)


@instances.command()
def delete(
    name: Name,
    keep_data: Annotated[
        bool, typer.Option("--keep-data", help="Keep its files and sessions.")
    ] = False,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False,
    wait: Wait = True,
    as_json: AsJson = False,
) -> None:
    """Delete an instance."""
    with reporting():
        instance = find(api := Api(), name)
        if not yes:
            rest = "" if keep_data else ", with its files and sessions"
            typer.confirm(f"Delete {instance['name']}{rest}?", abort=True, err=True)
        query = "mutation($id: ID!, $keep: Boolean!) { deleteInstance(id: $id, keepData: $keep) }"
        api(query, id=instance["id"], keep=keep_data)
        _report(api, instance | {"status": "DELETING"}, "DELETED" if wait else None, as_json)


@app.command()
def logs(
    name: Name,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Go on with new lines.")] = False,
    tail: Annotated[int, typer.Option("--tail", "-n", help="How many lines to begin with.")] = 100,
    as_json: AsJson = False,
) -> None:
    """Show an instance's log."""
    with reporting():
        for batch in Api().follow(LOGS, id=name, tail=tail, follow=follow):
            for line in batch["lines"]:
                if as_json:
                    show_json(line)
                else:
                    at = line["time"] and datetime.fromisoformat(line["time"]).astimezone()
                    show(
                        f"{at:%H:%M:%S} {line['text']}" if at else line["text"], like=line["level"]
                    )


def _change(verb: str, name: str, goal: str | None, as_json: bool) -> None:
    with reporting():
        query = f"mutation($id: ID!) {{ {verb}Instance(id: $id) {{ {FIELDS} }} }}"
        _report(api := Api(), api(query, id=name), goal, as_json)


def _report(api: Api, instance: Any, goal: str | None, as_json: bool) -> None:
    if goal:
        instance = await_status(api, instance, goal)
    if as_json:
        show_json(instance)
    else:
        show(f"{instance['name']} is {instance['status'].lower()}.")
    if goal and instance["status"] != goal:
        raise CommandError(instance["statusReason"] or "Someone else has changed it meanwhile.")


def await_status(api: Api, instance: Any, goal: str) -> Any:
    """Wait until the status settles. The cursor is read first, so that no change is missed."""
    workspace, gone = instance["workspace"]["id"], {"status": "DELETED", "statusReason": None}
    pending = {"RUNNING": ("CREATING", "STARTING"), "STOPPED": ("STOPPING",)}
    cursor = api.query_with_retries(CURSOR, id=workspace)["eventCursor"]
    now = api.query_with_retries(ONE, id=instance["id"]) or gone
    events = api.follow(PROGRESS, workspace=workspace, after=cursor)
    while now["status"] in pending.get(goal, ("DELETING",)):
        note(f"{now['status'].capitalize()}… {now['statusReason'] or ''}".strip())
        now = gone | next(event for event in events if event["instanceId"] == instance["id"])
    return api.query_with_retries(ONE, id=instance["id"]) or instance | gone


def _text_of(path: Path) -> str:
    from services.adapters.file_formats import plain_text
    from services.adapters.file_formats.findings import UnreadableError

    try:
        text, doubt = plain_text.decode(path.read_bytes())
    except UnreadableError:
        raise CommandError(f"{path} is not text.", ExitCode.USAGE) from None
    if doubt:
        note(f"{path}: {doubt} If it is wrong, save it as UTF-8.", colour="yellow")
    return text
