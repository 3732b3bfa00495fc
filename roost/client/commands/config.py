"""`roost config`."""

from typing import Annotated, Any

import typer

from roost.client import config_editing, configs
from roost.client.api import SLOW_TIMEOUT_SECONDS, Api
from roost.client.app import ClientApp
from roost.client.inputs import read_text
from roost.client.lookup import find_instance
from roost.client.options import AsJson, Instance
from roost.client.output import CommandError, ExitCode, note, show, show_json, show_result, warn
from roost.client.tables import Columns, show_list
from roost.client.wording import reword

app = ClientApp("config", "Show, edit, check and roll back an instance's openclaw.json.")

COLUMNS: Columns = {
    "REVISION": "revision",
    "SAVED": "createdAt",
    "BY": "author.username",
    "NOTE": lambda revision: _note_on(revision),
}
FILE_HELP = "A file in JSON5, or - for standard input."


@app.command("show")
def show_config(
    instance: Instance,
    revision: Annotated[int | None, typer.Option(help="By default, the present one.")] = None,
    as_json: AsJson = False,
) -> None:
    """Print a config. Its secrets are masked unless you may edit it."""
    config = configs.revision(api := Api(), find_instance(api, instance), revision)
    show_result(config, as_json, config["text"].removesuffix("\n"))


@app.command()
def edit(instance: Instance) -> None:
    """Edit a config in $VISUAL or $EDITOR. An edit that is not saved is kept in a file."""
    found = find_instance(api := Api(timeout=SLOW_TIMEOUT_SECONDS), instance)
    seen = api.query("instance", "viewerPermissions { canEditConfig }", id=found["id"])
    if not (seen and seen["viewerPermissions"]["canEditConfig"]):
        raise CommandError(
            f"You may not edit the config of {found['name']}. That is for its workspace's owners, "
            "or for administrators if it has no sandbox.",
            ExitCode.REFUSED,
        )
    if update := config_editing.edit(api, found):
        configs.report_saved(update, as_json=False)
    else:
        note("You changed nothing, so nothing was saved.")


@app.command("set")
def set_config(
    instance: Instance,
    file: Annotated[str, typer.Argument(help=FILE_HELP)],
    base_revision: Annotated[
        int | None, typer.Option(help="Refuse if the present revision is not this one.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Check a file, and save it as the config."""
    found = find_instance(api := Api(timeout=SLOW_TIMEOUT_SECONDS), instance)
    configs.report_saved(configs.save(api, found, _read_config(file), base_revision), as_json)


@app.command()
def validate(
    instance: Instance,
    file: Annotated[str | None, typer.Argument(help=FILE_HELP)] = None,
    as_json: AsJson = False,
) -> None:
    """Check a file, or else the present config, and save nothing."""
    found = find_instance(api := Api(timeout=SLOW_TIMEOUT_SECONDS), instance)
    text = configs.revision(api, found)["text"] if file is None else _read_config(file)
    selection = f"valid restartNeeded errors {configs.ISSUE} warnings {configs.ISSUE}"
    given = {"instanceId": found["id"], "config": text}
    result = api.query("validateInstanceConfig", selection, input=given)
    for issue in result["warnings"]:
        warn(configs.describe_issue(issue))
    if not result["valid"]:
        if as_json:
            show_json(result)
        raise configs.InvalidConfigError(result["errors"])
    restart = " Saving it would restart the agent." if result["restartNeeded"] else ""
    show_result(result, as_json, f"The config is valid.{restart}")


@app.command()
def history(instance: Instance, as_json: AsJson = False) -> None:
    """Show the revisions, with the present one first."""
    found = find_instance(api := Api(), instance)
    listed = api.nodes("configRevisions", configs.REVISION, parent="Instance", id=found["id"])
    show_list(listed, as_json, COLUMNS)


@app.command()
def diff(
    instance: Instance,
    old: Annotated[int | None, typer.Argument(help="By default, the last but one.")] = None,
    new: Annotated[int | None, typer.Argument(help="By default, the present one.")] = None,
) -> None:
    """Compare two revisions."""
    found = find_instance(api := Api(), instance)
    later = configs.revision(api, found, new)
    earlier = configs.revision(api, found, max(later["revision"] - 1, 1) if old is None else old)
    if not (lines := configs.difference(earlier, later)):
        note(f"Revisions {earlier['revision']} and {later['revision']} are the same.")
    for line in lines:
        show(line, like={"+": "OK", "-": "ERROR"}.get(line[0]))


@app.command()
def rollback(
    instance: Instance,
    revision: Annotated[
        int | None,
        typer.Argument(help="By default, the latest other text that Roost has not rolled back."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Save an earlier revision anew. The present one stays in the history."""
    found = find_instance(api := Api(timeout=SLOW_TIMEOUT_SECONDS), instance)
    present = next(earlier := configs.revisions(api, found))
    if revision is None:
        usable = (r for r in earlier if r["text"] != present["text"] and not r["rollbackReason"])
        if not (chosen := next(usable, None)):
            raise CommandError(f"{found['name']} has no earlier config to go back to.")
        revision = chosen["revision"]
    given = {"instanceId": found["id"], "revision": revision, "baseRevision": present["revision"]}
    configs.report_saved(configs.change(api, "restoreInstanceConfig", given), as_json)


def _read_config(file: str) -> str:
    """Refuse an empty file, which is more often a failed command's output than a config."""
    if not (text := read_text(file)).strip():
        raise CommandError("The file is empty. A config with no settings is {}.", ExitCode.USAGE)
    return text


def _note_on(revision: Any) -> str:
    if revision["rollbackReason"]:
        return f"Roost rolled it back. {reword(revision['rollbackReason'], has_fields=False)}"
    return f"A copy of revision {revision['restoredFrom']}." if revision["restoredFrom"] else ""
