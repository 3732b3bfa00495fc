"""`roost import`."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated, Any

import typer

from roost.client.api import Api
from roost.client.instances import FIELDS, await_status
from roost.client.output import CommandError, ExitCode, note, reporting, show
from services.common.errors import SetupError

if TYPE_CHECKING:
    from services.adapters.openclaw.home import OpenClawHome

app = typer.Typer()

MAX_BYTES = 64 << 30  # the server has a lower limit of its own
TIMEOUT_SECONDS = 1000  # the server may first have to install OpenClaw

PLAN = """query($in: ImportInstanceInput!) { planImport(input: $in) {
  name credentials errors { path message } warnings { path message } } }"""
IMPORT = f"mutation($in: ImportInstanceInput!) {{ importInstance(input: $in) {{ {FIELDS} }} }}"
OUTCOME = "query($id: ID) { instanceOperations(instanceId: $id, last: 1) { nodes { warnings } } }"


@app.command("import")
def import_home(
    source: Annotated[
        Path, typer.Argument(exists=True, help="A home, such as ~/.openclaw, or a backup of one.")
    ],
    name: Annotated[str | None, typer.Option(help="The new instance's name.")] = None,
    workspace: Annotated[str | None, typer.Option(help="Its id, if you have several.")] = None,
    config: Annotated[
        Path | None, typer.Option(exists=True, dir_okay=False, help="A config to use instead.")
    ] = None,
    without: Annotated[
        list[str] | None,
        typer.Option(help="A path to leave out of the config. Repeat it for more."),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show what it would do.")] = False,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False,
) -> None:
    """Make an instance of an existing OpenClaw. The source is only read."""
    with reporting(), tempfile.TemporaryFile() as archive:
        home, files, size = _read(source.resolve(), config, without or [], archive)
        given = {
            "displayName": name or source.resolve().name.strip(".").partition(".")[0],
            "workspaceId": workspace,
            "config": json.dumps(home.config),
            "credentials": [{"key": key, "value": value} for key, value in home.keys.items()],
        }
        api = Api(timeout=TIMEOUT_SECONDS)
        plan = api(PLAN, **{"in": given})
        _show_plan(plan, home, f"{files:,} files, of {size:,} bytes")
        if plan["errors"]:
            _show_list("The config cannot be used as it is:", _issues(plan["errors"]))
            advice = "Leave those parts out with --without PATH, or pass a mended copy as --config."
            raise CommandError(f"Nothing was imported. {advice}", ExitCode.USAGE)
        if dry_run:
            return
        if not yes:
            typer.confirm(f"Import it as {plan['name']}?", abort=True, err=True)
        _import(api, given, archive)


def _import(api: Api, given: dict[str, Any], archive: IO[bytes]) -> None:
    uploaded = api.upload("/snapshots", archive, workspaceId=given["workspaceId"], label="Import")
    try:
        instance = api(IMPORT, **{"in": given | {"snapshotId": uploaded["id"]}})
    except CommandError:
        api("mutation($id: ID!) { deleteSnapshot(id: $id) }", id=uploaded["id"])
        raise
    instance = await_status(api, instance, "RUNNING")
    for operation in api(OUTCOME, id=instance["id"])["nodes"]:
        _show_list("It has also left behind:", operation["warnings"])
    show(f"{instance['name']} is {instance['status'].lower()}.")
    if instance["status"] != "RUNNING":
        raise CommandError(instance["statusReason"] or "Someone else has changed it meanwhile.")


def _read(
    source: Path, config: Path | None, without: list[str], archive: IO[bytes]
) -> tuple["OpenClawHome", int, int]:
    from services.adapters.openclaw.home import OpenClawHome, remove_path
    from services.adapters.volumes.pack import TooLargeError

    note(f"Reading {source}…")
    try:
        with _as_folder(source) as (folder, left_out):
            home = OpenClawHome(folder, is_unpacked=folder != source, config_file=config)
            home.left_behind += left_out
            for path in without:
                remove_path(home.config, path)
            return home, *home.pack(archive, MAX_BYTES)
    except (SetupError, TooLargeError, OSError) as error:
        raise CommandError(str(error), ExitCode.USAGE) from None


@contextmanager
def _as_folder(source: Path) -> Iterator[tuple[Path, list[str]]]:
    """Yield the source as a folder, with what could not be unpacked of an archive."""
    from services.adapters.volumes.unpack import RefusedError, Unpacker

    if source.is_dir():
        yield source, []
        return
    with tempfile.TemporaryDirectory() as folder, source.open("rb") as file:
        unpacker = Unpacker({"": folder}, MAX_BYTES)
        try:
            unpacker.replace(file)
        except RefusedError as error:
            raise SetupError(f"{error} Name a folder, or a backup that ends in .tar.gz.") from None
        yield Path(folder).resolve(), unpacker.report()["warnings"]


def _show_plan(plan: Any, home: "OpenClawHome", amount: str) -> None:
    folders = [f"{folder} as {name}" for name, folder in home.folders.items()]
    _show_list(f"The instance {plan['name']} gets {amount}:", folders or ["(no folder was found)"])
    _show_list("These keys become its credentials:", plan["credentials"])
    _show_list("In its config:", _issues(plan["warnings"]))
    _show_list("This is left behind:", home.left_behind)


def _issues(issues: Any) -> list[str]:
    return [f"{each['path']}: {each['message']}".removeprefix(": ") for each in issues]


def _show_list(heading: str, lines: list[str]) -> None:
    if lines:
        show("\n  ".join([heading, *lines]))
