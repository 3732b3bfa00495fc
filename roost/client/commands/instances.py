"""`roost instances`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from roost.client.api import SLOW_TIMEOUT_SECONDS, Api
from roost.client.app import ClientApp
from roost.client.inputs import confirm, read_text
from roost.client.lookup import INSTANCE, INSTANCE_FIELDS, find_instance, workspace_id
from roost.client.options import AsJson, Instance, Wait, Workspace, Yes
from roost.client.tables import Columns, show_list
from roost.client.waiting import await_status, reason_of, report_status

app = ClientApp("instances", "List, create, start, stop and delete instances.")

COLUMNS: Columns = {
    "NAME": "name",
    "WORKSPACE": "workspace.name",
    "STATUS": "status",
    "SSH": "ssh.state",
    "REASON": reason_of,
}


@app.command("list")
def list_instances(workspace: Workspace = None, as_json: AsJson = False) -> None:
    """Show the instances that you may use."""
    api = Api()
    show_list(INSTANCE.all(api, workspaceId=workspace_id(api, workspace)), as_json, COLUMNS)


@app.command()
def create(
    name: Annotated[str, typer.Argument(help="The name that people see.")],
    config: Annotated[
        Path | None, typer.Option(exists=True, dir_okay=False, help="Its openclaw.json.")
    ] = None,
    image: Annotated[str | None, typer.Option(help="A container image.")] = None,
    workspace: Workspace = None,
    wait: Wait = True,
    as_json: AsJson = False,
) -> None:
    """Create an instance, and start it."""
    api = Api(timeout=SLOW_TIMEOUT_SECONDS)
    given = {
        "displayName": name,
        "image": image,
        "workspaceId": workspace_id(api, workspace),
        "config": config and read_text(config),
    }
    instance = api.mutate("createInstance", INSTANCE_FIELDS, input=given)
    _report(api, instance, "RUNNING" if wait else None, as_json)


@app.command()
def start(instance: Instance, wait: Wait = True, as_json: AsJson = False) -> None:
    """Start an instance."""
    _change("startInstance", instance, "RUNNING" if wait else None, as_json)


@app.command()
def restart(instance: Instance, wait: Wait = True, as_json: AsJson = False) -> None:
    """Start an instance's agent afresh."""
    _change("restartInstance", instance, "RUNNING" if wait else None, as_json)


@app.command()
def stop(instance: Instance, wait: Wait = True, as_json: AsJson = False) -> None:
    """Stop an instance, and keep its data."""
    _change("stopInstance", instance, "STOPPED" if wait else None, as_json)


@app.command()
def delete(
    instance: Instance,
    keep_data: Annotated[
        bool, typer.Option("--keep-data", help="Keep its files and sessions.")
    ] = False,
    yes: Yes = False,
    wait: Wait = True,
    as_json: AsJson = False,
) -> None:
    """Delete an instance."""
    found = find_instance(api := Api(), instance)
    confirm(f"Delete {found['name']}{'' if keep_data else ', with its files and sessions'}?", yes)
    api.mutate("deleteInstance", id=found["id"], keepData=keep_data)
    _report(api, found | {"status": "DELETING"}, "DELETED" if wait else None, as_json)


def _change(mutation: str, name: str, goal: str | None, as_json: bool) -> None:
    found = find_instance(api := Api(), name)
    _report(api, api.mutate(mutation, INSTANCE_FIELDS, id=found["id"]), goal, as_json)


def _report(api: Api, instance: Any, goal: str | None, as_json: bool) -> None:
    report_status(await_status(api, instance, goal) if goal else instance, goal, as_json)
