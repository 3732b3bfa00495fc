import pytest

from tests.support.api import refused
from tests.support.model import Hold
from tests.support.sessions import act, delete, messages_in, new_member, read, texts_found
from tests.support.waiting import eventually


@pytest.fixture
async def instance(admin, model):
    return await admin.running_instance(config=model.config())


async def talk(api, instance, *prompts):
    session = await api.session(instance)
    for prompt in prompts:
        await api.send(session, prompt, wait=True)
    return session


async def test_messages_are_paged_in_both_directions(admin, instance):
    session = await talk(admin, instance, "One", "Two", "Three")
    everything = await messages_in(admin, session)

    async def page(arguments):
        selection = "nodes { id role text } pageInfo { startCursor endCursor hasPreviousPage }"
        return (await read(admin, session, f"messages({arguments}) {{ {selection} }}"))["messages"]

    latest = await page("last: 4")
    assert (latest["nodes"], latest["pageInfo"]["hasPreviousPage"]) == (everything[2:], True)
    earlier = await page(f'last: 4, before: "{latest["pageInfo"]["startCursor"]}"')
    assert (earlier["nodes"], earlier["pageInfo"]["hasPreviousPage"]) == (everything[:2], False)
    await delete(admin, "Message", everything[1]["id"])  # its cursor still works
    assert (await page(f'after: "{earlier["pageInfo"]["endCursor"]}"'))["nodes"] == everything[2:]


async def test_each_reader_has_a_mark_that_only_moves_forward(admin, instance):
    member = await new_member(admin, instance)
    session = await talk(member, instance, "One", "Two", "Three")
    elsewhere = await talk(member, instance, "Four")
    messages = await messages_in(member, session)

    async def unread_after(message):
        query = """mutation($id: ID!, $message: ID) {
            markSessionRead(id: $id, messageId: $message) { unreadCount } }"""
        return (await member(query, id=session, message=message["id"]))["unreadCount"]

    assert await unread_after(messages[3]) == 1
    assert await unread_after(messages[0]) == 1
    foreign, _ = await messages_in(member, elsewhere)
    assert (await refused(unread_after(foreign))).field == "messageId"
    await act(member, "closeSession", session)
    assert await act(member, "markSessionRead", session, "unreadCount") == {"unreadCount": 0}
    assert await read(admin, session, "unreadCount") == {"unreadCount": 3}
    assert await read(member, elsewhere, "unreadCount") == {"unreadCount": 1}


async def test_a_message_can_be_deleted_once_it_is_whole(admin, instance, model):
    session = await admin.session(instance)
    script = model.script("A walrus", hold := Hold(), " sings.")
    turn = await admin.send(session, script.prompt)

    async def begun_answer():
        return [m for m in await messages_in(admin, session) if m["role"] == "ASSISTANT"]

    (answer,) = await eventually(begun_answer)
    assert (await refused(delete(admin, "Message", answer["id"]))).reason == "MESSAGE_PENDING"
    hold.release()
    await admin.ended(turn)
    assert await texts_found(admin, "walrus", session) == ["A walrus sings."]

    assert await delete(admin, "Message", answer["id"]) == answer["id"]
    assert await texts_found(admin, "walrus", session) == []
    shown = await read(admin, session, "unreadCount lastMessage { text }")
    assert shown == {"unreadCount": 0, "lastMessage": {"text": script.prompt}}
    assert (await refused(delete(admin, "Message", answer["id"]))).code == "NOT_FOUND"
