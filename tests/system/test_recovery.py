"""Turns when something dies, on the fake agent and on the real one."""

import json
from contextlib import asynccontextmanager

import pytest

from tests.support.api import TURN_EVENTS, kinds_in
from tests.support.billing import CALL, TOKENS, billed, sum_of
from tests.support.model import Hold, Tool
from tests.support.proxy import ssh_proxy
from tests.support.recovery import assert_usable, begin, resume
from tests.support.waiting import eventually

READ = Tool("read", {"path": "SOUL.md"})


def assert_prompted_once(script):
    """OpenClaw takes up a cut run by itself, with a note of its own, until Roost aborts that."""
    resumed = [
        request for request in script.requests if "[System]" in json.dumps(request["messages"][1:])
    ]
    assert len(script.requests) - len(resumed) == 1


async def test_a_prompt_that_never_arrived_is_sent_again(bot, model):
    script = model.script("Got it.")
    async with ssh_proxy(bot.server, bot.id) as proxy:
        session = await bot.api.session(bot.id)
        # After a turn the connection is quiet, so that the prompt is the first thing to be lost.
        await assert_usable(bot, model, session)
        proxy.is_swallowing = True
        turn = await bot.api.send(session, script.prompt)
        async with bot.api.subscribe(TURN_EVENTS, id=turn["id"]) as stream:
            await stream.until(lambda event: event["__typename"] == "TurnStarted")
        proxy.cut()
        proxy.mend()
        assert (await bot.api.ended(turn))["content"] == "Got it."
    assert script.starts == 1


@asynccontextmanager
async def ssh_is_down(bot):
    async def cut():
        proxy.cut(refuse=True)

    async def mend():
        proxy.mend()

    async with ssh_proxy(bot.server, bot.id) as proxy:
        yield cut, mend


@asynccontextmanager
async def roost_is_dead(bot):
    yield bot.server.kill, bot.server.start


@pytest.mark.parametrize("outage", [ssh_is_down, roost_is_dead])
async def test_a_turn_goes_on_after_an_outage_cuts_its_call(bot, model, outage):
    hold = Hold()
    script = model.script("First.", READ, "Before", hold, " the cut.", READ, "After.")

    async def is_stored():
        calls = await bot.api.turn(turn, "modelCalls { totalCount }")
        return calls["modelCalls"]["totalCount"] == 2

    processes = bot.server.runner_state(bot.id)
    async with outage(bot) as (begin_outage, end_outage):
        session, turn, seen = await begin(bot, script, until="Before")
        queued = await bot.api.send(session, model.script("Next.").prompt, whenBusy="QUEUE")
        await eventually(is_stored)
        await begin_outage()
        await eventually(lambda: script.hung_up)
        hold.release()
        await end_outage()
        ended, events = await resume(bot, turn, seen)

    assert (ended["error"], ended["content"]) == (None, "First.\n\nBefore the cut.\n\nAfter.")
    assert kinds_in(events).count("ToolReturned") == 2
    assert (await bot.api.ended(queued))["content"] == "Next."
    assert bot.server.runner_state(bot.id) == processes  # adopted
    stored = await bot.api.turn(turn, f"usage {{ {TOKENS} }} modelCalls {{ nodes {{ {CALL} }} }}")
    first, cut, *rest = calls = stored["modelCalls"]["nodes"]
    assert (cut["outcome"], cut["isEstimate"]) == ("INTERRUPTED", True)
    assert (sum_of([first, *rest]), sum_of(calls)) == (billed(script), stored["usage"])


async def test_a_turn_fails_with_its_text_when_the_agent_is_killed(bot, model):
    script = model.script("Half a", Hold())
    session, turn, seen = await begin(bot, script, until="Half a")
    bot.server.kill_agent(bot.id)

    ended, _ = await resume(bot, turn, seen)
    assert (ended["status"], ended["content"]) == ("FAILED", "Half a")
    assert "killed by signal 9" in ended["error"]
    assert "killed by signal 9" in (await bot.api.instance(bot.id))["statusReason"]
    waiting = await bot.api.send(session, model.script("Still here.").prompt)
    await bot.api.wait_for_status(bot.id, "RUNNING")
    answered = await bot.api.ended(waiting)
    assert (answered["error"], answered["content"]) == (None, "Still here.")
    assert_prompted_once(script)


async def test_stopping_roost_stops_its_agents_and_ends_their_turns(fake_bot, model):
    """With the real one, test_install.py stops Roost."""
    bot = fake_bot
    script = model.script("Half a", Hold())
    session, turn, seen = await begin(bot, script, until="Half a")
    assert await bot.server.stop() == 0
    assert bot.server.processes() == []
    await bot.server.start()

    ended, _ = await resume(bot, turn, seen)
    assert (ended["status"], ended["content"]) == ("FAILED", "Half a")
    await assert_usable(bot, model, session)
    assert_prompted_once(script)
