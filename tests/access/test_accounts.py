import json

import pytest
import websockets

from tests.support.api import PASSWORD, WORKSPACE_EVENTS, Api, refused, unique
from tests.support.model import Hold
from tests.support.sessions import act
from tests.support.waiting import eventually
from tests.support.work import create_schedule, create_task, finished, until

VIEWER = "{ viewer { id } }"
RUNTIME = "runtime { status instanceCount runningCount agentCount } lastMessage { text }"
sqlite_only = pytest.mark.databases("sqlite")


async def test_a_profile_is_tidied_and_its_details_are_private(admin):
    _, owner = await admin.new_workspace()
    member = await owner.new_user()
    shown = (
        "nickname account { countryCode dateOfBirth preferences { theme language currencyCode } }"
    )
    typed = {"nickname": " Åda ", "countryCode": "de", "dateOfBirth": "1990-02-28", "theme": "DARK"}
    await member.mutate("updateProfile", "id", **typed, language="PT_br", currencyCode="eur")
    assert await member.mutate("updateProfile", shown, currencyCode=None) == {
        "nickname": "Åda",
        "account": {
            "countryCode": "DE",
            "dateOfBirth": "1990-02-28",
            "preferences": {"theme": "DARK", "language": "pt-BR", "currencyCode": None},
        },
    }
    assert await owner.node("User", member.user["id"], shown) == {
        "nickname": "Åda",
        "account": None,
    }
    for field, value in (
        ("countryCode", "Germany"),
        ("dateOfBirth", "2999-01-01"),
        ("avatar", "javascript:x"),
    ):
        assert (
            await refused(member.mutate("updateProfile", "id", **{field: value}))
        ).field == field


@sqlite_only
async def test_a_new_password_ends_the_other_sign_ins(admin):
    _, user = await admin.new_workspace()
    name, elsewhere = user.user["username"], await user.login(user.user["username"])
    wrong = user.mutate("changePassword", "id", currentPassword="guess", newPassword="x" * 8)
    assert (await refused(wrong)).field == "currentPassword"
    await user.mutate(
        "changePassword", "id", currentPassword=PASSWORD, newPassword="battery staple"
    )
    assert await user(VIEWER)
    await refused(elsewhere(VIEWER))
    await refused(user.login(name))
    reset = 'mutation($id: ID!) { resetPassword(userId: $id, password: "given by hand") { id } }'
    await admin(reset, id=user.user["id"])
    await refused(user(VIEWER))
    assert await user.login(name, "given by hand")


async def test_a_socket_token_opens_one_socket_for_as_long_as_its_parent_lasts(server, admin):
    _, user = await admin.new_workspace()

    async def new_token():
        return (await user("mutation { createSocketToken { token } }"))["token"]

    async def opens(token):
        url = f"{server.url.replace('http', 'ws')}?token={token}"
        async with websockets.connect(url, subprotocols=["graphql-transport-ws"], proxy=None) as ws:
            await ws.send(json.dumps({"type": "connection_init"}))
            return json.loads(await ws.recv())["type"] == "connection_ack"

    token = await new_token()
    await refused(Api(server, token)(VIEWER))
    assert await opens(token)
    expired = await new_token()
    server.sql("UPDATE tokens SET expires_at = created_at WHERE kind = 'socket'")
    for bad in (token, expired, user.token):
        with pytest.raises(websockets.ConnectionClosedError, match="4403"):
            await opens(bad)
    cursor = await user.cursor_now()
    async with Api(server, await new_token()).subscribe(WORKSPACE_EVENTS, after=cursor) as stream:
        workspace = (await user("{ workspaces { nodes { id } } }"))["nodes"][0]
        await user.mutate("updateWorkspace", "id", **workspace, name="Renamed")
        assert (await stream.next())["__typename"] == "WorkspaceChanged"
        await user("mutation { logout }")
        assert (await refused(stream.next())).code == "UNAUTHENTICATED"


async def test_a_ban_takes_effect_at_once_and_can_be_lifted(admin, team, model):
    member, hold = team.member, Hold()
    turn = await member.send(await member.session(team.instance), model.script(hold).prompt)
    task = await create_task(member, team.instance, model.script(Hold()).prompt)
    await hold.reached.wait()
    async with member.subscribe(WORKSPACE_EVENTS) as stream:
        assert (await act(admin, "banUser", member.user["id"], "bannedAt"))["bannedAt"]
        assert (await refused(stream.rest())).reason == "BANNED"
    assert (await refused(member.login(member.user["username"]))).reason == "BANNED"
    assert (await admin.ended(turn))["status"] == "CANCELLED"
    assert (await finished(admin, task))["status"] in ("CANCELLED", "FAILED")
    await act(admin, "unbanUser", member.user["id"], "id")
    assert await member(VIEWER)


