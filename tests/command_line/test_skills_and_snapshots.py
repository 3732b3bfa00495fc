"""`roost skills` and `roost snapshots`."""

import re
import shutil

import pytest

from tests.support.client import ForkedClient
from tests.support.lifecycle import files_in

pytestmark = pytest.mark.databases("sqlite")

MANIFEST = "---\nname: tides\ndescription: Tells the tides.\n---\nAsk the moon.\n"


async def test_a_skill_is_uploaded_from_a_folder_or_a_zip(team, owner, name, tmp_path):
    folder = tmp_path / "tides"
    (folder / "scripts").mkdir(parents=True)
    assert "has no SKILL.md" in await owner.error(2, "skills", "add", folder)
    (folder / "SKILL.md").write_text(MANIFEST.replace("\n", "\r\n"), encoding="utf-8-sig")
    (folder / "scripts/ebbe-flüt.sh").write_text("true")
    (folder / "private").symlink_to(tmp_path)
    added = await owner("skills", "add", "tides", "--install", name)
    assert (added.stdout, "private is left out" in added.stderr) == (
        "tides is at version 1.\n",
        True,
    )
    (skill,) = await owner.json("skills")
    paths = (await team.owner.node("Skill", skill["id"], "latest { paths }"))["latest"]["paths"]
    assert paths == ["SKILL.md", "scripts/ebbe-flüt.sh"]

    (folder / "private").unlink()
    (folder / "SKILL.md").write_text(f"{MANIFEST}And the sun.\n")
    await owner("skills", "add", shutil.make_archive(folder, "zip", folder))
    assert re.search(r"\ntides +2 +Tells the tides.\n", await owner.out("skills"))
    pinned = await owner.out("skills", "install", "Tides", name, "--version", 1)
    assert pinned == f"{name} has version 1 of tides.\n"
    assert re.search(r"\ntides +1 +yes", await owner.out("skills", "--instance", name))
    await owner("skills", "uninstall", "tides", name)
    assert await owner.json("skills", "--instance", name) == []
    await owner("skills", "delete", "tides", "-y")
    await owner("skills", "install", "tides", name, code=4)


async def test_a_snapshot_is_taken_restored_and_moved(team, owner, name, admin, tmp_path):
    await owner("cp", "-", f"{name}:notes.txt", stdin="before")
    taken = await owner.json("snapshots", "create", name, "--label", "Good state")
    assert taken["status"] == "READY"
    assert re.search(rf"{name} +READY +MANUAL .*B .* Good state\n", await owner.out("snapshots"))
    await owner("cp", "-", f"{name}:notes.txt", "--force", stdin="after")
    await owner("snapshots", "restore", "good state", code=1)
    assert await owner.out("snapshots", "restore", "good state", "-y") == f"{name} is running.\n"
    assert await owner.out("cp", f"{name}:notes.txt", "-") == "before"

    file = tmp_path / (await owner.out("snapshots", "download", "Good state")).strip()
    assert (file.name, file.stat().st_mode & 0o777) == (f"{taken['id']}.tar.gz", 0o600)
    assert "workspace/notes.txt" in files_in(file.read_bytes())
    assert "--force" in await owner.error(1, "snapshots", "download", taken["id"])
    await owner("snapshots", "upload", "-", "--label", "Copy", stdin=file.read_bytes())
    root = ForkedClient(tmp_path, admin)
    copy = (await owner.json("snapshots"))[0]["id"]
    assert "Pass `--instance`" in await root.error(2, "snapshots", "restore", copy, "-y")
    await owner("snapshots", "delete", "Copy", "-y")
    await owner("snapshots", "download", copy, code=4)

    schedule = ("snapshots", "schedule", name)
    assert "Pass `--cron`" in await owner.error(2, *schedule, "--keep", 3)
    await owner(*schedule, "--cron", "0 3 1 1 *", "--timezone", "Asia/Tokyo")
    assert (await owner.out(*schedule, "--keep", 3)).endswith("Tokyo). The latest 3 are kept.\n")
    assert await owner.json(*schedule, "--off") is None
