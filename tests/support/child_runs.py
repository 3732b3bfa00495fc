"""Starting a sub-agent of the real OpenClaw, and waiting for the turn that reports it."""

from tests.support.api import SESSION_EVENTS
from tests.support.model import COST_PER_CALL, Tool

TURNS = "turns { nodes { origin status prompt content usage { costUsd } } }"


async def delegate(bot, model, *child_parts):
    """Run a turn that starts a sub-agent, and ends before it does."""
    child = model.script(*child_parts)
    child.variants = {"background task completed": [model.script("The child is done.")]}
    parent = model.script(
        Tool("sessions_spawn", {"task": child.prompt, "label": "Helper"}), "Sent."
    )
    session = await bot.api.session(bot.id)
    cursor = (await bot.api.node("Session", session, "eventCursor"))["eventCursor"]
    turn = await bot.api.send(session, parent.prompt, wait=True)
    assert turn["content"] == "Sent."
    return session, cursor, turn, child


async def until_reported(bot, session, cursor):
    def is_complete(_):
        kinds = [event["__typename"] for event in stream.seen]
        return "DelegationEnded" in kinds and kinds.count("TurnEnded") == 2

    async with bot.api.subscribe(SESSION_EVENTS, id=session, after=cursor) as stream:
        await stream.until(is_complete)
    _, own = (await bot.api.node("Session", session, TURNS))["turns"]["nodes"]
    assert own == {
        "origin": "AGENT",
        "status": "COMPLETED",
        "prompt": "",
        "content": "The child is done.",
        "usage": {"costUsd": COST_PER_CALL},
    }
    return stream.seen
