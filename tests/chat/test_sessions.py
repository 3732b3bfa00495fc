import asyncio
import json
import sqlite3
from contextlib import closing
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from tests.support.api import SESSION_EVENTS, refused, unique
from tests.support.billing import totals
from tests.support.files import stored
from tests.support.model import COST_PER_CALL, Hold
from tests.support.model_apis import INPUT_TOKENS, OUTPUT_TOKENS
from tests.support.sessions import act, delete, messages_in, new_member, read
from tests.support.sql_trace import traced, traced_command
from tests.support.waiting import eventually


@pytest.fixture
async def instance(admin, model):
    return await admin.running_instance(config=model.config())


async def resolve(api, instance, **fields):
    return (await api.mutate("resolveSession", "id", instanceId=instance, **fields))["id"]


async def listed(api, instance, arguments=""):
    query = f"query($i: ID) {{ sessions(instanceId: $i {arguments}) {{ nodes {{ id }} }} }}"
    return [session["id"] for session in (await api(query, i=instance))["nodes"]]


async def status_of(api, session):
    return (await read(api, session, "status"))["status"]


async def test_a_user_has_one_active_session_with_an_agent(admin, instance):
    resolved = await asyncio.gather(*(resolve(admin, instance, agentId="main") for _ in range(5)))
    (first,) = set(resolved)
    error = await refused(admin.session(instance, agentId=" @Main "))
    assert (error.code, error.reason) == ("CONFLICT", "SESSION_ACTIVE")
    assert error.extensions["activeSessionId"] == first
    assert await (await new_member(admin, instance)).session(instance, agentId="main") != first

    bad = await refused(admin.session(instance, agentId="main", closeActive=True, title="x" * 201))
    assert (bad.field, await status_of(admin, first)) == ("title", "ACTIVE")
    second = await admin.session(instance, agentId="main", closeActive=True)
    assert await status_of(admin, first) == "ARCHIVED"
    assert await resolve(admin, instance, agentId="main") == second
    await act(admin, "closeSession", second)
    assert await resolve(admin, instance, agentId="main") not in (first, second)


async def test_sessions_are_listed_and_resolved_by_their_latest_activity(admin, instance):
    old, middle, new = [await admin.session(instance) for _ in range(3)]
    assert await resolve(admin, instance) == new
    await admin.send(old, "Hello", wait=True)
    assert await resolve(admin, instance) == old
    assert await listed(admin, instance) == [old, new, middle]

    await act(admin, "archiveSession", middle)
    await act(admin, "closeSession", new)
    assert (await act(admin, "closeSession", middle, "status"))["status"] == "ARCHIVED"
    assert await listed(admin, instance, 'agentId: "Main"') == [new, old]
    assert await listed(admin, instance, "status: ARCHIVED") == [middle]
    assert await listed(admin, instance, 'agentId: "nobody"') == []
    member = await new_member(admin, instance)
    own = await member.session(instance)
    assert await listed(admin, instance, f'userId: "{member.user["id"]}"') == [own]
    counts = "query($i: ID) { sessionCounts(instanceId: $i) { active closed archived total } }"
    assert await admin(counts, i=instance) == {"active": 2, "closed": 1, "archived": 1, "total": 4}
    assert (await member(counts, i=instance))["total"] == 1


async def test_sessions_of_the_same_moment_are_paged_once_each(server, admin, instance):
    sessions = [await admin.session(instance) for _ in range(5)]
    moment = datetime(2026, 1, 1, tzinfo=UTC)
    server.sql("UPDATE sessions SET updated_at = $1 WHERE instance_id = $2", moment, instance)
    query = """query($i: ID, $first: Int, $after: String, $last: Int, $before: String) {
        sessions(instanceId: $i, first: $first, after: $after, last: $last, before: $before) {
            edges { cursor node { id } } } }"""
    edges = (await admin(query, i=instance, first=2))["edges"]
    edges += (await admin(query, i=instance, after=edges[-1]["cursor"]))["edges"]
    assert [edge["node"]["id"] for edge in edges] == sessions[::-1]
    earlier = await admin(query, i=instance, last=2, before=edges[3]["cursor"])
    assert earlier["edges"] == edges[1:3]
    assert (await refused(admin(query, after=edges[0]["cursor"][:24]))).reason == "CURSOR_INVALID"


async def test_a_session_is_renamed_and_summed_up(admin, instance):
    session = await admin.session(instance, title="Plans")

    async def update(**fields):
        return await admin.mutate("updateSession", "title", id=session, **fields)

    assert await update(role=None) == {"title": "Plans"}
    assert await update(title="  新的  plans ") == {"title": "新的 plans"}
    assert (await refused(update(title=" "))).field == "title"
    assert (await refused(update(maxRounds=2))).field == "maxRounds"
    assert await update(title=None) == {"title": None}

    for text in ("One", "Two"):
        await admin.send(session, text, wait=True)
    figures = "messageCount turnCount childRunCount totalTokens costUsd latestTurn { prompt }"
    summary = (await read(admin, session, f"summary {{ {figures} }}"))["summary"]
    assert Decimal(summary.pop("costUsd")) == 2 * Decimal(COST_PER_CALL)
    assert int(summary.pop("totalTokens")) == 2 * (INPUT_TOKENS + OUTPUT_TOKENS)
    counts = {"messageCount": 4, "turnCount": 2, "childRunCount": 0}
    assert summary == counts | {"latestTurn": {"prompt": "Two"}}


