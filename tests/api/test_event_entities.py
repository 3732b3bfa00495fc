import pytest
from graphql import get_named_type, is_object_type

from tests.api.test_schema import SCHEMA
from tests.support.sessions import act, delete
from tests.support.work import roost_tool

FLEET = """subscription($after: String) {
    workspaceEvents(after: $after, kinds: [SESSION_CHANGED, INSTANCE_UPDATED]) {
        ... on SessionChanged { sessionId session { title unreadCount } }
        ... on InstanceUpdated { instance { displayName } } } }"""


def test_every_id_of_an_event_leads_to_its_entity():
    missing = []
    for interface in ("SessionEvent", "WorkspaceEvent"):
        for event in SCHEMA.get_possible_types(SCHEMA.type_map[interface]):
            for name, field in event.fields.items():
                stem = name.removesuffix("Id").removesuffix("Ids")
                is_deleted = event.name.lower().endswith(f"{stem.lower()}deleted")
                if get_named_type(field.type).name == "ID" and not is_deleted:
                    entity = event.fields.get(stem) or event.fields.get(f"{stem}s")
                    if not (entity and is_object_type(get_named_type(entity.type))):
                        missing.append(f"{event}.{name}")
    assert missing == []


async def test_entities_are_fresh_and_each_viewers_own(team, model):
    session = await team.member.session(team.instance)
    await team.member.send(session, model.script("Hello.").prompt, wait=True)
    await act(team.member, "markSessionRead", session)
    cursor = await team.owner.cursor_now()
    async with (
        team.owner.subscribe(FLEET, after=cursor) as owners,
        team.member.subscribe(FLEET, after=cursor) as members,
    ):
        for title in ("First", "Second"):
            await team.member.mutate("updateSession", "id", id=session, title=title)
            assert (await owners.next())["session"] == {"title": title, "unreadCount": 1}
            assert (await members.next())["session"] == {"title": title, "unreadCount": 0}
    await delete(team.member, "Session", session)
    async with team.owner.subscribe(FLEET, after=cursor) as late:
        assert await late.next() == {"sessionId": session, "session": None}


async def test_an_open_stream_follows_its_viewers_rights(team):
    query = """subscription($after: String) {
        workspaceEvents(after: $after, kinds: [INSTANCE_UPDATED]) {
            ... on InstanceUpdated { instance { workspace { members { totalCount } } } } } }"""
    async with team.member.subscribe(query, after=await team.owner.cursor_now()) as stream:
        for number, (role, visible) in enumerate([("MEMBER", 1), ("OWNER", 2), ("MEMBER", 1)]):
            await team.owner.mutate(
                "setWorkspaceMember", "role", userId=team.member.user["id"], role=role
            )
            await team.owner.mutate(
                "updateInstance", "id", id=team.instance, displayName=f"No. {number}"
            )
            workspace = (await stream.next())["instance"]["workspace"]
            assert workspace["members"]["totalCount"] == visible


async def test_the_workspace_tells_of_a_tasks_question(team, model):
    query = """subscription($after: String) {
        workspaceEvents(after: $after, kinds: [ACTION_CARD_CHANGED]) {
            ... on ActionCardChanged { isOpen message { id text } } } }"""
    script = model.script(roost_tool("ask_user", question="Go on?", options=["Yes", "No"]), "Done.")
    async with team.member.subscribe(query, after=await team.member.cursor_now()) as stream:
        await team.member.mutate("createTask", "id", instanceId=team.instance, prompt=script.prompt)
        opened = await stream.next()
        assert (opened["isOpen"], opened["message"]["text"]) == (True, "Go on?")
        await team.member.mutate(
            "respondToAction", "id", messageId=opened["message"]["id"], actionId="1"
        )
        assert await stream.next() == opened | {"isOpen": False}


async def test_a_turns_events_lead_to_it_and_to_its_messages(fake_bot, model):
    api = fake_bot.api
    session = await api.session(fake_bot.id)
    cursor = (await api.node("Session", session, "eventCursor"))["eventCursor"]
    turn = await api.send(session, model.script("Hello.").prompt, wait=True)
    query = """subscription($id: ID!, $after: String) {
        sessionEvents(sessionId: $id, after: $after) {
        ... on MessageCreated { message { text } }
        ... on TurnEnded { turn { content } agent { name } } } }"""
    async with api.subscribe(query, id=session, after=cursor) as stream:
        ended = await stream.until(lambda event: "turn" in event)
    assert ended == {"turn": {"content": "Hello."}, "agent": {"name": "main"}}
    texts = [event["message"]["text"] for event in stream.seen if "message" in event]
    assert texts == [turn["prompt"], "Hello."]
    stored = await api.turn(turn, "events(last: 1) { nodes { turn { id } } }")
    assert stored["events"]["nodes"] == [{"turn": {"id": turn["id"]}}]


@pytest.mark.databases("sqlite")
async def test_node_finds_audit_entries_and_loop_definitions(admin, team):
    stages = [{"role": "coder", "prompt": "Go."}]
    own = await team.owner.mutate("createLoopDefinition", "id", name="own", stages=stages)
    built_in = (await team.owner("{ loopDefinitions { id } }"))[0]
    entry = (await team.owner.audit("id"))[0]
    _, outsider = await admin.new_workspace()
    for kind, entity, viewers in (
        ("LoopDefinition", own, [team.owner, team.member]),
        ("LoopDefinition", built_in, [team.owner, team.member, outsider]),
        ("AuditEntry", entry, [team.owner]),
    ):
        for api in (team.owner, team.member, outsider):
            assert await api.node(kind, entity["id"], "id") == (entity if api in viewers else None)
