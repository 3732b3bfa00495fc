"""What becomes of all that refers to a role or an agent when that is deleted."""

import json

import httpx
import psutil
import pytest

from tests.support.agents import DELETE_AGENT, create_agent
from tests.support.api import refused
from tests.support.model import Hold
from tests.support.outside.telegram import TOKEN
from tests.support.sessions import delete
from tests.support.waiting import eventually
from tests.support.work import (
    LOOP,
    act,
    create_schedule,
    create_task,
    create_webhook,
    fetch,
    finished,
    post,
    roost_tool,
    start_loop,
    until,
)

STATE = "enabled disabledReason"
ENABLED = {"enabled": True, "disabledReason": None}
ROLE_DELETED = "The role auditor has been deleted."


def disabled(reason):
    return {"enabled": False, "disabledReason": reason}


def create_role(api, name="Auditor", access="READ_ONLY"):
    return api.mutate("createRole", "id", displayName=name, instructions="Look.", access=access)


async def replace_role(api):
    await delete(api, "Role", "auditor")
    await create_role(api, access="FULL")


async def triggers(api, instance, **fields):
    return {
        "Schedule": await create_schedule(api, instance, **fields),
        "Webhook": await create_webhook(api, instance, **fields),
    }


async def states(api, rows):
    return [await fetch(api, kind, row, STATE) for kind, row in rows.items()]


def enable(api, kind, row, **fields):
    return api.mutate(f"update{kind}", STATE, id=row["id"], enabled=True, **fields)


async def test_triggers_are_disabled_with_their_role_and_no_namesake_revives_them(server, team):
    owner, member = team.owner, team.member
    await create_role(owner)
    rows = await triggers(member, team.instance, role="auditor")
    others = await triggers(member, team.instance, role="reviewer")
    cursor = await member.cursor_now()
    await delete(owner, "Role", "auditor")
    told = await member.events_since(cursor, "", 2, "SCHEDULE_CHANGED", "WEBHOOK_CHANGED")
    assert [event["__typename"] for event in told] == ["ScheduleChanged", "WebhookChanged"]
    assert await fetch(member, "Schedule", rows["Schedule"], "nextRunAt") == {"nextRunAt": None}

    async def nothing_runs():
        assert await states(member, rows) == [disabled(ROLE_DELETED)] * 2
        hook = rows["Webhook"]
        answer = await post(server, hook, b"{}", {"authorization": f"Bearer {hook['secret']}"})
        assert (answer.status_code, ROLE_DELETED in answer.text) == (400, True)
        for attempt in (
            *(enable(member, kind, row) for kind, row in rows.items()),
            enable(member, "Webhook", hook, agentId="main"),
            act(member, "testWebhook", hook, "id"),
            act(member, "triggerSchedule", rows["Schedule"], "id"),
        ):
            assert (await refused(attempt)).reason == "ROLE_NOT_FOUND"

    await nothing_runs()
    await create_role(owner, access="FULL")
    await create_role(owner, "auditor (deleted)", "FULL")
    await nothing_runs()
    assert await states(member, others) == [ENABLED] * 2
    for kind, row in rows.items():
        assert await enable(member, kind, row, role="auditor") == ENABLED
    task = (await act(member, "testWebhook", rows["Webhook"], "task { id }"))["task"]
    assert (await finished(member, task))["status"] == "COMPLETED"


@pytest.mark.databases("sqlite")
@pytest.mark.parametrize("is_renamed_first", [True, False])
async def test_another_roles_display_name_revives_nothing(team, is_renamed_first):
    api = team.owner
    await create_role(api)
    other = await create_role(api, "Builder", "FULL")
    session = await api.session(team.instance, role="auditor")
    steps = [
        delete(api, "Role", "auditor"),
        api.mutate("updateRole", "id", id=other["id"], displayName="Auditor"),
    ]
    for step in reversed(steps) if is_renamed_first else steps:
        await step
    assert (await refused(api.send(session, "Go."))).reason == "ROLE_NOT_FOUND"


