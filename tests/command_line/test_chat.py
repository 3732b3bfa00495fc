"""`roost chat` and `roost sessions`."""

import re
from itertools import count

import pytest

from tests.command_line.conftest import TRICK
from tests.support.api import unique
from tests.support.cards import approval
from tests.support.client import ForkedClient
from tests.support.model import Cut, Hold, Tool

pytestmark = pytest.mark.databases("sqlite")


async def test_a_chat_takes_commands_and_letters(cli, fake_bot, model, tmp_path):
    (tmp_path / "my notes.txt").write_text("Buy quinces.")
    allowed, command = model.script(approval(), "Ran."), unique("deploy")
    elsewhere = model.script(Tool("ask_to_run", {"command": command}), "Skipped.")
    reading = model.script("Quinces.")
    async with cli.on_terminal("chat", fake_bot.id, "--new") as screen:
        prompts = count(1)

        async def enter(line):
            await screen.shows("\n> ", next(prompts))
            screen.type(f"{line}\r")

        await enter("/help")
        await screen.shows("/compact")
        await enter("/comapct")
        await screen.shows("is no command, and was not sent")
        await enter(allowed.prompt)
        await screen.shows("[y] Allow once  [n] Deny")
        screen.type("what?\r")
        await screen.shows("[y] Allow once", 2)
        screen.type("Y\r")
        await screen.shows("Ran.")
        assert "allow" in allowed.tool_results()[0]

        await enter(elsewhere.prompt)
        await screen.shows("[y] Allow once", 3)
        await cli("approvals", "deny", await cli.card_for(command))
        await screen.shows("Skipped.")  # with no key pressed
        await enter("/compact")
        await screen.shows("Summarizing")

        await enter(f"/file '{tmp_path}/my notes.txt'")
        await enter("/new")
        await enter(reading.prompt)
        await screen.shows("Quinces.")
        await enter("/exit")
        assert await screen.process.wait() == 0
    assert "Buy quinces." in reading.last_prompt()
    assert allowed.prompt not in str(reading.requests)
    assert re.search("Nothing was summarized for main|main goes on from a summary", screen.text)


async def test_a_retry_and_the_text_that_it_withdraws_are_shown(cli, fake_bot, model):
    script = model.script("It is 41 eur", hold := Hold(), Cut(), "It is 42 euros.")
    async with cli.on_terminal("chat", fake_bot.id, script.prompt, "--new") as screen:
        await screen.shows("41 eur")
        hold.release()
        await screen.shows("42 euros.")
    assert "The model's call failed (provider unreachable). Attempt 2" in screen.text
    assert "took that passage back: “It is 41 eur”" in screen.text
    transcript = await cli.out("sessions", "show", script.prompt)
    assert re.search(r"admin, .*\n  Please.*\(withdrawn\)\n  It is 41 eur\n", transcript, re.S)


async def test_files_go_to_an_agent_and_come_back(cli, fake_bot, model, tmp_path):
    (tmp_path / 'größe; "1".csv').write_text("Größe;Höhe\r\n", encoding="utf-16")
    (tmp_path / "empty.txt").touch()
    hidden = f".{unique('profile')}"
    writing = Tool("write", {"path": hidden, "content": "theirs"})
    script = model.script(writing, f"Here{TRICK}\nMEDIA:./{hidden}")
    chat = ("chat", fake_bot.id, "--file", 'größe; "1".csv')
    refusal = await cli.error(2, *chat, "--file", "empty.txt", "--new", stdin=script.prompt)
    assert (refusal[:10], script.starts) == ("empty.txt:", 0)
    done = await cli(*chat, stdin=script.prompt)
    assert "Größe;Höhe" in script.last_prompt()

    command = re.search("`roost (sessions download .*)`", done.stderr)[1].split()
    (tmp_path / f"_{hidden}").write_text("mine")
    saved = (await cli.out(*command)).strip()
    assert (saved, (tmp_path / saved).read_text()) == (f"_{hidden} (2)", "theirs")
    assert (tmp_path / f"_{hidden}").read_text() == "mine"
    session = command[2]
    assert len((await cli.out("sessions", "download", session, "--to", "all")).splitlines()) == 2
    assert "\x1b" not in await cli.out("sessions", "show", session)

    title = unique("Sizes")
    await cli("sessions", "rename", session, title)
    assert re.search(
        rf"\n{session} .* main +admin +ACTIVE +0 .* {title}\n", await cli.out("sessions")
    )
    await cli("chat", fake_bot.id, "/new")
    await cli("chat", fake_bot.id, (again := model.script("Yes.")).prompt, "--session", title)
    assert script.prompt in str(again.requests)
    await cli("sessions", "compact", title)
    await cli("sessions", "close", title, "-y")
    await cli("sessions", "archive", title, "-y")
    assert await cli.json("sessions", "--search", title) == []
    assert len(await cli.json("sessions", "--search", title, "--archived")) == 1
    await cli("sessions", "delete", title, "-y")
    await cli("sessions", "show", session, code=4)


async def test_a_member_is_told_of_a_rollback_a_wake_and_a_stop(team, name, admin, model, tmp_path):
    cli = ForkedClient(tmp_path, team.member)
    script = model.script("Before", hold := Hold(), "After.")
    async with cli.on_terminal("chat", name, script.prompt) as screen:
        await screen.shows("Before")
        await admin.configure(team.instance, model.config(tools={"deny": ["refused-live"]}))
        await screen.shows("Roost rolled back revision 2 of the config.")
        hold.release()
        await screen.process.wait()
    assert "not on this image" in await ForkedClient(tmp_path, admin).out("config", "history", name)

    await team.owner.mutate("updateInstance", "id", id=team.instance, sleepAfterSeconds=1)
    await admin.wait_for_status(team.instance, "ASLEEP")
    woken = await cli("chat", name, model.script("Awake.").prompt)
    assert (woken.stdout, woken.stderr.startswith(f"Waking {name}…")) == ("Awake.\n", True)
    assert "rolled back" not in woken.stderr

    await admin.change("stop", team.instance)
    advice = f"{name} is stopped. Start it with `roost instances start {name}`.\n"
    assert await cli.error(5, "chat", name, "Hello?") == advice
    assert "the task waits" in (await cli("tasks", "create", name, "Later.")).stderr
