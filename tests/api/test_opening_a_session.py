"""A session that is opened at any moment of an answer agrees exactly with its cursor."""

import asyncio
import json

import pytest

from tests.support.api import TURN_EVENTS
from tests.support.pacing import PacedAnswer
from tests.support.replicas import running_replicas

MESSAGES = "messages(last: 50) { nodes { id status text } }"
OPENINGS = [
    f"query($id: ID!) {{ session(id: $id) {{ eventCursor {MESSAGES} }} }}",
    f"query($id: ID!) {{ session(id: $id) {{ {MESSAGES} eventCursor }} }}",
    f"mutation($id: ID!) {{ markSessionRead(id: $id) {{ {MESSAGES} eventCursor }} }}",
]
SNAPSHOT = """messageId messageStatus
    content { ... on TextContent { text } ... on ToolStatusContent { output } }"""
EVENTS = f"""subscription($id: ID!, $after: String) {{
    sessionEvents(sessionId: $id, after: $after) {{
    __typename cursor ... on TextDelta {{ messageId offset text }}
    ... on MessageCreated {{ {SNAPSHOT} }} ... on MessageUpdated {{ {SNAPSHOT} }} }} }}"""
OFFSETS = "... on TextDelta { offset }"


def states_after(events):
    """The messages after each event, by its cursor. It checks each offset on the way."""
    messages, states = {}, {}
    for event in events:
        id_ = event.get("messageId")
        if event["__typename"] == "TextDelta":
            text = messages[id_]["text"]
            assert event["offset"] == len(text.encode("utf-16-le")) // 2
            messages[id_] = messages[id_] | {"text": (text + event["text"]).lstrip()}
        elif id_:
            text = event["content"].get("text") or event["content"].get("output") or ""
            messages[id_] = {"id": id_, "status": event["messageStatus"], "text": text}
        states[event["cursor"]] = list(messages.values())
    return states


async def check_openings(apis, instance, model):
    session = await apis[0].session(instance)
    start = (await apis[0](OPENINGS[0], id=session))["eventCursor"]
    answer, opened, some_opened = PacedAnswer(model, 50), [], asyncio.Event()

    async def keep_opening(api, query):
        while not answering.done():
            opened.append(await api(query, id=session))
            some_opened.set()

    async def wait_for_more():
        wanted = len(opened) + 4
        while len(opened) < wanted:
            some_opened.clear()
            await some_opened.wait()

    turn = await apis[0].send(session, answer.script.prompt)
    answering = asyncio.gather(answer.release(wait_for_more), apis[0].ended(turn))
    await asyncio.gather(*(keep_opening(api, query) for api in apis for query in OPENINGS))
    await answering
    end = (await apis[0](OPENINGS[0], id=session))["eventCursor"]
    async with apis[-1].subscribe(EVENTS, id=session, after=start) as stream:
        await stream.until(lambda event: event["cursor"] == end)
    states = states_after(stream.seen)
    assert len(opened) > 200
    assert len({each["eventCursor"] for each in opened}) > 20
    for each in opened:
        assert each["messages"]["nodes"] == states[each["eventCursor"]]


async def test_the_messages_agree_with_the_cursor(fake_bot, model):
    await check_openings([fake_bot.api], fake_bot.id, model)


async def test_they_agree_on_two_replicas(postgres, model, tmp_path):
    async with running_replicas(tmp_path, await postgres.new_database()) as servers:
        instance = await servers[0].admin.running_instance(config=model.config())
        await check_openings([server.admin for server in servers], instance, model)


@pytest.mark.parametrize("skipped", [0, 4])
async def test_deltas_that_were_stored_without_an_offset_get_it(fake_bot, model, skipped):
    api, answer = fake_bot.api, PacedAnswer(model, 25)
    session = await api.session(fake_bot.id)
    turn = await api.send(session, answer.script.prompt)
    await answer.release(lambda: api.turn(turn))
    query = TURN_EVENTS.replace("__typename", f"__typename {OFFSETS}")
    events = await api.collect(query, id=turn["id"])
    assert {0} < {event["offset"] for event in events if "offset" in event}

    rows = "SELECT position, data FROM events WHERE stream_id = $1 AND kind = 'TextDelta'"
    for position, data in api.server.sql(rows, session):
        old = json.dumps({name: v for name, v in json.loads(data).items() if name != "offset"})
        change = "UPDATE events SET data = $1 WHERE stream_id = $2 AND position = $3"
        api.server.sql(change, old, session, position)
    after = events[skipped]["cursor"]
    assert await api.collect(query, id=turn["id"], after=after) == events[skipped + 1 :]
    stored = await api.turn(turn, f"events(last: 5) {{ nodes {{ {OFFSETS} }} }}")
    offsets = [event.get("offset") for event in stored["events"]["nodes"]]
    assert offsets == [event.get("offset") for event in events[-5:]]
