"""Uploading skills, and giving them to instances."""

import io
import stat
import zipfile
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from services.adapters.openclaw.skill_package import SkillFile, package_of, package_of_zip
from services.common.errors import BadInputError, RoostError
from tests.support.api import refused, unique
from tests.support.files import http
from tests.support.lifecycle import answer_of, remembered, restore, take_snapshot

DELETE = "mutation($id: ID!) { deleteSkill(id: $id) }"
INSTALLED = "installedSkills { skill { name } pinnedVersion version { number } }"


def manifest(name="tides", description="Reads the tides.", more=""):
    return f"---\nname: {name}\ndescription: {description}\n{more}---\nAsk the moon.\n"


def zipped(files, modes=None):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for path, content in files.items():
            entry = zipfile.ZipInfo(path)
            entry.external_attr = (modes or {}).get(path, 0o644) << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def upload(api, text, **fields):
    files = [{"path": "SKILL.md", "content": text}]
    return api.mutate("uploadSkill", "id latest { number }", files=files, **fields)


@pytest.mark.parametrize(
    "files",
    [
        {
            "tides-main/SKILL.md": manifest(),
            "tides-main/a/b": "x",
            "__MACOSX/._a": "",
            ".DS_Store": "",
        },
        {"skill.md": manifest().replace("\n", "\r\n").encode("utf-16"), "a\\b": "x"},
        {"./SKILL.md": "\ufeff\n" + manifest(), "a/": "", "a/b": "x", ".git/HEAD": ""},
    ],
)
def test_the_usual_forms_of_a_skill_are_the_same(files):
    plain = package_of([SkillFile("SKILL.md", manifest().encode()), SkillFile("a/b", b"x")])
    assert package_of_zip(zipped(files)).digest == plain.digest


def test_a_skill_in_a_doubtful_encoding_is_refused():
    with pytest.raises(
        BadInputError, match=r"Save SKILL\.md as UTF-8\. Its encoding is a doubtful"
    ):
        package_of([SkillFile("SKILL.md", f"{manifest()}Dvořák;Plzeň".encode("cp1250"))])


