"""What is recorded about a turn, and what is told while it runs."""

import pytest

from services.chat.titles import title_from
from tests.support.api import SESSION_EVENT, TURN_EVENTS, WORKSPACE_EVENTS
from tests.support.model import Hold, Think, Tool
from tests.support.model_apis import INPUT_TOKENS, OUTPUT_TOKENS

MESSAGE_EVENTS = """
subscription($id: ID!, $after: String) { sessionEvents(sessionId: $id, after: $after) {
    __typename
    ... on TextDelta { messageId text }
    ... on MessageCreated { messageId role messageStatus content { ...Content } }
    ... on MessageUpdated { messageId role messageStatus content { ...Content } } } }
fragment Content on MessageContent {
    ... on TextContent { text } ... on ToolStatusContent { tool state output } }"""


async def test_a_turn_carries_its_tools_files_context_and_events(bot, model):
    script = model.script(
        Tool("write", {"path": "plan.md", "content": "x"}),
        Tool("read", {"path": "plan.md"}),
        Tool("write", {"path": "plan.md", "content": "y"}),
        "Planned.",
    )
    turn = await bot.api.ask(bot.id, script.prompt)
    details = await bot.api.turn(
        turn,
        f"""origin role toolsUsed filesEdited {{ path operation }} usage {{ modelCalls }} durationMs
        contextUse {{ usedTokens maxTokens }} messages {{ totalCount }}
        events {{ nodes {{ {SESSION_EVENT} }} }}""",
    )
    assert details.pop("durationMs") > 0
    assert details == {
        "origin": "USER",
        "role": "orchestrator",
        "toolsUsed": ["write", "read"],
        "filesEdited": [{"path": "plan.md", "operation": "WRITE"}],
        "usage": {"modelCalls": 4},
        "contextUse": {"usedTokens": INPUT_TOKENS + OUTPUT_TOKENS, "maxTokens": 2_000_000},
        "messages": {"totalCount": 5},
        "events": {"nodes": await bot.api.collect(TURN_EVENTS, id=turn["id"])},
    }


async def test_messages_are_announced_as_they_begin_and_change(admin, model):
    session = await admin.session(await admin.running_instance(config=model.config()))
    cursor = (await admin.node("Session", session, "eventCursor"))["eventCursor"]
    script = model.script("Looking.", Tool("read", {"path": "SOUL.md"}), "Half", Hold())
    turn = await admin.send(session, script.prompt)
    async with admin.subscribe(MESSAGE_EVENTS, id=session, after=cursor) as stream:
        delta = await stream.until(lambda event: event.get("text") == "\n\nHalf")
        streaming = await admin.node("Message", delta["messageId"], "status text agent { name }")
        assert streaming == {"status": "PENDING", "text": "Half", "agent": {"name": "main"}}
        await admin.cancel(turn)
        await stream.until(lambda event: event["__typename"] == "TurnEnded")
    changes = [
        (e["__typename"][7:], e["role"], e["messageStatus"], e["content"])
        for e in stream.seen
        if "role" in e
    ]
    assert changes == [
        ("Created", "USER", "PENDING", {"text": script.prompt}),
        ("Updated", "USER", "DELIVERED", {"text": script.prompt}),
        ("Created", "ASSISTANT", "PENDING", {"text": ""}),
        ("Updated", "ASSISTANT", "DELIVERED", {"text": "Looking."}),
        ("Created", "TOOL", "PENDING", {"tool": "read", "state": "RUNNING", "output": ""}),
        (
            "Updated",
            "TOOL",
            "DELIVERED",
            {"tool": "read", "state": "COMPLETED", "output": "# SOUL.md"},
        ),
        ("Created", "ASSISTANT", "PENDING", {"text": ""}),
        ("Updated", "ASSISTANT", "INCOMPLETE", {"text": "Half"}),
    ]


async def test_colleagues_see_an_agents_status_but_not_whose_session_it_is(admin, model):
    workspace, owner = await admin.new_workspace()
    instance = await admin.create_instance(workspaceId=workspace, config=model.config())
    start = await owner.cursor_now()
    speaker, colleague = await owner.new_user(), await owner.new_user()
    for user in (speaker, colleague):
        await owner.grant(instance, user)
    script = model.script(Think("Hm."), Tool("read", {"path": "SOUL.md"}), "Done.")
    await speaker.ask(instance, script.prompt)
    await owner.change("stop", instance)

    for user, hears_of_the_session in ((speaker, True), (colleague, False)):
        async with user.subscribe(WORKSPACE_EVENTS, after=start) as stream:
            await stream.until(lambda event: event.get("instanceStatus") == "STOPPING")
        statuses = [event["agentStatus"] for event in stream.seen if "agentStatus" in event]
        assert statuses == ["READING", "THINKING", "USING_TOOL", "READING", "WRITING", "IDLE"]
        assert any("sessionId" in event for event in stream.seen) == hears_of_the_session


async def test_a_session_gets_a_title_from_its_first_prompt_unless_it_has_one(admin):
    instance = await admin.create_instance()
    plain, named = await admin.session(instance), await admin.session(instance, title="Mine")
    for session, prompt in ((plain, "## Plan the trip\nto Oslo"), (plain, "Later"), (named, "Hi")):
        await admin.send(session, prompt, wait=True)
    titles = [
        (await admin.node("Session", session, "title"))["title"] for session in (plain, named)
    ]
    assert titles == ["Plan the trip", "Mine"]


@pytest.mark.parametrize(
    ("prompt", "title"),
    [
        ("word " * 30, "word " * 11 + "word…"),
        ("字" * 99, "字" * 59 + "…"),
        ("\x1b\u202ehi", "hi"),
        ("```", None),
    ],
)
def test_titles(prompt, title):
    assert title_from(prompt) == title


async def test_a_turn_tells_whether_it_reasoned_and_a_message_has_a_preview(fake_bot, model):
    api = fake_bot.api
    session = await api.session(fake_bot.id)
    for parts in (["Plain."], [Think("Hm."), "Reasoned."], ["Many words " * 10]):
        await api.send(session, model.script(*parts).prompt, wait=True)
    selection = "turns { nodes { hasReasoning } } lastMessage { snippet(length: 25) { text } }"
    seen = await api.node("Session", session, selection)
    assert [turn["hasReasoning"] for turn in seen["turns"]["nodes"]] == [False, True, False]
    assert seen["lastMessage"]["snippet"]["text"] == "Many words Many words…"
