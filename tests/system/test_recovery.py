"""Turns when something dies, on the fake agent and on the real one."""

import json
from decimal import Decimal

from tests.support.api import TURN_EVENTS, kinds_in, text_in
from tests.support.model import COST_PER_CALL, Hold, Tool
from tests.support.proxy import ssh_proxy
from tests.support.waiting import eventually

READ = Tool("read", {"path": "SOUL.md"})


async def begin(bot, script, until):
    """Start a turn, and return once it has streamed some text."""
    session = await bot.api.session(bot.id)
    turn = await bot.api.send(session, script.prompt)
    async with bot.api.subscribe(TURN_EVENTS, id=turn["id"]) as stream:
        await stream.until_text(until)
    return session, turn, stream.seen


async def resume(bot, turn, seen):
    events = seen + await bot.api.collect(TURN_EVENTS, id=turn["id"], after=seen[-1]["cursor"])
    assert events == await bot.api.collect(TURN_EVENTS, id=turn["id"])
    assert [event["__typename"] for event in events].count("TurnEnded") == 1
    ended = await bot.api.turn(turn, "status content error usage { costUsd }")
    assert text_in(events) == ended["content"]
    return ended, events


async def assert_usable(bot, model, session):
    turn = await bot.api.send(session, model.script("Still here.").prompt, wait=True)
    assert (turn["error"], turn["status"], turn["content"]) == (None, "COMPLETED", "Still here.")


def assert_prompted_once(script):
    """OpenClaw takes up a cut run by itself, with a note of its own, until Roost aborts that."""
    resumed = [
        request for request in script.requests if "[System]" in json.dumps(request["messages"][1:])
    ]
    assert len(script.requests) - len(resumed) == 1


async def test_a_turn_is_caught_up_after_ssh_drops(bot, model):
    first, second, third = Hold(), Hold(), Hold()
    script = model.script(
        "Before", first, " the cut.", READ, "During", second, " and after.", READ, third, "End."
    )
    async with ssh_proxy(bot.server, bot.id) as proxy:
        _, turn, seen = await begin(bot, script, until="Before")
        proxy.cut(refuse=True)
        await bot.api.wait_for_status(bot.id, "STARTING", ssh="RECONNECTING")
        first.release()
        await second.reached.wait()
        proxy.mend()
        async with bot.api.subscribe(TURN_EVENTS, id=turn["id"]) as stream:
            await stream.until_text("During")
            second.release()
            # Live, on a connection that did not start the run.
            await stream.until(lambda _: kinds_in(stream.seen).count("ToolReturned") == 2)
        third.release()
        ended, events = await resume(bot, turn, seen)

    assert ended["status"] == "COMPLETED"
    assert ended["content"] == "Before the cut.\n\nDuring and after.\n\nEnd."
    assert kinds_in(events)[1:-1] == ["TextDelta", *("ToolCalled", "ToolReturned", "TextDelta") * 2]
    assert Decimal(ended["usage"]["costUsd"]) == 3 * Decimal(COST_PER_CALL)
    assert script.starts == 1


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


async def test_a_turn_cancelled_while_ssh_is_down_is_aborted_later(bot, model):
    script = model.script("Going", Hold())
    async with ssh_proxy(bot.server, bot.id) as proxy:
        session, turn, _ = await begin(bot, script, until="Going")
        proxy.cut(refuse=True)
        assert (await bot.api.cancel(turn))["status"] == "CANCELLED"
        assert not script.hung_up
        proxy.mend()
        await eventually(lambda: script.hung_up)
        await assert_usable(bot, model, session)


async def test_a_turn_that_ended_while_roost_was_dead_is_caught_up(bot, model):
    hold = Hold()
    script = model.script("Before", hold, " the kill.", READ, "After.")
    session, turn, seen = await begin(bot, script, until="Before")
    queued = await bot.api.send(session, model.script("Next.").prompt, whenBusy="QUEUE")
    processes = bot.server.runner_state(bot.id)

    await bot.server.kill()
    hold.release()
    await eventually(lambda: len(script.requests) == 2)
    await bot.server.start()

    ended, events = await resume(bot, turn, seen)
    assert (ended["status"], ended["content"]) == ("COMPLETED", "Before the kill.\n\nAfter.")
    assert kinds_in(events).count("ToolReturned") == 1
    assert (await bot.api.ended(queued))["content"] == "Next."
    assert script.starts == 1
    assert bot.server.runner_state(bot.id) == processes  # adopted


async def test_a_turn_fails_with_its_text_when_the_agent_is_killed(bot, model):
    script = model.script("Half a", Hold())
    session, turn, seen = await begin(bot, script, until="Half a")
    bot.server.kill_agent(bot.id)

    ended, _ = await resume(bot, turn, seen)
    assert (ended["status"], ended["content"]) == ("FAILED", "Half a")
    assert "killed by signal 9" in ended["error"]
    assert "killed by signal 9" in (await bot.api.instance(bot.id))["statusReason"]
    await assert_usable(bot, model, session)  # it waits for the restart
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