async def test_deleting_an_account_takes_its_data(server, admin, team, model, outside):
    member, user_id = team.member, team.member.user["id"]
    await member.ask(team.instance, model.script("Noted.").prompt)
    await create_schedule(member, team.instance)
    await outside.connect(member, "ZOOM")
    await member.mutate("registerPushToken", "id", token=unique("device"))
    issue = await member.mutate("createIssue", "id", title=model.script(hold := Hold()).prompt)
    await member.mutate("startIssue", "id", id=issue["id"], instanceId=team.instance)
    await hold.reached.wait()
    grants = len(outside.apps.grants)

    assert (await refused(team.owner("mutation { deleteAccount }"))).reason == "LAST_OWNER"
    assert await member('mutation { deleteAccount(reason: "Moving on") }') == user_id
    await refused(member(VIEWER))
    assert len(outside.apps.grants) == grants - 1
    for table in ("sessions", "tasks", "schedules", "app_accounts", "push_devices", "tokens"):
        assert not server.sql(f"SELECT id FROM {table} WHERE user_id = $1", user_id), table
    await until(team.owner, "Issue", issue, "status", status="TODO")
    assert (
        "Moving on"
        in (await admin.audit("details", username=member.user["username"]))[0]["details"]
    )
    assert (await team.owner("{ usage { totals { requests } } }"))["totals"]["requests"] == 1
    assert await team.owner.mutate(
        "createUser", "id", username=member.user["username"], password=PASSWORD
    )


@sqlite_only
async def test_a_workspace_that_was_made_for_a_user_goes_with_them(server, admin, outside):
    user = await outside.sign_on(server)
    (workspace,) = (await user("{ workspaces { nodes { id } } }"))["nodes"]
    await user.create_instance()
    await user("mutation { deleteAccount }")

    async def is_gone():
        return await admin.node("Workspace", workspace["id"], "id") is None

    await eventually(is_gone)


async def test_the_last_administrator_cannot_go(new_server):
    server = await new_server().start()
    first = server.admin
    await first.mutate("inviteUser", "id", email="never@came.test", isAdmin=True)
    first_id = (await first(VIEWER))["id"]
    assert (await refused(first("mutation { deleteAccount }"))).reason == "LAST_ADMIN"
    assert (await refused(act(first, "banUser", first_id, "id"))).reason == "LAST_ADMIN"
    second = await first.new_user(isAdmin=True)
    await first("mutation { deleteAccount }")
    await server.restart()
    assert await server.admin(VIEWER) == {"id": second.user["id"]}


async def test_legal_documents_are_public_and_acceptance_is_by_version(server, admin):
    async def publish(version):
        fields = {"kind": "TERMS_OF_SERVICE", "version": version, "text": "Be kind."}
        return (await admin.mutate("publishLegalDocument", "id", **fields))["id"]

    async def terms(api):
        return (await api("{ legalDocuments { id text acceptedAt } }"))[0]

    accept = """mutation($ids: [ID!]!) { acceptLegalDocuments(ids: $ids) {
        account { legalAcceptances { document { id } sourceIp } } } }"""
    _, user = await admin.new_workspace()
    old = await publish(version := unique("v"))
    assert await terms(Api(server)) == {"id": old, "text": "Be kind.", "acceptedAt": None}
    await user(accept, ids=[old])
    recorded = (await user(accept, ids=[old]))["account"]["legalAcceptances"]
    assert recorded == [{"document": {"id": old}, "sourceIp": "127.0.0.1"}]
    assert (await terms(user))["acceptedAt"]
    assert (await refused(publish(version))).code == "CONFLICT"
    new = await publish(unique("v"))
    assert await terms(user) == {"id": new, "text": "Be kind.", "acceptedAt": None}
    assert (await refused(user(accept, ids=[old]))).reason == "STALE_REVISION"


async def test_a_workspace_shows_its_state_and_is_deleted_with_all_in_it(
    server, admin, team, model
):
    owner, stranger = team.owner, await team.owner.new_user()
    await owner.mutate("createAgent", "id", instanceId=team.instance, displayName="Second")
    await owner.ask(team.instance, model.script("The last word.").prompt)
    assert await owner.node("Workspace", team.workspace, RUNTIME) == {
        "runtime": {"status": "READY", "instanceCount": 1, "runningCount": 1, "agentCount": 2},
        "lastMessage": {"text": "The last word."},
    }
    assert await stranger.node("Workspace", team.workspace, RUNTIME) == {
        "runtime": {"status": "OFFLINE", "instanceCount": 0, "runningCount": 0, "agentCount": 0},
        "lastMessage": None,
    }
    delete = (
        "mutation($id: ID!, $all: Boolean!) { deleteWorkspace(id: $id, deleteInstances: $all) }"
    )
    assert (
        await refused(owner(delete, id=team.workspace, all=False))
    ).reason == "WORKSPACE_NOT_EMPTY"
    async with owner.subscribe(WORKSPACE_EVENTS) as stream:
        await owner(delete, id=team.workspace, all=True)
        assert (await refused(stream.rest())).code == "NOT_FOUND"
    await refused(admin.create_instance(workspaceId=team.workspace))
    await eventually(
        lambda: not server.sql("SELECT id FROM workspaces WHERE id = $1", team.workspace)
    )
    assert not server.sql("SELECT id FROM events WHERE stream_id = $1", team.workspace)
    assert not server.processes(team.instance)
    assert await owner(VIEWER)