async def test_sessions_and_turns_gain_nothing_from_a_namesake(team, model):
    api, hold = team.owner, Hold()
    await create_role(api)
    agent = await create_agent(api, team.instance, allowedRoles=["auditor"])
    await api.ask(team.instance, "Is the restart over?")
    session = await api.session(team.instance, role="auditor")
    plain = await api.session(team.instance)
    running = model.script(hold, roost_tool("remember", key="a", content="b"), "Done.")
    never = model.script("Never.")
    await api.send(plain, running.prompt, role="auditor")
    await hold.reached.wait()
    queued = await api.send(plain, never.prompt, role="auditor", whenBusy="QUEUE")
    await replace_role(api)
    hold.release()

    assert "has been deleted" in (await api.ended(queued))["error"]
    assert (never.requests, ROLE_DELETED in running.tool_results()[0]) == ([], True)
    assert ROLE_DELETED in (await refused(api.send(session, "Go."))).message
    await api.mutate("updateSession", "id", id=session, role="auditor")
    assert (await api.send(session, "Go.", wait=True))["status"] == "COMPLETED"
    assert await fetch(api, "Agent", agent, "allowedRoles") == {"allowedRoles": []}
    for role in ("auditor", None):
        attempt = api.session(team.instance, agentId=agent["id"], role=role)
        assert (await refused(attempt)).reason == "ROLE_NOT_ALLOWED"


async def test_tasks_loops_and_definitions_gain_nothing_from_a_namesake(team, model):
    api, instance, hold = team.owner, team.instance, Hold()
    await create_role(api)
    stages = [{"role": role, "prompt": "Go."} for role in ("coder", "auditor")]
    definition = await api.mutate("createLoopDefinition", "id", name="own", stages=stages)
    running = await create_task(api, instance, model.script(hold, "Done.").prompt, role="auditor")
    await hold.reached.wait()
    waiting = await create_task(api, instance, role="auditor")
    loop = await start_loop(api, instance, definition="own")
    await replace_role(api)

    assert await fetch(api, "Task", waiting, "status error") == {
        "status": "FAILED",
        "error": ROLE_DELETED,
    }
    failed = await fetch(api, "Loop", loop, LOOP)
    assert (failed["status"], ROLE_DELETED in failed["error"]) == ("FAILED", True)
    never = model.script("Never.")
    await api.mutate("sendTaskInput", "id", taskId=running["id"], text=never.prompt)
    hold.release()
    assert ((await finished(api, running))["status"], never.requests) == ("FAILED", [])

    await act(api, "retryLoopIteration", loop)
    failed = await until(api, "Loop", loop, LOOP, status="FAILED")
    coder, auditor = failed["iterations"]["nodes"][0]["stages"]
    assert (coder["status"], auditor["task"]) == ("COMPLETED", None)
    assert ROLE_DELETED in failed["error"]
    reasons = [
        each["disabledReason"] for each in await api("{ loopDefinitions { disabledReason } }")
    ]
    assert reasons == [None, None, ROLE_DELETED]
    assert ROLE_DELETED in (await refused(start_loop(api, instance, definition="own"))).message
    mended = await api.mutate(
        "updateLoopDefinition", "disabledReason", id=definition["id"], stages=stages
    )
    assert mended == {"disabledReason": None}


async def test_an_agents_work_stops_when_it_loses_a_role_or_is_deleted(team, model):
    api, instance, hold = team.owner, team.instance, Hold()
    agent = await create_agent(api, instance, displayName="Ada")
    rows = await triggers(api, instance, agentId="ada", role="coder")
    await api.mutate("updateAgent", "id", id=agent["id"], allowedRoles=["planner"])
    assert await states(api, rows) == [disabled("ada may no longer work as coder.")] * 2
    for kind, row in rows.items():
        assert (await refused(enable(api, kind, row))).reason == "ROLE_NOT_ALLOWED"
    await api.mutate("updateAgent", "id", id=agent["id"], allowedRoles=None)
    assert [await enable(api, kind, row) for kind, row in rows.items()] == [ENABLED] * 2

    running = await create_task(api, instance, model.script(hold).prompt, agentId="ada")
    await hold.reached.wait()
    waiting = await create_task(api, instance, agentId="ada")
    loop = await start_loop(api, instance, agentId="ada")
    await act(api, "pauseLoop", loop)
    await api(DELETE_AGENT, id=agent["id"])
    await create_agent(api, instance, displayName="Ada")
    gone = "Its agent was deleted."
    for kind, row in (("Task", running), ("Task", waiting), ("Loop", loop)):
        await until(api, kind, row, "status error", status="FAILED", error=gone)
    assert await states(api, rows) == [disabled(gone)] * 2
    for kind, row in rows.items():
        assert (await refused(enable(api, kind, row))).field == "agentId"
        assert await enable(api, kind, row, agentId="ada") == ENABLED


