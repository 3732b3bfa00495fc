"""`roost config`."""

import json
import re
import shlex

import pytest

from tests.support.client import Client, ForkedClient
from tests.support.server import ROOST

pytestmark = pytest.mark.databases("sqlite")

GOOD = '// Grüße\n{tools: {deny: ["one"]}}\n'
BAD = json.dumps({f"odd{number}": 1 for number in range(7)})


def editor(folder, *texts, first="true"):
    """An editor that writes the next of these texts each time, and first runs a command."""
    folder.mkdir()
    for number, text in enumerate(texts):
        (folder / str(number)).write_text(text)
    script = f'{first} >&2 && mv "{folder}/$(ls "{folder}" | head -1)" "$0"'
    return {"VISUAL": f"sh -c {shlex.quote(script)}"}


async def test_a_config_is_checked_saved_compared_and_rolled_back(team, name, admin, tmp_path):
    cli = ForkedClient(tmp_path, admin)
    first = await cli.out("config", "show", name)
    assert "no earlier config" in await cli.error(1, "config", "rollback", name)
    for command in ("validate", "set"):
        errors = await cli.error(2, "config", command, name, "-", stdin=BAD)
        assert "odd6" in errors  # of which the server's message has five
    assert "The config is not valid JSON5" in await cli.error(
        2, "config", "set", name, "-", stdin="{"
    )
    assert "is empty" in await cli.error(2, "config", "set", name, "-")
    (tmp_path / "new.json").write_text(GOOD.replace("\n", "\r\n"), encoding="utf-16")
    assert (await cli.json("config", "validate", name, "new.json"))["valid"]
    await cli("config", "set", name, "new.json", "--base-revision", 7, code=1)
    assert await cli.out("config", "set", name, "new.json") == "Saved revision 2.\n"
    assert await cli.out("config", "show", name) == GOOD
    cyrillic = Client(tmp_path, **cli.environment | {"PYTHONIOENCODING": "iso8859-5"})
    assert (await cyrillic("config", "show", name)).stdout.startswith("// Gr\\xfc\\xdfe")
    assert f"\n-{first}+// Grüße\n" in await cli.out("config", "diff", name)
    assert await cli.out("config", "rollback", name) == "Saved revision 3, a copy of revision 1.\n"
    assert await cli.out("config", "diff", name, 1, 3) == ""
    assert await cli.out("config", "show", name, "--revision", 2) == GOOD
    assert re.search(
        r"\n3 .* admin +A copy of revision 1.\n2 ", await cli.out("config", "history", name)
    )
    await cli("config", "rollback", name, 9, code=4)
    assert (
        await cli.error(2, "config", "rollback", name, 2**40) == f"{2**40} is too large a number.\n"
    )
    await ForkedClient(tmp_path, team.member)("config", "edit", name, code=3, VISUAL="false")


async def test_an_edit_is_never_lost(team, name, admin, tmp_path):
    cli, edit = ForkedClient(tmp_path, admin), ("config", "edit", name)

    def kept():
        drafts = list((tmp_path / "roost").glob("*.json5"))
        texts = [draft.read_text() for draft in drafts]
        for draft in drafts:
            draft.unlink()
        return texts

    assert "changed nothing" in (await cli(*edit, VISUAL="true")).stderr
    assert "no editor" in await cli.error(2, *edit, VISUAL="no-such-editor")
    assert kept() == []
    failing = editor(tmp_path / "a", GOOD)["VISUAL"] + ' "$1" && false'
    assert "Your edit is kept" in await cli.error(1, *edit, VISUAL=failing)
    assert kept() == [GOOD]
    await cli(*edit, code=2, **editor(tmp_path / "b", BAD))
    assert kept() == [BAD]
    mended = await cli(*edit, stdin="e\n", **editor(tmp_path / "c", BAD, GOOD))
    assert (mended.stdout, "odd0" in mended.stderr, kept()) == ("Saved revision 2.\n", True, [])

    # Someone else saves while the editor is open.
    for answer, code, mine in (("q", 1, "{} // mine\n"), ("r", 0, "{} // mine again\n")):
        theirs = f"echo '{{}} // theirs {answer}' | {ROOST} config set {name} -"
        racing = editor(tmp_path / answer, mine, first=theirs)
        shown = await cli.error(code, *edit, stdin=f"{answer}\n", **racing)
        assert f"+{{}} // theirs {answer}" in shown
        assert kept() == [mine] * code
    assert await cli.out("config", "show", name) == mine
