"""Who may see and do what, within a workspace."""

import pytest

from tests.support.api import (
    LOGS,
    PASSWORD,
    SESSION_EVENTS,
    TURN_EVENTS,
    WORKSPACE_EVENTS,
    refused,
    unique,
)
from tests.support.model import Hold

REMOVE = "mutation($u: ID!) { removeWorkspaceMember(userId: $u) }"


@pytest.fixture
async def team(admin, model):
    workspace, owner = await admin.new_workspace()
    instance = await admin.running_instance(workspaceId=workspace, config=model.config())
    return owner, await owner.new_user(), instance


async def test_a_member_uses_only_what_was_granted(team):
    owner, member, instance = team
    assert await member.instance(instance) is None
    assert await member("{ instances { totalCount } }") == {"totalCount": 0}
    assert (await refused(member.session(instance))).code == "NOT_FOUND"

    await owner.grant(instance, member)
    await owner.grant(instance, member)
    granted = await owner.instance(instance, "grantedUsers { nodes { id username } }")
    assert granted["grantedUsers"]["nodes"] == [member.user]
    members = """query($id: ID, $search: String) { workspaces { nodes {
        members(userId: $id, search: $search) {
            nodes { grantedInstances { nodes { id } } } } } } }"""
    for viewer, wanted, grants in (
        (owner, {}, [[], [{"id": instance}]]),
        (owner, {"search": member.user["username"].upper()}, [[{"id": instance}]]),
        (owner, {"id": owner.user["id"]}, [[]]),
        (member, {"id": owner.user["id"]}, []),
    ):
        (workspace,) = (await viewer(members, **wanted))["nodes"]
        found = workspace["members"]["nodes"]
        assert [each["grantedInstances"]["nodes"] for each in found] == grants
    assert (await member.ask(instance, "Hello"))["status"] == "COMPLETED"
    assert await member.log_lines(instance)

    for attempt in (
        member.change("stop", instance),
        member.delete_instance(instance),
        member.create_instance(),
        member.grant(instance, member),
        member.new_user(),
        member.mutate("setCredential", "key", key="A_KEY", value="x", instanceId=instance),
        member.mutate("setWorkspaceMember", "role", userId=member.user["id"], role="OWNER"),
    ):
        assert (await refused(attempt)).code == "FORBIDDEN"


async def test_members_see_only_their_own_sessions_and_owners_see_all(team):
    owner, member, instance = team
    colleague = await owner.new_user()
    for user in (member, colleague):
        await owner.grant(instance, user)
    session = await member.session(instance)
    turn = await member.send(session, "Private", wait=True)

    count = "{ sessions { totalCount } }"
    assert [(await user(count))["totalCount"] for user in (member, colleague, owner)] == [1, 0, 1]
    assert await colleague.turn(turn) is None
    assert await colleague.node("User", member.user["id"], "id") is None
    assert await colleague("{ users { totalCount } }") == {"totalCount": 1}
    for attempt in (
        colleague.send(session, "Me too"),
        colleague.cancel(turn),
        colleague.collect(TURN_EVENTS, id=turn["id"]),
        colleague.collect(SESSION_EVENTS, id=session),
    ):
        assert (await refused(attempt)).code == "NOT_FOUND"


@pytest.mark.parametrize("how", ["revoke", "remove"])
async def test_losing_access_ends_open_streams(team, model, how):
    owner, member, instance = team
    await owner.grant(instance, member)
    session = await member.session(instance)
    cursor = (await member.node("Session", session, "eventCursor"))["eventCursor"]
    turn = await member.send(session, model.script("Seen", Hold()).prompt)
    async with (
        member.subscribe(LOGS, id=instance) as logs,
        member.subscribe(TURN_EVENTS, id=turn["id"]) as turn_events,
        member.subscribe(SESSION_EVENTS, id=session, after=cursor) as session_events,
    ):
        for stream in (logs, turn_events, session_events):
            await stream.next()
        if how == "revoke":
            await owner.grant(instance, member, "revoke")
        else:
            await owner(REMOVE, u=member.user["id"])
        for stream in (logs, turn_events, session_events):
            assert (await refused(stream.until(lambda _: False, timeout=10))).code == "NOT_FOUND"
    assert await member.turn(turn) is None


async def test_workspace_events_follow_the_grants_as_they_change(admin, team):
    owner, member, instance = team
    start = await owner.cursor_now()
    hidden = await owner.create_instance()
    await owner.grant(instance, member)
    async with member.subscribe(WORKSPACE_EVENTS, after=start) as stream:
        await owner.wait_for_status(hidden, "RUNNING")
        await owner.delete_instance(instance)
        await stream.until(lambda event: event["__typename"] == "InstanceDeleted")
        about = {event.get("instanceId", event["__typename"]) for event in stream.seen}
        assert about == {instance, "WorkspaceChanged"}
        await owner.grant(hidden, member)
        await owner.change("stop", hidden)
        await stream.until(lambda event: event.get("instanceStatus") == "STOPPED")


async def test_owners_manage_members_but_make_no_administrators(team):
    owner, member, _ = team
    fields = {"username": unique("user"), "password": PASSWORD, "isAdmin": True}
    assert (await refused(owner.mutate("createUser", "id", **fields))).code == "FORBIDDEN"
    assert (await refused(owner(REMOVE, u=owner.user["id"]))).reason == "LAST_OWNER"
    await owner.mutate("setWorkspaceMember", "role", userId=member.user["id"], role="OWNER")
    await owner(REMOVE, u=owner.user["id"])
    assert await owner("{ workspaces { totalCount } }") == {"totalCount": 0}
    query = (
        "{ workspaces { nodes { viewerRole members { nodes { role user { id username } } } } } }"
    )
    assert (await member(query))["nodes"] == [
        {"viewerRole": "OWNER", "members": {"nodes": [{"role": "OWNER", "user": member.user}]}}
    ]


async def test_someone_in_two_workspaces_has_to_say_which(admin):
    (first, user), (second, _) = await admin.new_workspace(), await admin.new_workspace()
    await admin.mutate(
        "setWorkspaceMember", "role", workspaceId=second, userId=user.user["id"], role="OWNER"
    )
    assert (await refused(user.create_instance())).field == "workspaceId"
    for workspace in (first, second):
        await user.create_instance(displayName="Twin", workspaceId=workspace)
    assert "Pass its id" in (await refused(user.instance("twin"))).message
    twin = 'query($w: ID) { instance(id: "twin", preferredWorkspaceId: $w) { workspace { id } } }'
    for workspace in (first, second):
        assert await user(twin, w=workspace) == {"workspace": {"id": workspace}}
    assert "Pass its id" in (await refused(user(twin, w="elsewhere"))).message
    query = "query($w: ID) { instances(workspaceId: $w) { nodes { workspace { id } } } }"
    assert await user(query, w=second) == {"nodes": [{"workspace": {"id": second}}]}
