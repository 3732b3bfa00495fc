"""`roost snapshots`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from roost.client.api import SLOW_TIMEOUT_SECONDS, Api
from roost.client.app import ClientApp
from roost.client.downloads import save, write_to_output
from roost.client.inputs import confirm
from roost.client.lookup import INSTANCE_FIELDS, Kind, find_instance, scope, workspace_id
from roost.client.options import (
    AsJson,
    Force,
    Instance,
    OnInstance,
    Wait,
    Workspace,
    Yes,
    complete_instance,
)
from roost.client.output import CommandError, ExitCode, note, show, show_result, warn
from roost.client.progress import progress
from roost.client.tables import Columns, byte_size, local_time, show_list
from roost.client.uploads import opened, post_file
from roost.client.waiting import await_status, events_from_now, reason_of, report_status
from roost.client.wording import reword

app = ClientApp("snapshots", "List, take, restore and download copies of instances' files.")

SNAPSHOT = Kind(
    "Snapshot",
    "snapshots",
    "id label status error origin workspaceId instanceId size createdAt warnings release url",
    names=("label",),
)
OPERATION = "id kind status step error warnings"
SCHEDULE = "snapshotSchedule { cron timezone keep cronDescription cronWarnings nextRunAt }"

Snapshot = Annotated[str, typer.Argument(help="The snapshot's id or label.")]
Label = Annotated[str | None, typer.Option(help="A name for it.")]


@app.command("list")
def list_snapshots(
    instance: OnInstance = None, workspace: Workspace = None, as_json: AsJson = False
) -> None:
    """Show snapshots, with the latest first."""
    where = scope(api := Api(), workspace, instance)
    names = {} if as_json else {i["id"]: i["name"] for i in api.nodes("instances", "id name")}
    columns: Columns = {
        "ID": "id",
        "INSTANCE": lambda snapshot: names.get(snapshot["instanceId"]),
        "STATUS": "status",
        "ORIGIN": "origin",
        "SIZE": lambda snapshot: snapshot["size"] and byte_size(int(snapshot["size"])),
        "CREATED": "createdAt",
        "LABEL": lambda snapshot: snapshot["label"] or "",
    }
    show_list(SNAPSHOT.all(api, **where), as_json, columns)


@app.command()
def create(
    instance: Instance, label: Label = None, wait: Wait = True, as_json: AsJson = False
) -> None:
    """Take a snapshot, while the instance runs on."""
    found = find_instance(api := Api(), instance)
    kinds = ("SNAPSHOT_CHANGED", "SNAPSHOT_DELETED", "INSTANCE_DELETED")
    events = events_from_now(api, found["workspace"]["id"], *kinds)
    given = {"instanceId": found["id"], "label": label}
    snapshot = api.mutate("createSnapshot", SNAPSHOT.selection, input=given)
    if wait:
        note("Taking the snapshot…")
    while wait and snapshot["status"] == "PENDING":
        next(events)
        if not (snapshot := api.node("Snapshot", snapshot["id"], SNAPSHOT.selection)):
            raise CommandError("The snapshot was deleted meanwhile.")
    show_result(snapshot, as_json, f"{snapshot['id']} is {snapshot['status'].lower()}.")
    _report_problems(snapshot)


@app.command()
def restore(
    snapshot: Snapshot,
    instance: Annotated[
        str | None,
        typer.Option(help="By default, the one it was taken of.", autocompletion=complete_instance),
    ] = None,
    keep_replaced: Annotated[
        bool, typer.Option(help="First take a snapshot of what is replaced.")
    ] = True,
    with_version: Annotated[
        bool, typer.Option("--with-version", help="Go back to its version or image too.")
    ] = False,
    yes: Yes = False,
    wait: Wait = True,
    as_json: AsJson = False,
) -> None:
    """Replace an instance's files with a snapshot's, once its running turns have ended."""
    found = SNAPSHOT.find(api := Api(), snapshot)
    if not (name := instance or found["instanceId"]):
        raise CommandError("This snapshot is an upload. Pass `--instance`.", ExitCode.USAGE)
    target = find_instance(api, name, found["workspaceId"])
    taken = local_time(found["createdAt"])
    confirm(f"Replace the files of {target['name']} with the snapshot of {taken}?", yes)
    given = {"snapshotId": found["id"], "instanceId": target["id"]}
    given |= {"keepReplaced": keep_replaced, "withVersion": with_version}
    restoring = api.mutate("restoreSnapshot", INSTANCE_FIELDS, input=given)
    if not wait:
        show_result(restoring, as_json, f"The restore of {target['name']} has begun.")
        return
    _report_problems(_await_restore(api, target))
    restored = await_status(api, target, "RUNNING")
    report_status(restored, None, as_json)
    if restored["status"] == "FAILED":
        raise CommandError(reason_of(restored))


@app.command()
def download(
    snapshot: Snapshot,
    file: Annotated[
        Path, typer.Argument(help="A file, a folder, or - for standard output.")
    ] = Path(),
    force: Force = False,
) -> None:
    """Save a snapshot as a gzipped tar. It is not encrypted, and holds everyone's conversations."""
    found = SNAPSHOT.find(api := Api(timeout=SLOW_TIMEOUT_SECONDS), snapshot)
    if str(file) == "-" and sys.stdout.isatty():
        raise CommandError("An archive is no text for a terminal. Name a file.", ExitCode.USAGE)
    path = file / f"{found['id']}.tar.gz" if file.is_dir() else file
    with progress(path.name, int(found["size"] or 0)) as meter:
        chunks = meter(api.download(f"/snapshots/{found['id']}"))
        if str(file) == "-":
            write_to_output(chunks)
            return
        save(path, chunks, force=force, mode=0o600)
    show(str(path))


