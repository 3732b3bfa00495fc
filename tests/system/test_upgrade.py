"""What the release stored and started, and what programs call it by, on today's code."""

import asyncio
import re
from datetime import UTC, datetime
from pathlib import Path

import psutil
import pytest
import websockets

from services.storage.database import known_migrations
from tests.conftest import assert_no_faults
from tests.support.api import Api, text_in
from tests.support.backups import lines_of, packed, tables_in
from tests.support.commands import roost
from tests.support.databases import migrate, migrated_sqlite
from tests.support.files import http, stored
from tests.support.model import Tool
from tests.support.replicas import metrics_of
from tests.support.server import Server
from tests.support.sessions import texts_found
from tests.support.upgrade import interface
from tests.support.upgrade.answers import changed_answers, nodes_in
from tests.support.upgrade.contents import contents_of, declared_indexes, lost_rows, sqlite_rows
from tests.support.upgrade.filling import (
    IMAGE,
    TEXT,
    TURN_EVENTS,
    say,
    sign_in,
    until,
)
from tests.support.upgrade.killed import copy_of, fill_and_kill, url_of, workspace_events
from tests.support.upgrade.migrations import migrate_further
from tests.support.upgrade.release import Release
from tests.support.waiting import eventually
from tests.support.work import post_as_github

pytestmark = pytest.mark.xdist_group("upgrade")

LEFT_EMPTY = {
    "approvals": "only the real OpenClaw asks for one",
    "terminal_input": "a row goes as soon as its keys are typed",
}


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    return Release(tmp_path_factory.mktemp("release"))


@pytest.fixture(scope="module")
def settings(outside):
    return outside.settings | {
        "ROOST_PUSH_DELAY_SECONDS": "3600",  # so that notices stay stored
        "ROOST_MAX_QUERY_COST": "100000000",  # for `read_everything`
        "ROOST_MAX_QUERY_ALIASES": "100000",
    }


@pytest.fixture(scope="module")
async def killed_on(release, settings, model, outside, tmp_path_factory):
    """Fills each kind of database once."""
    servers, fillings = [], {}

    async def run(database):
        url = await database.new_database() if database else ""
        folder = tmp_path_factory.mktemp("released")
        servers.append(server := release.server(folder, ROOST_DATABASE_URL=url, **settings))
        await server.with_public_url().start()
        killed = await fill_and_kill(release, server, database, model, outside)
        assert_no_faults(server.log)
        return killed

    def get(database):
        if database not in fillings:
            fillings[database] = asyncio.create_task(run(database), name="fill the release")
        return fillings[database]

    yield get
    for filling in fillings.values():
        filling.cancel()
    await asyncio.gather(*fillings.values(), return_exceptions=True)
    for server in servers:
        await server.close()


@pytest.fixture
async def killed(killed_on, database):
    return await killed_on(database)


async def until_connected(server, instance):
    """The stored status may still be the release's, so wait for the agent's health too."""
    wanted = {"status": "RUNNING", "ssh": {"state": "CONNECTED"}, "agentHealth": {"healthy": True}}
    await until(
        server.admin, "Instance", instance, "status ssh { state } agentHealth { healthy }", wanted
    )


def assert_structure_is_kept(before, after):
    assert before.indexes - after.indexes == set()
    assert before.rules - after.rules == set()
    assert declared_indexes() - after.indexes == set(), "run makemigrations"
    newly_required = {pair for pair in after.required - before.required if pair[0] in before.rows}
    assert newly_required == set(), "a new column must be nullable or have a db_default"


async def assert_old_data_is_in_use(server, killed, model):
    """Passwords, tokens, cursors, files, the search index and secrets of the release still work."""
    filled, events = killed.filled, killed.turn_events
    member = Api(server, filled.member_token)
    resumed = await member.collect(TURN_EVENTS, id=filled.turn, after=events[1]["cursor"])
    assert (resumed, text_in(resumed)) == (events[2:], TEXT)
    last = killed.workspace_events[-1]["cursor"]
    assert (
        await workspace_events(server.admin, filled.workspace_cursor, last)
        == killed.workspace_events
    )
    assert (await http(member, "GET", f"/files/{filled.image}")).content == IMAGE
    assert await texts_found(await sign_in(server), "creme") == [TEXT]

    (file,) = await stored(member, filled.session, ("new.txt", b"takes the next number"))
    script = model.script(Tool("read", {"path": "dessert.txt"}), "Tiramisu now.")
    turn = await say(member, filled.session, script, fileIds=[file["id"]])
    assert await member.node("Turn", turn["id"], "number content") == {
        "number": 2,
        "content": "Tiramisu now.",
    }
    assert await texts_found(member, "tiramisu") == ["Tiramisu now."]
    assert (await post_as_github(server, filled.webhook, b"{}")).is_success
    return script


