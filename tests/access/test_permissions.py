"""Holds each flag of `viewerPermissions` to what the mutations really allow."""

import asyncio

import asyncpg
import pytest
from graphql import build_schema

from tests.api.test_schema import SDL
from tests.support.api import PASSWORD, ApiError, unique
from tests.support.cards import approval, credential_request, question, raise_card, respond
from tests.support.waiting import eventually
from tests.support.work import create_task

SCHEMA = build_schema(SDL)
LIMIT = """mutation($i: ID!, $ips: [String!]!) {
    setAllowedSourceIps(instanceId: $i, ips: $ips) { id } }"""


async def is_allowed(call):
    try:
        await call
    except ApiError as error:
        if error.code in ("FORBIDDEN", "NOT_FOUND"):
            return False
        if error.reason != "ACTION_CLOSED":  # which is checked after the viewer's rights
            raise
    return True


async def check(api, kind, row, attempts):
    """Compare the flags with the attempts, and return the true ones. None if the row is hidden."""
    flags = SCHEMA.get_type(f"{kind}Permissions").fields
    assert attempts.keys() == flags.keys()
    seen = await api.node(kind, row, f"viewerPermissions {{ {' '.join(flags)} }}")
    claimed = seen["viewerPermissions"] if seen else dict.fromkeys(flags, False)
    for flag, calls in attempts.items():
        assert [await is_allowed(call()) for call in calls] == [claimed[flag]] * len(calls), flag
    return seen and {flag for flag in flags if claimed[flag]}


async def rights_on_instance(team, model):
    """The true flags of an administrator, an owner, a member and an outsider, by address."""
    admin, instance = team.owner.server.admin, team.instance
    place, session = {"instanceId": instance}, await team.member.session(instance)
    asked, command, request = [
        (await raise_card(team.member, instance, model, call))[0]
        for call in (question(), approval(), await credential_request(team.owner))
    ]
    validate = """query($input: ValidateInstanceConfigInput!) {
        validateInstanceConfig(input: $input) { __typename } }"""

    def attempts(api):
        return {
            "canChat": [
                lambda: api.send(session, "Hello", wait=True),
                lambda: create_task(api, instance),
                lambda: respond(api, asked, "1"),
            ],
            "canManage": [
                lambda: api.change("start", instance),
                lambda: api.mutate("updateInstance", "id", id=instance, displayName="Renamed"),
                lambda: api.mutate("setSnapshotSchedule", "id", **place, cron=None),
                lambda: api.mutate("updateAgent", "id", id=agent, description="Changed"),
                lambda: api.grant(instance, team.member),
            ],
            "canEditConfig": [
                lambda: api(validate, input=place | {"config": model.config()}),
                lambda: api.configure(instance, model.config()),
            ],
            "canOpenTerminal": [lambda: api.mutate("openTerminal", "id", **place)],
            "canAllowCommands": [lambda: respond(api, command, "allow")],
            "canReleaseCredentials": [lambda: respond(api, request, "release")],
        }

    agent = (await admin.instance(instance, "agents { id }"))["agents"][0]["id"]
    viewers = admin, team.owner, team.member, (await admin.new_workspace())[1]
    rights = []
    for ips in (["192.0.2.7"], []):
        await admin(LIMIT, i=instance, ips=ips)
        rights.append([await check(api, "Instance", instance, attempts(api)) for api in viewers])
    return rights


ALL = set(SCHEMA.get_type("InstancePermissions").fields)
FROM_ANYWHERE = {"canManage", "canEditConfig"}


async def test_on_an_instance_without_a_sandbox(team, model):
    assert await rights_on_instance(team, model) == [
        [FROM_ANYWHERE, {"canManage"}, set(), None],
        [ALL, {"canChat", "canManage", "canReleaseCredentials"}, {"canChat"}, None],
    ]


async def test_on_a_sandboxed_instance(sandboxed, model):
    assert await rights_on_instance(sandboxed, model) == [
        [FROM_ANYWHERE, FROM_ANYWHERE, set(), None],
        [ALL, ALL, {"canChat", "canAllowCommands"}, None],
    ]


async def test_in_a_workspace(admin):
    workspace, owner = await admin.new_workspace()
    member, (_, outsider) = await owner.new_user(), await admin.new_workspace()
    place = {"workspaceId": workspace}

    def attempts(api):
        price = {"model": "a/b", "input": "1", "output": "1"}
        user = {"username": unique("user"), "password": PASSWORD}
        role = {"displayName": unique("role"), "instructions": "Go."}
        return {
            "canManage": [
                lambda: api.mutate("updateWorkspace", "id", id=workspace, name=unique("Team")),
                lambda: api.mutate("createRole", "id", **place, **role),
                lambda: api.mutate("setModelPrice", "id", **place, **price),
            ],
            "canCreateInstances": [lambda: api.create_instance(**place)],
            "canManageMembers": [
                lambda: api.mutate("createUser", "id", **place, **user),
                lambda: api.mutate("setWorkspaceMember", "role", **place, userId=member.user["id"]),
            ],
            "canManageCredentials": [
                lambda: api.mutate("setCredential", "id", **place, key="A_KEY", value="a-value"),
                lambda: api(
                    "query($w: ID) { modelProviders(workspaceId: $w) { id } }", w=workspace
                ),
            ],
        }

    viewers, flags = (admin, owner, member, outsider), set(attempts(admin))
    rights = [await check(api, "Workspace", workspace, attempts(api)) for api in viewers]
    assert rights == [flags, flags, set(), None]


@pytest.mark.databases("postgres")
async def test_a_grant_and_a_deleted_session_do_not_deadlock(server, team):
    """Both lock the workspace's stream and the `access` stream. Here they queue for the first."""
    owner, session = team.owner, await team.owner.session(team.instance)
    cursor = await owner.cursor_now()
    holder = await asyncpg.connect(server.environment["ROOST_DATABASE_URL"])
    waiting = """SELECT count(*) FROM pg_stat_activity
        WHERE datname = current_database() AND wait_event_type = 'Lock'"""
    calls = []
    async with holder.transaction():
        await holder.execute("SELECT FROM event_streams WHERE id = $1 FOR UPDATE", team.workspace)
        for call in (
            owner("mutation($id: ID!) { deleteSession(id: $id) }", id=session),
            owner.grant(team.instance, team.member),
        ):
            calls.append(asyncio.create_task(call))
            await eventually(lambda: server.sql(waiting)[0][0] >= len(calls))
    await holder.close()
    await asyncio.gather(*calls)
    assert await owner.events_since(cursor, "", 1, "WORKSPACE_CHANGED")