async def test_closing_cancels_turns_and_leaves_the_session_to_be_read(admin, instance, model):
    session = await admin.session(instance)
    running = await admin.send(session, model.script("So", hold := Hold()).prompt)
    queued = await admin.send(session, "Next", whenBusy="QUEUE")
    await hold.reached.wait()
    assert (
        await refused(act(admin, "compactSession", session, "__typename"))
    ).reason == "AGENT_BUSY"
    await act(admin, "closeSession", session)
    for turn in (running, queued):
        assert (await admin.ended(turn))["status"] == "CANCELLED"
    for change in (
        admin.send(session, "More"),
        admin.mutate("updateSession", "id", id=session, title="New"),
        admin.mutate("setSessionMembers", "id", sessionId=session, memberIds=["main"]),
        act(admin, "compactSession", session, "__typename"),
        delete(admin, "Message", (await messages_in(admin, session))[0]["id"]),
    ):
        assert (await refused(change)).reason == "SESSION_CLOSED"


async def test_deleting_stops_the_turn_and_ends_the_streams(server, admin, instance, model):
    session = await admin.session(instance)
    script = model.script("So", hold := Hold())
    cursor = (await read(admin, session, "eventCursor"))["eventCursor"]
    async with admin.subscribe(SESSION_EVENTS, id=session, after=cursor) as stream:
        await admin.send(session, script.prompt)
        await hold.reached.wait()
        await stream.until_text("So")
        assert await delete(admin, "Session", session) == session
        assert (await refused(stream.rest())).code == "NOT_FOUND"
    await eventually(lambda: script.hung_up)
    assert await read(admin, session, "id") is None
    assert server.sql("SELECT status FROM agents WHERE instance_id = $1", instance) == [("idle",)]
    assert server.sql("SELECT id FROM events WHERE stream_id = $1", session) == []
    assert (await admin.ask(instance, "Still there?"))["status"] == "COMPLETED"


async def test_deleting_removes_its_files_from_the_workspace(server, admin, instance):
    session = await admin.session(instance)
    (file,) = await stored(admin, session, ("long.txt", b"One more line.\n" * 50_000))
    await admin.send(session, "Read this.", fileIds=[file["id"]], wait=True)
    (copy,) = (server.folder(instance) / "workspace" / "uploads" / session).iterdir()
    await delete(admin, "Session", session)
    await eventually(lambda: not copy.exists())


async def test_another_members_session_does_not_exist(admin, instance):
    session = await admin.session(instance)
    await admin.send(session, "Private", wait=True)
    member = await new_member(admin, instance)
    verbs = ("closeSession", "archiveSession", "compactSession", "markSessionRead")
    for attempt in (
        *(act(member, verb, session, "__typename") for verb in verbs),
        delete(member, "Session", session),
        delete(member, "Message", (await messages_in(admin, session))[0]["id"]),
        member.mutate("updateSession", "id", id=session, title="Mine"),
        member.mutate("setSessionMembers", "id", sessionId=session, memberIds=[]),
    ):
        assert (await refused(attempt)).code == "NOT_FOUND"


@pytest.mark.databases("sqlite", "postgres")
async def test_listing_100_sessions_takes_a_fixed_number_of_queries(new_server, model, tmp_path):
    server = await new_server(command=traced_command(tmp_path)).start()
    instance = await server.admin.running_instance(config=model.config())
    creations = " ".join(
        f"s{n}: createSession(input: {{instanceId: $i}}) {{ id }}" for n in range(10)
    )
    sessions = []
    for _ in range(10):
        reply = await server.admin.post(f"mutation($i: ID!) {{ {creations} }}", {"i": instance})
        sessions += [session["id"] for session in reply.json()["data"].values()]
    await asyncio.gather(*(server.admin.send(s, "Hello", wait=True) for s in sessions[:10]))
    query = """query($first: Int) { sessions(first: $first) {
        nodes { unreadCount agent { name } lastMessage { text } } } }"""
    for first in (2, 100):
        page, statements = await traced(server, server.admin(query, first=first))
        assert len(page["nodes"]) == first
        assert page["nodes"][1] == {
            "unreadCount": 1,
            "agent": {"name": "main"},
            "lastMessage": {"text": "Unscripted."},
        }
        assert len(statements) == 5, statements


def keys_in_openclaw(bot):
    path = bot.server.folder(bot.id) / "state/agents/main/agent/openclaw-agent.sqlite"
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as database:
        return str(database.execute("SELECT session_key FROM session_nodes").fetchall())


