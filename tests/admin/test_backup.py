import pytest
from tortoise import Tortoise

from models.config import MODULES
from services.admin.backup.archive import KINDS
from services.admin.secret_key import encrypted_fields
from services.storage.tables import all_models
from tests.support import lifecycle
from tests.support.agents import create_agent, run
from tests.support.api import TURN_EVENTS, Api
from tests.support.backups import lines_of, packed, tables_in
from tests.support.commands import roost
from tests.support.files import http, noise, stored
from tests.support.model import Tool
from tests.support.sessions import act, messages_in, texts_found
from tests.support.terminals import open_terminal
from tests.support.work import one_of_each, roost_tool

pytestmark = [pytest.mark.databases("sqlite"), pytest.mark.xdist_group("backup")]

TEXT = "Crème brûlée 你好世界"
ODD_BYTES = noise(40, 40) + bytes(range(256))
LONG_TEXT = b"enough to be copied to the agent\n" * 20_000
SECRET = "a-secret-that-stays-encrypted"
LEFT_OUT = {"leases", "replicas", "login_attempts"}
MAY_BE_EMPTY = {
    "errands": "they go as soon as the instance has been told",
    "push_notices": "they go as soon as they are sent",
    "channel_events": "only a messenger makes one",
    "channel_deliveries": "the same",
    "terminal_input": "it goes as soon as it is typed",
    "egress_hosts": "only a sandbox or a pod uses the proxy",
    "approvals": "only the real OpenClaw asks for one",
}


def declared_models():
    Tortoise.init_models(MODULES, "roost")
    return {model._meta.db_table: model for model in all_models()}


@pytest.fixture(scope="module")
async def filled(shared_servers, model, outside, tmp_path_factory):
    """A backup with a bit of everything, taken beside the running server."""
    server = await shared_servers("backed-up", None, ROOST_SECRET_KEY="the key")
    admin = server.admin
    await admin.mutate("setCredential", "key", key="SOME_API_KEY", value=SECRET)
    instance = await admin.running_instance(config=model.config())
    workspace = (await admin.instance(instance, "workspace { id }"))["workspace"]["id"]
    member = await admin.new_user(workspaceId=workspace)
    await admin.grant(instance, member)
    await admin.mutate("createRole", "id", displayName="Critic", instructions=TEXT)
    session = await member.session(instance, title=TEXT)
    file, notes = await stored(member, session, ("odd.png", ODD_BYTES), ("菜单.txt", LONG_TEXT))
    await run(member, session, model.script("Got it"), fileIds=[file["id"], notes["id"]])
    turn = await member.send(session, model.script(TEXT).prompt, wait=True)
    await act(member, "markSessionRead", session)
    agent = (await create_agent(admin, instance))["id"]
    await admin.mutate("setAgentMemory", "key", agentId=agent, key="dessert", content=TEXT)
    spawn = model.script(Tool("sessions_spawn", {"task": "Help"}), "Sent.")
    await run(admin, await admin.session(instance, agentId=agent), spawn)
    await admin.mutate(
        "setCredential", "id", key="GUARDED", value="a guarded value", policy="ALLOW"
    )
    release = model.script(roost_tool("request_credential", key="GUARDED", intent=TEXT), "Got it")
    await run(admin, await admin.session(instance), release)
    await one_of_each(admin, instance, session, "Größe")
    await outside.one_of_each(admin, instance, model, "Größe")
    await lifecycle.one_of_each(admin, instance, workspace, "Größe")
    await admin.mutate("registerPushToken", "id", token="a device")
    await act(admin, "closeTerminal", await open_terminal(admin, instance))
    backup = tmp_path_factory.mktemp("backup") / "roost.backup"
    assert "secret key is not in it" in await roost(server, "backup", backup)
    return server, backup, member, session, turn, file


async def test_a_backup_is_private_and_holds_every_table(filled):
    server, backup, *_ = filled
    tables = tables_in(backup)
    assert set(tables) == set(declared_models()) - LEFT_OUT
    assert {name for name, rows in tables.items() if not rows} <= set(MAY_BE_EMPTY)
    assert SECRET not in str(tables)
    assert backup.stat().st_mode & 0o777 == 0o600
    assert "--overwrite" in await roost(server, "backup", backup, code=1)


def test_every_column_is_of_a_kind_that_a_backup_can_hold():
    kinds = {
        model._meta.fields_map[name].field_type.__name__
        for model in declared_models().values()
        for name in model._meta.fields_db_projection
    }
    assert kinds <= KINDS.keys()


async def test_encrypted_values_are_only_in_columns_that_a_rotation_finds(filled):
    encrypted = {
        (name, column)
        for name, rows in tables_in(filled[1]).items()
        for row in rows
        for column, value in row.items()
        if "gAAAAAB" in str(value)
    }
    models = declared_models().items()
    assert ("credentials", "value") in encrypted
    assert encrypted <= {(name, f) for name, model in models for f in encrypted_fields(model)}


async def test_data_moves_to_postgres_and_back(filled, new_server, postgres, tmp_path):
    _, backup, member, session, turn, file = filled
    events = await member.collect(TURN_EVENTS, id=turn["id"])
    source = backup
    for name, url in (("postgres", await postgres.new_database()), ("sqlite", "")):
        server = new_server(ROOST_SECRET_KEY="the key", ROOST_DATABASE_URL=url)
        await roost(server, "restore", source)
        source = tmp_path / name
        await roost(server, "backup", source)
        assert tables_in(source) == tables_in(backup)

        moved = Api(await server.start(), member.token)
        assert await messages_in(moved, session) == await messages_in(member, session)
        assert await texts_found(moved, "creme") == await texts_found(moved, "世界") == [TEXT]
        resumed = await moved.collect(TURN_EVENTS, id=turn["id"], after=events[0]["cursor"])
        assert resumed == events[1:]
        assert (await http(moved, "GET", f"/files/{file['id']}")).content == ODD_BYTES
        await stored(moved, session, ("new.txt", b"takes the next number"))
        await server.stop()


async def test_a_restore_is_all_or_nothing(filled, new_server, tmp_path):
    backup, bad = filled[1], tmp_path / "bad"
    server = new_server(ROOST_SECRET_KEY="the key")
    assert "not the one" in await roost(server, "restore", backup, code=1, ROOST_SECRET_KEY="no")
    header, *rest, end = lines_of(backup)
    a_user = list(tables_in(backup)["users"][0].values())
    for content, reason in (
        (backup.read_bytes()[:-3], "cut short"),
        (packed([header | {"migrations": ["9999_later"]}, *rest, end]), "newer Roost"),
        (packed([header, *rest, *rest, end]), "Nothing was restored"),
        (packed([header, *(line for line in rest if line != a_user), end]), "missing row of users"),
    ):
        bad.write_bytes(content)
        assert reason in await roost(server, "restore", bad, code=1)
    assert server.sql("SELECT name FROM tortoise_migrations") == []
    await roost(server, "restore", backup)
    assert "not empty" in await roost(server, "restore", backup, code=1)
