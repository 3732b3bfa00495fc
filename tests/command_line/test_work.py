"""`roost tasks`, `schedules` and `approvals`."""

import asyncio
import json
import re

import pytest

from tests.command_line.conftest import TRICK
from tests.support.api import unique
from tests.support.cards import raise_card
from tests.support.model import Fail, Hold, Tool
from tests.support.work import roost_tool

pytestmark = pytest.mark.databases("sqlite")


async def test_a_task_is_started_followed_and_cancelled(cli, fake_bot, model):
    title, script = unique("Report"), model.script(f"Done{TRICK}")
    create = ("tasks", "create", fake_bot.id)
    limits = ("--timeout", "1h 30m", "--max-cost", "$0.50", "--max-iterations", 3)
    answer = await cli.out(*create, "--title", title, "--follow", *limits, stdin=script.prompt)
    assert (answer[:8], "\x1b" in answer) == ("Done\\x1b", False)
    assert re.search(
        r"Status: +COMPLETED\n.*Result: +Done\\x1b", await cli.out("tasks", "show", title), re.S
    )
    task = await cli.json("tasks", "show", title.lower())
    assert (task["timeoutSeconds"], task["maxIterations"]) == (5400, 3)
    assert float(task["limits"]["costUsd"]) == 0.5
    assert title in await cli.out("tasks", "--instance", fake_bot.id, "--status", "completed")
    assert title not in await cli.out("tasks", "--status", "failed")
    await cli("tasks", "delete", title, "-y")
    await cli("tasks", "show", task["id"], code=4)

    assert "`--timeout` must be from" in await cli.error(2, *create, "Go.", "--timeout", "30d")
    assert await cli.error(4, *create, "Go.", "--agent", "nobody") == "There is no agent nobody.\n"
    assert "request failed" in await cli.error(1, *create, model.script(Fail()).prompt, "-f")

    first, second = model.script("One", hold := Hold()), model.script("Two", held := Hold())
    running = (await cli.out(*create, first.prompt)).strip()
    await hold.reached.wait()
    await cli("tasks", "send", running, second.prompt, "--interrupt")
    await held.reached.wait()
    await cli("tasks", "cancel", running)
    events = (await cli.out("tasks", "follow", running, "--json", code=1)).splitlines()
    assert json.loads(events[-1])["taskStatus"] == "CANCELLED"


async def test_a_schedule_is_managed_by_its_name(cli, fake_bot, model):
    name, script = unique("Morning digest"), model.script("All quiet.")
    create = ("schedules", "create", fake_bot.id, name)
    assert "`--cron` is not" in await cli.error(2, *create, "--cron", "9am", "--prompt", "Go.")
    zone = ("--cron", "0 9 1 1 *", "--timezone")
    assert "`--timezone` must" in await cli.error(2, *create, *zone, "CEST", "--prompt", "Go.")
    created = await cli.out(*create, *zone, "Europe/Berlin", stdin=script.prompt)
    assert re.search(r"\(Europe/Berlin\)\. Its next run is at \d+-01-01 08:00 UTC\.", created)
    assert (await cli.out("schedules", "show", name)).count("-01-01 08:00") == 5
    assert await cli.out("schedules", "run", name, "--follow") == "All quiet.\n"
    assert [task["title"] for task in await cli.json("tasks", "--schedule", name)] == [name]

    await cli("schedules", "disable", name)
    assert re.search(rf"\n{name} .* no +- +COMPLETED\n", await cli.out("schedules"))
    changed = await cli.json("schedules", "update", name, "--cron", "0 10 1 1 *")
    assert (changed["prompt"], changed["timezone"]) == (script.prompt, "Europe/Berlin")
    assert "09:00 UTC" in await cli.out("schedules", "enable", name)
    await cli("schedules", "update", name, code=2)
    await cli("schedules", "delete", name, stdin="n\n", code=1)
    await cli("schedules", "delete", name, "--yes")
    assert await cli.error(4, "schedules", "run", name) == f"There is no schedule {name}.\n"


async def test_what_waits_is_answered_from_another_terminal(cli, fake_bot, model):
    for verb in ("allow", "deny"):
        script = model.script(Tool("ask_to_run", {"command": (command := unique(verb))}), "Done.")
        following = asyncio.create_task(cli("tasks", "create", fake_bot.id, script.prompt, "-f"))
        answered = await cli.json("approvals", verb, await cli.card_for(command))
        assert answered["content"]["selectedActionValue"] == verb
        assert (await following).stdout == "Done.\n"

    asking = roost_tool("ask_user", question=f"Which?{TRICK}", options=["Tea", "Coffee", "Water"])
    card, turn = await raise_card(fake_bot.api, fake_bot.id, model, asking)
    assert re.search(rf"\n{card} .* Which\?", await cli.out("approvals", "--instance", fake_bot.id))
    shown = await cli.out("approvals", "show", card)
    assert ("[1] Tea  [2] Coffee" in shown, "\x1b" in shown) == (True, False)
    assert "[3] Water" in await cli.error(2, "approvals", "allow", card)
    assert await cli.out("approvals", "answer", card, "water") == "Answered: Water\n"
    assert "answered already" in await cli.error(1, "approvals", "answer", card, 1)
    await fake_bot.api.ended(turn)
    await cli("approvals", "allow", turn["id"], code=4)