@app.command()
def upload(
    file: Annotated[str, typer.Argument(help="A downloaded snapshot, or - for standard input.")],
    label: Label = None,
    workspace: Workspace = None,
    as_json: AsJson = False,
) -> None:
    """Make a snapshot of a downloaded one, to restore it into an instance here."""
    within = workspace_id(api := Api(timeout=SLOW_TIMEOUT_SECONDS), workspace)
    with opened(file) as archive:
        name = Path(file).name
        uploaded = post_file(api, "/snapshots", archive, name, workspaceId=within, label=label)
    show_result(uploaded, as_json, f"{uploaded['id']} is ready.")


@app.command()
def schedule(
    instance: Instance,
    cron: Annotated[str | None, typer.Option(help='When to take them, like "0 3 * * *".')] = None,
    timezone: Annotated[str | None, typer.Option(help="The zone of --cron. At first UTC.")] = None,
    keep: Annotated[int | None, typer.Option(help="How many to keep. At first 7.")] = None,
    off: Annotated[bool, typer.Option("--off", help="End it, and keep its snapshots.")] = False,
    as_json: AsJson = False,
) -> None:
    """Show, change or end the schedule on which an instance's snapshots are taken."""
    found = find_instance(api := Api(), instance)
    present = api.query("instance", SCHEDULE, id=found["id"])["snapshotSchedule"]
    named = {"cron": cron, "timezone": timezone, "keep": keep}
    changes = {field: value for field, value in named.items() if value is not None}
    if off and changes:
        raise CommandError("`--off` goes with no other setting.", ExitCode.USAGE)
    if changes and not (cron or present):
        raise CommandError("It has no schedule yet. Pass `--cron`.", ExitCode.USAGE)
    if off or changes:
        kept = {field: present[field] for field in named} if present and not off else {}
        given = kept | changes | {"instanceId": found["id"]}
        present = api.mutate("setSnapshotSchedule", SCHEDULE, input=given)["snapshotSchedule"]
    if not present:
        show_result(None, as_json, f"{found['name']} has no schedule of snapshots.")
        return
    sentence = f"{present['cronDescription']}. The latest {present['keep']} are kept."
    show_result(present, as_json, sentence)
    for warning in present["cronWarnings"]:
        warn(reword(warning))


@app.command()
def delete(snapshot: Snapshot, yes: Yes = False, as_json: AsJson = False) -> None:
    """Delete a snapshot."""
    found = SNAPSHOT.find(api := Api(), snapshot)
    confirm(f"Delete the snapshot of {local_time(found['createdAt'])}?", yes)
    api.mutate("deleteSnapshot", id=found["id"])
    show_result(found, as_json, f"Deleted {found['id']}.")


def _await_restore(api: Api, instance: Any) -> Any:
    """Wait for the instance's latest restore to end, and return it."""
    kinds = ("INSTANCE_OPERATION_CHANGED", "INSTANCE_DELETED")
    events = events_from_now(api, instance["workspace"]["id"], *kinds)
    listed = api.nodes("instanceOperations", OPERATION, instanceId=instance["id"], first=10)
    operation, shown = next((each for each in listed if each["kind"] == "RESTORE"), None), None
    while operation and operation["status"] in ("PENDING", "RUNNING"):
        step = operation["step"] if operation["status"] == "RUNNING" else "WAITING"
        if step != shown:
            note(f"{(shown := step).capitalize().replace('_', ' ')}…")
        next(events)
        operation = api.node("InstanceOperation", operation["id"], OPERATION)
    if not operation:
        raise CommandError("The instance was deleted meanwhile.")
    return operation


def _report_problems(outcome: Any) -> None:
    """Show the warnings of a snapshot or an operation, and fail if it has."""
    for warning in outcome["warnings"]:
        warn(warning)
    if outcome["status"] in ("FAILED", "CANCELLED"):
        raise CommandError(reword(outcome["error"]) or "It was cancelled.")