@pytest.mark.parametrize(
    "more",
    [
        "metadata:\n  openclaw:\n    os: [linux]\n    requires:\n      bins: [jq]\n",
        "metadata:\n\xa0openclaw:\xa0{os: [linux], requires: {bins: [jq]}}\n",
        'metadata: {"openclaw": {"os": ["linux"], "requires": {"bins": ["jq"],},}}\n',
        'homepage: no: YAML\nmetadata: {clawdbot: {os: ["linux"], requires: {bins: "jq"}}}\n',
    ],
)
def test_requirements_are_read_in_each_spelling(more):
    package = package_of([SkillFile("SKILL.md", manifest(more=more).encode())])
    assert [(each.kind, each.name) for each in package.requirements] == [
        ("bins", "jq"),
        ("os", "linux"),
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"plain text", "no zip"),
        (zipped({"README.md": ""}), "has none"),
        (zipped({"SKILL.md": "No front matter"}), "must begin with"),
        (zipped({"SKILL.md": manifest(name="../up")}), "`name`"),
        (zipped({"SKILL.md": manifest(description="")}), "no `description`"),
        (zipped({"SKILL.md": manifest(more="metadata: {requires: [jq]}\n")}), "as JSON"),
        (zipped({"a/SKILL.md": manifest(), "b/SKILL.md": manifest()}), "several skills"),
        (zipped({"a/SKILL.md": manifest(), "other": ""}), "other is outside"),
        (zipped({"SKILL.md": manifest(), "../up": ""}), "../up is no path"),
        (zipped({"SKILL.md": manifest(), "a": "", "a/b/c": ""}), "both a file and a folder"),
        (zipped({"SKILL.md": manifest(), "key": "/etc"}, {"key": stat.S_IFLNK}), "is a link"),
        (zipped({"SKILL.md": manifest(), "zeros": bytes(51 << 20)}), "50 MiB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_skill_is_refused_with_its_cause(content, cause):
    with pytest.raises(RoostError, match=cause):
        package_of_zip(content)


@given(st.text(st.sampled_from("ab:-&*[]{}!|>'\"# \n\t\0é"), max_size=40), st.integers(0, 400))
def test_any_front_matter_and_any_damage_gives_a_skill_or_a_clear_error(more, place):
    content = zipped({"SKILL.md": manifest(more=f"{more}\n")})
    for each in (content, content[:place] + b"\xff" + content[place + 1 :]):
        with suppress(RoostError):  # any other error would be masked as Roost's own fault
            assert "SKILL.md" in package_of_zip(each).paths


async def test_an_instance_follows_or_keeps_a_version_and_gets_it_again_after_a_restore(team):
    api, instance = team.owner, team.instance
    folder = api.server.folder(instance) / "state/skills/roost/tides"

    async def delivered():
        await api.ask(instance, "Do you have it?")
        return (folder / "SKILL.md").read_text() if folder.exists() else None

    def install(**fields):
        return api.mutate(
            "installSkill", INSTALLED, instanceId=instance, skillId=skill["id"], **fields
        )

    snapshot = await take_snapshot(api, instance)
    content = zipped({"SKILL.md": manifest(), "run.sh": ""}, {"run.sh": 0o755})
    skill = answer_of(await http(api, "POST", "/skills", content=content))
    assert answer_of(await http(api, "POST", "/skills", content=content)) == skill
    await install()
    assert (await delivered(), (folder / "run.sh").stat().st_mode & 0o777) == (manifest(), 0o755)
    second = manifest(description="Reads them better.")
    assert await upload(api, second) == {"id": skill["id"], "latest": {"number": 2}}
    assert (await delivered(), (folder / "run.sh").exists()) == (second, False)
    (installed,) = (await install(version=1))["installedSkills"]
    assert installed == {"skill": {"name": "tides"}, "pinnedVersion": 1, "version": {"number": 1}}
    await restore(api, snapshot)
    assert await delivered() == manifest()

    assert (await refused(install(version=3))).field == "version"
    assert (await refused(upload(team.member, second))).code == "FORBIDDEN"
    assert (await refused(team.member(DELETE, id=skill["id"]))).code == "FORBIDDEN"
    await api(DELETE, id=skill["id"])
    assert (await delivered(), await api.instance(instance, INSTALLED)) == (
        None,
        {"installedSkills": []},
    )


async def test_a_skill_reaches_the_next_turn_of_a_session_without_a_restart(real_bot, model):
    api, place, name = real_bot.api, {"instanceId": real_bot.id}, unique("tides")
    workspace = (await api.instance(real_bot.id, "workspace { id }"))["workspace"]["id"]
    # Without OpenClaw's watcher, only Roost's own refresh can bring a change to an open session.
    await api.configure(real_bot.id, model.config(skills={"load": {"watch": False}}))
    session = await api.session(real_bot.id)
    await remembered(api, model, session)
    processes = real_bot.server.runner_state(real_bot.id)
    needs = 'metadata: {openclaw: {requires: {bins: ["sh", "sextant"], env: ["TIDE_KEY"]}}}\n'
    skill = await upload(api, manifest(name, "Reads spring tides."), workspaceId=workspace)
    try:
        await api.mutate("installSkill", "id", **place, skillId=skill["id"])
        assert "Reads spring tides." in await remembered(api, model, session)
        status = "installedSkills { status { problem missing { kind name } } }"
        (usable,) = (await api.instance(real_bot.id, status))["installedSkills"]
        assert usable["status"] == {"problem": None, "missing": []}

        await upload(api, manifest(name, "Reads neap tides.", needs), workspaceId=workspace)
        (lacking,) = (await api.instance(real_bot.id, status))["installedSkills"]
        assert lacking["status"] == {
            "problem": "The instance lacks sextant, TIDE_KEY.",
            "missing": [
                {"kind": "PROGRAM", "name": "sextant"},
                {"kind": "VARIABLE", "name": "TIDE_KEY"},
            ],
        }
        await upload(api, manifest(name, "Reads king tides."), workspaceId=workspace)
        assert "Reads king tides." in await remembered(api, model, session)
        await api.mutate("uninstallSkill", "id", **place, skillId=skill["id"])
        script = model.script("Gone.")
        await api.send(session, script.prompt, wait=True)
        assert name not in script.system_prompt()
        assert real_bot.server.runner_state(real_bot.id) == processes
    finally:
        await api(DELETE, id=skill["id"])
