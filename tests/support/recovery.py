"""Following a turn across an outage."""

from tests.support.api import TURN_EVENTS, kept_text_in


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
    assert kept_text_in(events) == ended["content"]
    return ended, events


async def assert_usable(bot, model, session):
    turn = await bot.api.send(session, model.script("Still here.").prompt, wait=True)
    assert (turn["error"], turn["status"], turn["content"]) == (None, "COMPLETED", "Still here.")
