"""`roost import`."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated, Any

import typer

from roost.client.api import SLOW_TIMEOUT_SECONDS, Api
from roost.client.app import ClientApp
from roost.client.documents import Typed
from roost.client.inputs import confirm
from roost.client.lookup import INSTANCE_FIELDS, workspace_id
from roost.client.options import Workspace, Yes
from roost.client.output import CommandError, ExitCode, note, show
from roost.client.uploads import post_file
from roost.client.waiting import await_status, report_status
from services.common.errors import SetupError

if TYPE_CHECKING:
    from services.adapters.openclaw.home import OpenClawHome

app = ClientApp()

MAX_BYTES = 64 << 30  # the server has a lower limit of its own

PLAN = "name credentials errors { path message } warnings { path message }"


@app.command("import")
def import_home(
    source: Annotated[
        Path, typer.Argument(exists=True, help="A home, such as ~/.openclaw, or a backup of one.")
    ],
    name: Annotated[str | None, typer.Option(help="The new instance's name.")] = None,
    workspace: Workspace = None,
    config: Annotated[
        Path | None, typer.Option(exists=True, dir_okay=False, help="A config to use instead.")
    ] = None,
    without: Annotated[
        list[str] | None,
        typer.Option(help="A path to leave out of the config. Repeat it for more."),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show what it would do.")] = False,
    yes: Yes = False,
) -> None:
    """Make an instance of an existing OpenClaw. The source is only read."""
    api = Api(timeout=SLOW_TIMEOUT_SECONDS)
    with tempfile.TemporaryFile() as archive:
        home, files, size = _read(source.resolve(), config, without or [], archive)
        given = {
            "displayName": name or source.resolve().name.strip(".").partition(".")[0],
            "workspaceId": workspace_id(api, workspace),
            "config": json.dumps(home.config),
            "credentials": [{"key": key, "value": value} for key, value in home.keys.items()],
        }
        plan = api.query("planImport", PLAN, input=Typed("ImportInstanceInput!", given))
        _show_plan(plan, home, f"{files:,} files, of {size:,} bytes")
        if plan["errors"]:
            _show_list("The config cannot be used as it is:", _issues(plan["errors"]))
            advice = "Leave those parts out with --without PATH, or pass a mended copy as --config."
            raise CommandError(f"Nothing was imported. {advice}", ExitCode.USAGE)
        if dry_run:
            return
        confirm(f"Import it as {plan['name']}?", yes)
        _import(api, given, archive)


def _import(api: Api, given: dict[str, Any], archive: IO[bytes]) -> None:
    uploaded = post_file(
        api, "/snapshots", archive, "Uploading", workspaceId=given["workspaceId"], label="Import"
    )
    try:
        instance = api.mutate(
            "importInstance", INSTANCE_FIELDS, input=given | {"snapshotId": uploaded["id"]}
        )
    except CommandError:
        api.mutate("deleteSnapshot", id=uploaded["id"])
        raise
    instance = await_status(api, instance, "RUNNING")
    first = api.query("instanceOperations", "nodes { warnings }", instanceId=instance["id"], last=1)
    for operation in first["nodes"]:
        _show_list("It has also left behind:", operation["warnings"])
    report_status(instance, "RUNNING")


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
