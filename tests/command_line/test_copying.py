"""`roost cp`."""

import random

import pytest

from tests.command_line.conftest import TRICK
from tests.support.api import unique
from tests.support.proxy import proxy_to

pytestmark = pytest.mark.databases("sqlite")


def tree(folder):
    return {
        str(path.relative_to(folder)): path.read_bytes() if path.is_file() else None
        for path in folder.rglob("*")
    }


@pytest.fixture
def remote(fake_bot):
    """A new name in the bot's workspace: as `cp` takes it, and on the disk."""
    name = unique("copy")
    return f"{fake_bot.id}:{name}", fake_bot.server.folder(fake_bot.id) / "workspace" / name


async def test_files_and_folders_are_copied_both_ways(cli, remote, tmp_path):
    (there, on_disk), source = remote, tmp_path / "source"
    (source / "deep/empty").mkdir(parents=True)
    (source / "deep/100% ü?#.bin").write_bytes(random.Random(1).randbytes(700_000))
    (source / "a:b").write_bytes(b"\xef\xbb\xbfone\r\n")
    (source / "nothing").touch()
    assert "Pass `-r`" in await cli.error(2, "cp", "source", there)
    assert "Copied 3 files (683.6 KiB)." in (await cli("cp", "-r", "source", there)).stderr
    await cli("cp", "-r", there, "back")
    assert tree(source) == tree(on_disk) == tree(tmp_path / "back")

    (source / "a:b").write_text("two")
    (source / "added").write_text("new")
    assert "--force" in await cli.error(1, "cp", "-r", "source/.", there)
    assert not (on_disk / "added").exists()
    await cli("cp", "./source/a:b", there, "--force")
    assert "--force" in await cli.error(1, "cp", f"{there}/a:b", "back")
    await cli("cp", f"{there}/a:b", "back", "-f")
    await cli("cp", f"{there}/a:b", "new/")
    assert (tmp_path / "back/a:b").read_text() == (tmp_path / "new/a:b").read_text() == "two"

    await cli("cp", f"{there}/missing", ".", code=4)
    assert "missing: No such file" in await cli.error(2, "cp", "missing", there)
    assert "INSTANCE:PATH" in await cli.error(2, "cp", "source", "back")
    assert "The path must" in await cli.error(2, "cp", "source/added", f"{there}/../../x")


async def test_an_agents_names_and_bytes_do_no_harm(cli, remote, tmp_path):
    (there, on_disk), outside = remote, tmp_path / "outside"
    (on_disk / "sub").mkdir(parents=True)
    (on_disk / "sub/file").write_text(TRICK)
    (on_disk / "..\\..\\a\x1b[2J\tb").write_text("odd")
    (on_disk / "two\nlines").touch()
    (on_disk / "link").symlink_to("sub")
    copied = await cli("cp", "-r", there, "first")
    assert set(tree(tmp_path / "first")) == {"sub", "sub/file", "..\\..\\a_[2J_b", "two_lines"}
    assert copied.stderr.count("is left out") == 1

    # A link that the user happens to have under the agent's name leads nowhere.
    outside.mkdir()
    (target := tmp_path / "second" / on_disk.name).mkdir(parents=True)
    (target / "sub").symlink_to(outside)
    assert "is a link" in await cli.error(1, "cp", "-r", there, "second", "--force")
    assert (tree(outside), list(tree(target))) == ({}, ["sub"])

    assert await cli.out("cp", f"{there}/sub/file", "-") == TRICK
    async with cli.on_terminal("cp", f"{there}/sub/file", "-") as screen:
        await screen.shows("2J")
    assert "\x1b" not in screen.text


async def test_a_download_shows_progress_and_leaves_no_partial_file(
    cli, remote, fake_bot, tmp_path
):
    (there, on_disk), folder = remote, tmp_path / "downloads"
    with on_disk.open("wb") as file:
        file.truncate(8 << 30)  # sparse, and too large to arrive before the cut
    try:
        async with (
            proxy_to(fake_bot.server.port) as proxy,
            cli.on_terminal(
                "cp", there, f"{folder}/", ROOST_URL=f"127.0.0.1:{proxy.port}"
            ) as screen,
        ):
            await screen.shows("iB of 8.0 GiB")
            proxy.cut()
            assert await screen.process.wait() == 5
    finally:
        on_disk.unlink()
    assert tree(folder) == {}
