"""Sub-agents of the real OpenClaw, and the turns that it starts by itself."""

from dataclasses import replace

import pytest

from tests.support.agents import visiting_agent
from tests.support.api import SESSION_EVENTS, unique
from tests.support.child_runs import delegate, until_reported
from tests.support.model import COST_PER_CALL, Hold, Tool
from tests.support.sessions import act, new_member
from tests.support.waiting import eventually
from tests.support.work import TASK_EVENTS, create_task, finished, roost_tool

CHILDREN = "childRuns { nodes { id status label prompt result error model usage { costUsd } } }"
DELEGATIONS = "messages { nodes { content { ... on DelegationContent { childRunId state } } } }"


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


async def test_a_child_goes_on_after_roost_was_dead(real_bot, model):
    hold = Hold()
    session, cursor, _, child = await delegate(real_bot, model, hold, "Alone.")
    await hold.reached.wait()
    await real_bot.server.kill()
    hold.release()
    await real_bot.server.start()
    events = await until_reported(real_bot, session, cursor)
    assert [event["result"] for event in events if "result" in event] == ["Alone."]
    (report,) = child.variants["background task completed"]
    assert "working as: Orchestrator" in report.system_prompt()


async def test_a_childs_command_is_not_run_unapproved(real_bot, model):
    hold, command = Hold(), Tool("exec", {"command": "echo 42"})
    session, cursor, _, child = await delegate(real_bot, model, hold, command, "Tried it.")
    hold.release()
    await until_reported(real_bot, session, cursor)
    (result,) = child.tool_results()
    assert "approval registration failed" in result


async def test_a_tasks_report_has_the_persona_the_role_its_model_and_a_handle(real_bot, model):
    api, hold = real_bot.api, Hold()
    fields = {"instructions": "Count twice.", "access": "FULL", "model": "test/m2"}
    role = await api.mutate("createRole", "name", displayName=unique("Clerk"), **fields)
    # After a yield OpenClaw reports in a run of another kind.
    report = model.script(roost_tool("create_todo", title="File it"), "The child is done.")
    child = model.script(hold, "Found it.")
    child.variants = {"Found it.": [report]}
    parent = model.script(
        Tool("sessions_spawn", {"task": child.prompt}), Tool("sessions_yield", {})
    )
    async with visiting_agent(real_bot, soul="You hoot.") as agent:
        memory = {"agentId": agent, "key": "tea", "content": "Likes tea."}
        await api.mutate("setAgentMemory", "id", **memory)
        task = await create_task(api, real_bot.id, parent.prompt, agentId=agent, role=role["name"])
        async with api.subscribe(TASK_EVENTS, id=task["id"]) as stream:
            await stream.until(lambda event: event["__typename"] == "TurnEnded")
        hold.release()
        assert (await finished(api, task))["result"] == "The child is done."

    selection = "todos { title } turns { nodes { role model stopReason } }"
    turn = {"role": role["name"], "model": "test/m2"}
    assert await api.node("Session", task["session"]["id"], selection) == {
        "todos": [{"title": "File it"}],
        "turns": {"nodes": [turn | {"stopReason": reason} for reason in ("YIELDED", "FINISHED")]},
    }
    assert all(each in report.system_prompt() for each in ("You hoot.", "Count twice.", "tea."))
    assert report.system_prompt() == parent.system_prompt()  # and so a provider's cache serves it


@pytest.mark.parametrize("how", ["cancelChildRun", "closeSession", "archiveSession", "banUser"])
async def test_a_child_is_stopped(real_bot, model, how):
    member, hold = await new_member(real_bot.api, real_bot.id), Hold()
    bot = replace(real_bot, api=member)
    session, cursor, turn, child = await delegate(bot, model, "So far", hold, "Never.")
    await hold.reached.wait()
    (running,) = (await member.turn(turn, CHILDREN))["childRuns"]["nodes"]
    if how == "cancelChildRun":
        assert await act(member, how, running["id"], "status") == {"status": "CANCELLED"}
    elif how == "banUser":
        await act(real_bot.api, how, member.user["id"])
    else:
        await act(member, how, session)

    async with real_bot.api.subscribe(SESSION_EVENTS, id=session, after=cursor) as stream:
        ended = await stream.until(lambda event: "delegationStatus" in event)
    assert ended["delegationStatus"] == "CANCELLED"
    await eventually(lambda: child.hung_up)
    assert len(child.requests) == 1