async def test_a_deleted_session_is_gone_in_the_agent(real_bot):
    session = await real_bot.api.session(real_bot.id)
    await real_bot.api.send(session, "Hello", wait=True)
    assert session in keys_in_openclaw(real_bot)
    await delete(real_bot.api, "Session", session)
    await eventually(lambda: session not in keys_in_openclaw(real_bot))


async def test_compaction_shortens_what_reaches_the_model(real_bot, model):
    api, session = real_bot.api, await real_bot.api.session(real_bot.id)

    async def compact():
        selection = "outcomes { agent { name } compacted reason tokensBefore tokensAfter }"
        (outcome,) = (await act(api, "compactSession", session, selection))["outcomes"]
        return outcome

    nothing = await compact()
    assert (nothing["compacted"], bool(nothing["reason"])) == (False, True)
    assert await messages_in(api, session) == []

    # The model follows the last script that it is shown, so this one also writes the summary.
    gist = unique("gist")
    headings = ("Decisions", "Open TODOs", "Constraints/Rules", "Pending user asks")
    summary = "".join(f"## {heading}\nNone.\n" for heading in headings)
    early = model.script("Noted.")
    await api.send(session, f"{early.prompt} {'pelican ' * 20_000}", wait=True)
    for _ in range(4):
        await api.send(session, f"{early.prompt} {'heron ' * 5_000}", wait=True)
    before = json.dumps(early.requests[-1]["messages"])
    early.parts = (f"{summary}## Exact identifiers\n{gist} {early.prompt}",)
    viewer = (await api("{ viewer { id } }"))["id"]
    counted, billed = (await totals(api, userId=viewer))["modelCalls"], len(early.bill)
    outcome = await compact()
    assert outcome["compacted"], outcome
    counted = (await totals(api, userId=viewer))["modelCalls"] - counted
    assert counted == len(early.bill) - billed > 0
    assert int(outcome["tokensBefore"]) == INPUT_TOKENS + OUTPUT_TOKENS  # as the model reported
    assert 0 < int(outcome["tokensAfter"]) < 40_000
    assert (await messages_in(api, session))[-1]["role"] == "SYSTEM"

    later = model.script("Fine.")
    await api.send(session, later.prompt, wait=True)
    after = json.dumps(later.requests[-1]["messages"])
    assert gist in after
    assert len(after) < len(before) - 100_000


async def add_agents(admin, instance, *names):
    created = [
        await admin.mutate("createAgent", "id", instanceId=instance, displayName=name)
        for name in names
    ]
    return [agent["id"] for agent in created]


async def names_in(api, session):
    return [agent["name"] for agent in (await read(api, session, "members { name }"))["members"]]


async def test_a_group_is_known_by_its_set_of_members(admin, instance):
    ada, _ = await add_agents(admin, instance, "Ada", "Bo")
    pair = await admin.session(instance, memberIds=["Bo", ada, "@ada"], maxRounds=5)
    assert await names_in(admin, pair) == ["bo", "ada"]
    shape = await read(admin, pair, "isGroup maxRounds agent { id }")
    assert shape == {"isGroup": True, "maxRounds": 5, "agent": None}
    assert await resolve(admin, instance, memberIds=["ada", "bo"]) == pair
    assert await listed(admin, instance, f'agentId: "{ada}"') == [pair]
    for field, fields in (
        ("memberIds", {"memberIds": ["ada", ada]}),
        ("memberIds", {"memberIds": ["ada", "nobody"]}),
        ("memberIds", {"memberIds": ["ada", "main"], "agentId": "bo"}),
        ("maxRounds", {"memberIds": ["ada", "main"], "maxRounds": 0}),
    ):
        assert (await refused(admin.session(instance, **fields))).field == field

    trio = await admin.session(instance, memberIds=["main", "ada", "bo"])
    change = {"sessionId": trio, "memberIds": ["bo", "ada"]}
    error = await refused(admin.mutate("setSessionMembers", "id", **change))
    assert error.extensions["activeSessionId"] == pair
    await admin.mutate("setSessionMembers", "id", **change, closeActive=True)
    assert (await names_in(admin, trio), await status_of(admin, pair)) == (
        ["bo", "ada"],
        "ARCHIVED",
    )
    assert await resolve(admin, instance, memberIds=["ada", "bo"]) == trio


async def test_a_deleted_agent_leaves_its_groups_and_its_sessions_close(admin, instance):
    ada, *_ = await add_agents(admin, instance, "Ada", "Bo", "Cy")
    own = await admin.session(instance, agentId="ada")
    await admin.session(instance, memberIds=["main", "bo"])
    twin = await admin.session(instance, memberIds=["main", "bo", "ada"])
    other = await admin.session(instance, memberIds=["main", "cy", "ada"])
    await delete(admin, "Agent", ada)
    assert [await status_of(admin, s) for s in (own, twin, other)] == ["CLOSED", "CLOSED", "ACTIVE"]
    assert await names_in(admin, other) == ["main", "cy"]
    assert await resolve(admin, instance, memberIds=["cy", "main"]) == other
