"""The tools that Roost offers its agents over MCP."""

from tests.support.api import TURN_EVENTS, refused, unique
from tests.support.model import Hold
from tests.support.sessions import new_member
from tests.support.work import (
    TASK_EVENTS,
    act,
    create_task,
    create_webhook,
    fetch,
    finished,
    handle_in,
    parsed,
    post_as_github,
    roost_tool,
    tasks_of,
)

NEWS = """subscription($i: ID, $after: String) {
    workspaceEvents(instanceId: $i, after: $after) { __typename
    ... on TaskChanged { taskStatus } ... on TodoChanged { todoStatus } } }"""


async def test_from_a_signed_webhook_to_an_artifact_and_a_todo(bot, model):
    api = bot.api
    script = model.script(
        roost_tool("create_todo", title="Write it up"),
        roost_tool("create_artifact", title="Report", content="# Größe", type="document"),
        roost_tool("update_todo", id=lambda results: results[0]["id"], status="completed"),
        "Reported.",
    )
    template = f"{script.prompt} {{{{payload.ref}}}}"
    hook = await create_webhook(api, bot.id, template, source="GITHUB")
    async with api.subscribe(NEWS, i=bot.id, after=await api.cursor_now()) as stream:
        answer = await post_as_github(bot.server, hook, b'{"ref": "refs/heads/main"}')
        await stream.until(lambda event: event.get("taskStatus") in ("COMPLETED", "FAILED"), 120)
    told = [" ".join(event.values()) for event in stream.seen]
    assert [each for each in told if not each.startswith(("Agent", "WebhookChanged"))] == [
        *("TaskChanged PENDING", "TaskChanged RUNNING", "WebhookDelivered"),
        *("TodoChanged PENDING", "ArtifactChanged", "TodoChanged COMPLETED"),
        "TaskChanged COMPLETED",
    ]
    assert '"refs/heads/main"' in script.last_prompt()
    selection = """result session { todos { title completedByAgent { name } }
        artifacts { nodes { content authorAgent { name } } } }"""
    assert await api.node("Task", answer.json()["taskId"], selection) == {
        "result": "Reported.",
        "session": {
            "todos": [{"title": "Write it up", "completedByAgent": {"name": "main"}}],
            "artifacts": {"nodes": [{"content": "# Größe", "authorAgent": {"name": "main"}}]},
        },
    }


async def test_an_agent_asks_its_user(bot, model):
    api, ask = bot.api, roost_tool("ask_user", question="Which?", options=["Tea", "Coffee"])
    script = model.script(ask, ask, "Never mind.")
    turn = await api.send(await api.session(bot.id), script.prompt)

    def respond(card, action):
        return api.mutate("respondToAction", "id", messageId=card["messageId"], actionId=action)

    async with api.subscribe(TURN_EVENTS, id=turn["id"]) as stream:
        first = await stream.until(lambda event: "description" in event)
        assert (await refused(respond(first, "allow"))).field == "actionId"
        await respond(first, "2")
        second = await stream.until(lambda event: "description" in event)
    assert parsed(script.tool_results()[0]) == {"answer": "Coffee"}
    assert (await api.cancel(turn))["status"] == "CANCELLED"
    assert (await refused(respond(second, "1"))).reason == "ACTION_CLOSED"


async def test_a_call_reaches_only_its_own_turn_and_session(fake_bot, model):
    api, hold = fake_bot.api, Hold()
    other, session = await api.session(fake_bot.id), await api.session(fake_bot.id)
    todo = await api.mutate("createTodo", "id", sessionId=other, title="Private")
    artifact = await api.mutate("createArtifact", "id", sessionId=other, title="P", content="P")
    await api.send(session, (earlier := model.script("Hi.")).prompt, wait=True)
    elsewhere = await api.create_instance(config=model.config())
    far = model.script(hold)
    await api.send(await api.session(elsewhere), far.prompt)
    await hold.reached.wait()
    script = model.script(
        roost_tool("list_todos"),
        roost_tool("list_todos", handle=handle_in(earlier)),
        roost_tool("list_todos", handle=handle_in(far)),
        roost_tool("update_todo", id=todo["id"], status="completed"),
        roost_tool("read_artifact", id=artifact["id"]),
        roost_tool("update_artifact", id=artifact["id"], content="Mine"),
        roost_tool("create_todo", title="Below", parent_id=todo["id"]),
        roost_tool("create_todo", title="There", session_id=other),
        "Done.",
    )
    await api.send(session, script.prompt, wait=True)
    own, *others, extra = script.tool_results()
    assert (own, "session_id" in extra) == ("[]", True)
    assert ["not this turn's handle" in result for result in others] == [True] * 2 + [False] * 4
    assert all("in this session" in result for result in others[2:])
    await api.delete_instance(elsewhere)


async def test_memories_and_schedules_need_the_users_rights_and_a_writing_role(fake_bot, model):
    admin, key = fake_bot.api, unique("key")
    member = await new_member(admin, fake_bot.id)

    async def results(api, *calls, **fields):
        script = model.script(*calls, "Done.")
        await api.send(await api.session(fake_bot.id), script.prompt, wait=True, **fields)
        return script, [parsed(result) for result in script.tool_results()]

    remember = roost_tool("remember", key=key, content="Likes tea.")
    schedule = roost_tool("create_schedule", name=key, cron="@yearly", prompt="Happy new year.")
    _, refusals = await results(
        admin, remember, schedule, roost_tool("start_task", prompt="Go."), role="planner"
    )
    assert all("can change nothing" in refusal for refusal in refusals)
    _, (refusal, made) = await results(member, remember, schedule)
    assert "Only an owner" in refusal
    assert await fetch(member, "Schedule", made, "source") == {"source": "AGENT"}
    await act(member, "deleteSchedule", made, None)
    await results(admin, remember)
    script, _ = await results(admin, roost_tool("forget", key=key))
    assert "Likes tea." in script.system_prompt()
    assert "Likes tea." not in (await results(admin))[0].system_prompt()


async def test_work_that_agents_start_has_a_depth_limit(fake_bot, model):
    api = fake_bot.api
    script = model.script(roost_tool("start_task", prompt=lambda _: script.prompt), "Passed on.")
    task, depths = await create_task(api, fake_bot.id, script.prompt, role="coder"), []
    while task:
        await api.collect(TASK_EVENTS, id=task["id"])
        depths.append((await finished(api, task))["depth"])
        turns = await fetch(api, "Session", task["session"], "turns { nodes { id } }")
        task = next(iter(await tasks_of(api, turns["turns"]["nodes"][0])), None)
    assert depths == [0, 1, 2, 3]
    assert "may be 3 deep" in script.tool_results()[0]
    assert "working as: Coder" in script.system_prompt()
