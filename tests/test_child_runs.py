"""Sub-agents of the real OpenClaw, and the turns that it starts by itself."""

from tests.support.api import SESSION_EVENTS
from tests.support.model import COST_PER_CALL, Hold, Tool
from tests.support.waiting import eventually
from tests.support.work import TASK_EVENTS, create_task, finished

CHILDREN = "childRuns { nodes { id status label prompt result error model usage { costUsd } } }"
TURNS = "turns { nodes { origin status prompt content usage { costUsd } } }"
DELEGATIONS = "messages { nodes { content { ... on DelegationContent { childRunId state } } } }"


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


async def test_a_child_that_outlasts_its_parent_and_the_turn_that_reports_it(real_bot, model):
    hold, api = Hold(), real_bot.api
    session, cursor, turn, child = await delegate(real_bot, model, hold, "Forty-two.")
    (running,) = (await api.turn(turn, CHILDREN))["childRuns"]["nodes"]
    assert (running["status"], running["label"], running["usage"]) == ("RUNNING", "Helper", None)
    hold.release()
    events = await until_reported(real_bot, session, cursor)

    (ended,) = (await api.node("Session", session, CHILDREN))["childRuns"]["nodes"]
    assert ended == running | {
        "status": "COMPLETED",
        "prompt": child.prompt,
        "result": "Forty-two.",
        "model": "test/m1",
        "usage": {"costUsd": COST_PER_CALL},
    }
    delegations = [
        (e["__typename"], e["turnId"]) for e in events if e.get("childRunId") == ended["id"]
    ]
    assert delegations == [("DelegationStarted", turn["id"]), ("DelegationEnded", turn["id"])]
    messages = (await api.node("Session", session, DELEGATIONS))["messages"]["nodes"]
    assert {"content": {"childRunId": ended["id"], "state": "COMPLETED"}} in messages


async def test_what_a_child_did_while_roost_was_dead_is_recorded(real_bot, model):
    hold = Hold()
    session, cursor, _, child = await delegate(real_bot, model, hold, "Alone.")
    await real_bot.server.kill()
    hold.release()
    await eventually(lambda: child.variants["background task completed"][0].requests)
    await real_bot.server.start()
    events = await until_reported(real_bot, session, cursor)
    assert [event["result"] for event in events if "result" in event] == ["Alone."]


async def test_a_childs_command_is_not_run_unapproved(real_bot, model):
    hold, command = Hold(), Tool("exec", {"command": "echo 42"})
    session, cursor, _, child = await delegate(real_bot, model, hold, command, "Tried it.")
    hold.release()
    await until_reported(real_bot, session, cursor)
    (result,) = child.tool_results()
    assert "approval registration failed" in result


async def test_a_task_waits_for_its_child_and_for_what_its_agent_makes_of_that(real_bot, model):
    child = model.script(hold := Hold(), "Found it.")
    child.variants = {"background task completed": [model.script("The child is done.")]}
    parent = model.script(Tool("sessions_spawn", {"task": child.prompt}), "Sent.")
    task = await create_task(real_bot.api, real_bot.id, parent.prompt)
    async with real_bot.api.subscribe(TASK_EVENTS, id=task["id"]) as stream:
        await stream.until(lambda event: event["__typename"] == "TurnEnded")
    hold.release()
    assert (await finished(real_bot.api, task))["result"] == "The child is done."