async def assert_switches_to_the_gateway(server, killed, model):
    """It stays direct until then. Its config's loopback address was an administrator's."""
    admin, instance = server.admin, killed.filled.instance
    assert await admin.instance(instance, "modelAccess") == {"modelAccess": "DIRECT"}
    assert await admin("{ settings { defaultModelAccess } }") == {"defaultModelAccess": "DIRECT"}
    assert await admin("{ settings { defaultIsolation defaultEgressMode } }") == {
        "defaultIsolation": "NONE",
        "defaultEgressMode": "OPEN",
    }
    assert await admin.instance(instance, "isolation") == {"isolation": "NONE"}
    await admin.mutate("updateInstance", "id", id=instance, modelAccess="GATEWAY")
    turn = await say(admin, killed.filled.session, model.script("Through Roost."))
    assert await admin.node("Turn", turn["id"], "content modelCalls { totalCount }") == {
        "content": "Through Roost.",
        "modelCalls": {"totalCount": 1},
    }


async def test_the_release_itself_fills_every_table(release, killed_on, postgres):
    nodes = release.schema.get_possible_types(release.schema.type_map["Node"])
    for killed in await asyncio.gather(killed_on(None), killed_on(postgres)):
        runner = psutil.Process(killed.server.runner_state(killed.filled.instance)["pid"])
        assert runner.environ()["PYTHONPATH"] == str(release.folder)
        rows = killed.contents.rows
        assert sorted(row["name"][:4] for row in rows["tortoise_migrations"]) == ["0001", "0002"]
        assert {table for table in rows if not rows[table]} == LEFT_EMPTY.keys()
        read = {kind for kind, _ in nodes_in(release.schema, killed.answers_at_kill)}
        assert read == {node.name for node in nodes}
    assert release.has_imported("roost.server")
    assert release.has_imported("services.backends.local.runner")


async def test_migrating_loses_no_row_and_no_index(killed, database, tmp_path):
    migrate(url := await copy_of(killed.copy_url, database, tmp_path))
    migrated = await contents_of(url)
    assert lost_rows(killed.contents.rows, migrated.rows) == {}
    assert_structure_is_kept(killed.contents, migrated)


async def test_adding_and_altering_fields_leaves_every_index(killed, database, tmp_path):
    url = await copy_of(killed.copy_url, database, tmp_path)
    if not database:
        sqlite_rows(url, "UPDATE sqlite_sequence SET seq = 1000")  # as after deletions
    ended = migrate_further(
        url,
        tmp_path,
        'ops.AddField("Turn", "for_a_test", fields.CharField(9, null=True, db_index=True))',
        'ops.AlterField("Turn", "handle", fields.CharField(999, db_index=True))',
        'ops.AlterField("MessageTerms", "unspaced", fields.TextField(null=True))',
    )
    assert ended.returncode == 0, ended.stderr
    migrated = await contents_of(url)
    assert lost_rows(killed.contents.rows, migrated.rows) == {}
    assert_structure_is_kept(killed.contents, migrated)
    assert {("turns", False, "for_a_test"), ("turns", False, "handle")} <= migrated.indexes
    if not database:
        assert ("message_terms", 1000) in sqlite_rows(url, "SELECT * FROM sqlite_sequence")


async def test_a_migration_that_fails_undoes_those_before_it(killed, database, tmp_path):
    url = await copy_of(killed.copy_url, database, tmp_path)
    ended = migrate_further(
        url,
        tmp_path,
        'ops.AddField("Turn", "for_a_test", fields.TextField(null=True))',
        'ops.RunSQL("SELECT * FROM no_such_table")',
    )
    assert "no_such_table" in ended.stderr.splitlines()[-1]
    assert await contents_of(url) == killed.contents