async def test_a_channels_links_follow_their_role_and_agent(server, team):
    api, instance = team.owner, team.instance
    await create_role(api)
    agent = await create_agent(api, instance, displayName="Ada")
    channel = await api.mutate(
        "createChannel", "id", instanceId=instance, name="Help", driver="TELEGRAM", token=TOKEN
    )
    for remote_id, fields in (("1001", {"role": "auditor"}), ("1002", {"agentId": "ada"})):
        await api.mutate(
            "createChannelLink", "id", channelId=channel["id"], remoteId=remote_id, **fields
        )
    await replace_role(api)
    await api.ask(instance, "Is the restart over?")
    environment = psutil.Process(server.runner_state(instance)["agent_pid"]).environ()
    async with httpx.AsyncClient(trust_env=False, verify=False) as http:
        await http.post(
            environment["ROOST_TOOLS_URL"].replace("/mcp", "/relay"),
            json={"account": channel["id"], "sender": "1001", "id": "1", "text": "Hello"},
            headers={"authorization": environment["OPENCLAW_GATEWAY_TOKEN"]},
        )
    await api(DELETE_AGENT, id=agent["id"])
    selection = "links { nodes { disabledReason } } events { nodes { status error } }"
    assert await fetch(api, "Channel", channel, selection) == {
        "links": {"nodes": [{"disabledReason": ROLE_DELETED}]},
        "events": {"nodes": [{"status": "REJECTED", "error": ROLE_DELETED}]},
    }
    latest, *_ = await api.audit("details", eventTypes=["CHANNEL_CHANGE"])
    assert latest == {"details": "Help no longer lets 1002 speak, as ada was deleted."}


async def test_references_that_were_left_dangling_are_mended_at_start(new_server):
    server = await new_server().start()
    api = server.admin
    instance = await api.create_instance()
    await create_role(api)
    gone = await create_agent(api, instance)
    narrow = await create_agent(api, instance, allowedRoles=["auditor", "coder"])
    by_role = await triggers(api, instance, role="auditor")
    by_agent = await triggers(api, instance, agentId=gone["id"])
    session = await api.session(instance, role="auditor")
    await server.stop()
    server.sql("DELETE FROM roles")
    server.sql("DELETE FROM agents WHERE id = $1", gone["id"])
    await server.start()

    assert await states(api, by_role) == [disabled(ROLE_DELETED)] * 2
    assert await states(api, by_agent) == [disabled("Its agent was deleted.")] * 2
    assert await fetch(api, "Agent", narrow, "allowedRoles") == {"allowedRoles": ["coder"]}
    await create_role(api, access="FULL")
    assert await api.node("Session", session, "role") == {"role": "auditor (deleted)"}


async def test_a_schedule_in_a_file_is_revived_only_by_a_later_change(new_server, tmp_path):
    server = await new_server(ROOST_SCHEDULES_DIR=str(tmp_path)).start()
    api = server.admin
    instance = await api.create_instance()
    await create_role(api)

    async def declare(prompt):
        fields = {"instanceId": instance, "cron": "@yearly", "prompt": prompt}
        (tmp_path / "a.json").write_text(json.dumps(fields | {"role": "Auditor"}))
        return await read_folder()

    async def read_folder():
        """Restarting reads the folder at once. The last file tells that all have been read."""
        mark = str(len(server.log))
        fields = {"instanceId": instance, "cron": "@yearly", "prompt": mark}
        (tmp_path / "z.json").write_text(json.dumps(fields))

        async def listed():
            query = f"{{ schedules {{ nodes {{ name prompt {STATE} }} }} }}"
            rows = {row.pop("name"): row for row in (await api(query))["nodes"]}
            return rows.get("z", {}).get("prompt") == mark and rows["a"]

        await server.restart()
        return await eventually(listed)

    assert await declare("One") == {"prompt": "One"} | ENABLED
    await delete(api, "Role", "auditor")
    assert await declare("Two") == {"prompt": "One"} | disabled(ROLE_DELETED)
    await create_role(api, access="FULL")
    assert await read_folder() == {"prompt": "One"} | disabled(ROLE_DELETED)
    assert await declare("Three") == {"prompt": "Three"} | ENABLED
