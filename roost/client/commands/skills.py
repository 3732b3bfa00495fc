"""`roost skills`."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Annotated, Any

import typer

from roost.client.api import Api
from roost.client.app import ClientApp
from roost.client.inputs import confirm
from roost.client.lookup import Kind, find_instance, instances_in_workspace, scope, workspace_id
from roost.client.options import AsJson, Instance, OnInstance, Workspace, Yes, complete_instance
from roost.client.output import CommandError, ExitCode, note, one_line, show_result, warn
from roost.client.tables import Columns, show_list
from roost.client.uploads import opened, post_file, walk
from roost.client.wording import reword

app = ClientApp("skills", "List and upload skills, and give them to instances.")

MANIFEST = "skill.md"  # in any letter case
SKILL = Kind("Skill", "skills", "id name workspaceId createdAt latest { number description size }")
INSTALLED = """installedSkills { skill { id name } pinnedVersion version { number }
  status { problem missing { kind name } } }"""
COLUMNS: Columns = {
    "NAME": "name",
    "VERSION": "latest.number",
    "DESCRIPTION": lambda skill: one_line(skill["latest"]["description"], 80),
}
INSTALLED_COLUMNS: Columns = {
    "NAME": "skill.name",
    "VERSION": "version.number",
    "PINNED": lambda installed: installed["pinnedVersion"] is not None,
    "PROBLEM": lambda installed: _problem_of(installed),
}

Skill = Annotated[str, typer.Argument(help="The skill's name or id.")]


@app.command("list")
def list_skills(
    instance: OnInstance = None, workspace: Workspace = None, as_json: AsJson = False
) -> None:
    """Show the skills that were uploaded, or those that an instance has."""
    where = scope(api := Api(), workspace, instance)
    if instance is None:
        show_list(SKILL.all(api, **where), as_json, COLUMNS)
    else:
        found = api.query("instance", INSTALLED, id=where["instanceId"])
        show_list(found["installedSkills"], as_json, INSTALLED_COLUMNS)


@app.command()
def add(
    path: Annotated[Path, typer.Argument(exists=True, help="A folder with a SKILL.md, or a zip.")],
    install: Annotated[
        list[str] | None,
        typer.Option(
            help="An instance to give it to. Repeat it for more.", autocompletion=complete_instance
        ),
    ] = None,
    workspace: Workspace = None,
    as_json: AsJson = False,
) -> None:
    """Upload a skill, or the next version of the one with its name."""
    within, instances = instances_in_workspace(api := Api(), workspace, install)
    with _zipped(path) as archive:
        skill = post_file(api, "/skills", archive, path.name, workspaceId=within)
    show_result(skill, as_json, f"{skill['name']} is at version {skill['version']}.")
    for instance in instances:
        note(_install(api, skill, instance, None)[1])


@app.command()
def install(
    skill: Skill,
    instance: Instance,
    version: Annotated[
        int | None, typer.Option(min=1, help="The version to keep. By default, always the latest.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Give an instance a skill. Its next turn has it."""
    target = find_instance(api := Api(), instance)
    found = SKILL.find(api, skill, workspaceId=target["workspace"]["id"])
    installed, sentence = _install(api, found, target, version)
    show_result(installed, as_json, sentence)


@app.command()
def uninstall(skill: Skill, instance: Instance, as_json: AsJson = False) -> None:
    """Take a skill from an instance."""
    target = find_instance(api := Api(), instance)
    found = SKILL.find(api, skill, workspaceId=target["workspace"]["id"])
    api.mutate("uninstallSkill", "id", input={"instanceId": target["id"], "skillId": found["id"]})
    show_result(found, as_json, f"{target['name']} no longer has {found['name']}.")


@app.command()
def delete(
    skill: Skill, workspace: Workspace = None, yes: Yes = False, as_json: AsJson = False
) -> None:
    """Delete a skill with all its versions, and take it from its instances."""
    api = Api()
    found = SKILL.find(api, skill, workspaceId=workspace_id(api, workspace))
    confirm(f"Delete {found['name']}, and take it from every instance?", yes)
    api.mutate("deleteSkill", id=found["id"])
    show_result(found, as_json, f"Deleted {found['name']}.")


def _install(api: Api, skill: Any, instance: Any, version: int | None) -> tuple[Any, str]:
    given = {"instanceId": instance["id"], "skillId": skill["id"], "version": version}
    skills = api.mutate("installSkill", INSTALLED, input=given)["installedSkills"]
    installed = next(each for each in skills if each["skill"]["id"] == skill["id"])
    if installed["status"] and installed["status"]["missing"]:
        warn(_problem_of(installed))
    number = installed["version"]["number"]
    return installed, f"{instance['name']} has version {number} of {skill['name']}."


def _problem_of(installed: Any) -> str:
    if not installed["status"]:
        return "Unknown, since its agent is not running."
    return reword(installed["status"]["problem"], has_fields=False)


@contextmanager
def _zipped(path: Path) -> Iterator[IO[bytes]]:
    import zipfile

    if path.is_file() and path.name.lower() != MANIFEST:
        with opened(path) as file:
            yield file
        return
    folder = path if path.is_dir() else path.parent
    if not any(child.name.lower() == MANIFEST for child in folder.iterdir()):
        raise CommandError(f"{folder} has no SKILL.md. Name a skill's folder.", ExitCode.USAGE)
    files = filter(Path.is_file, walk(folder, frozenset({".git"}))) if path.is_dir() else [path]
    with tempfile.TemporaryFile() as archive:
        with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as packed:
            for member in files:
                packed.write(member, member.relative_to(folder))
        yield archive