async def test_a_server_goes_on_where_the_release_was_killed(killed, database, settings, model):
    old, instance = killed.server, killed.filled.instance
    agent = psutil.Process(old.runner_state(instance)["agent_pid"])
    if database:  # rather than wait for its leases to run out
        old.sql("UPDATE replicas SET expires_at = $1", datetime.now(UTC))
    url = old.environment["ROOST_DATABASE_URL"]
    server = Server(old.data_dir.parent, ROOST_DATABASE_URL=url, **settings)
    server.port = old.port
    try:
        admin = (await server.with_public_url().start()).admin
        await until_connected(server, instance)
        assert await changed_answers(killed.answers_at_kill, admin) == []

        assert agent.is_running()
        assert not killed.script.hung_up
        killed.hold.release()
        seen = killed.running_events
        rest = await admin.collect(TURN_EVENTS, id=killed.running_turn, after=seen[-1]["cursor"])
        assert (rest[-1]["turnStatus"], rest[-1]["error"]) == ("COMPLETED", None)
        assert (text_in(seen + rest), killed.script.starts) == ("Before the upgrade.", 1)

        script = await assert_old_data_is_in_use(server, killed, model)
        assert script.tool_results() == ["written", TEXT]  # the agent's history, and its files
        await assert_switches_to_the_gateway(server, killed, model)
        assert await server.stop() == 0
        assert server.processes() == []
    finally:
        await server.shut_down()
    assert_no_faults(server.log)


@pytest.mark.databases("sqlite", "postgres")
async def test_a_backup_of_the_release_is_restored(
    killed_on, killed, database, new_server, settings, model, tmp_path
):
    source = await killed_on(None)
    url = await database.new_database() if database else ""
    key = (source.server.data_dir / "secret.key").read_text()
    server = new_server(ROOST_DATABASE_URL=url, ROOST_SECRET_KEY=key, **settings)
    await roost(server, "restore", source.backup)
    assert_structure_is_kept(killed.contents, await contents_of(url_of(server)))
    await roost(server, "backup", again := tmp_path / "again")
    assert lost_rows(tables_in(source.backup), tables_in(again)) == {}

    await server.with_public_url().start()
    await until_connected(server, source.filled.instance)
    assert await changed_answers(source.answers_at_backup, server.admin) == []
    await assert_old_data_is_in_use(server, source, model)


@pytest.mark.databases("sqlite", "postgres")
async def test_an_older_backup_is_restored_into_newer_empty_tables(
    killed_on, database, new_server, tmp_path
):
    """The first migration made all of the release's tables, so its rows fit that one alone too."""
    source = await killed_on(None)
    header, *rest = lines_of(source.backup)
    older = tmp_path / "older"
    older.write_bytes(packed([header | {"migrations": header["migrations"][:1]}, *rest]))
    (tmp_path / "roost.db").write_bytes(migrated_sqlite())
    url = (
        await database.new_database(migrated=True) if database else f"sqlite://{tmp_path}/roost.db"
    )
    key = (source.server.data_dir / "secret.key").read_text()
    server = new_server(ROOST_DATABASE_URL=url, ROOST_SECRET_KEY=key)
    await roost(server, "restore", older)
    restored = await contents_of(url)
    assert len(restored.rows["tortoise_migrations"]) == len(known_migrations())
    for table, rows in tables_in(older).items():
        assert len(restored.rows[table]) >= len(rows), table


@pytest.fixture(scope="module")
async def released_interface(release):
    found = await release.interface()
    assert Path(found["package"]).is_relative_to(release.folder)
    return found


def test_every_released_command_flag_and_setting_exists(released_interface):
    commands, settings = released_interface["commands"], released_interface["settings"]
    assert "roost backup --overwrite" in commands
    assert {"ROOST_MAX_QUERY_DEPTH", "ROOST_TOKEN", "KUBECONFIG"} <= set(settings)
    assert set(commands) - set(interface.commands()) == set()
    assert set(settings) - set(interface.settings()) == set()


@pytest.mark.databases("sqlite")
async def test_every_released_route_exists(released_interface, server):
    """A route's own 404 looks like that of no route, so the metrics tell which one answered."""
    assert ["POST", "/webhooks/{id}"] in released_interface["routes"]
    for method, route in released_interface["routes"]:
        path = re.sub(r"\{.*?\}", "none", route)
        before = await requests_to(server, route)
        if method == "WEBSOCKET":
            url = server.url.replace("http", "ws").replace("/graphql", path)
            async with websockets.connect(url, subprotocols=["graphql-transport-ws"], proxy=None):
                continue
        assert (await http(Api(server), method, path)).status_code != 405, (method, route)
        await until_counted(server, route, before)


async def until_counted(server, route, before):
    async def is_counted():
        return await requests_to(server, route) > before

    try:
        await eventually(is_counted, 20)
    except AssertionError:
        raise AssertionError(f"{route} answered no request") from None


async def requests_to(server, route):
    prefix = f'roost_http_requests_total{{route="{route}",'
    return sum(
        count for name, count in (await metrics_of(server)).items() if name.startswith(prefix)
    )
