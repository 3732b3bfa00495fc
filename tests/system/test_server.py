"""Starting up, and plain HTTP."""

import asyncio
import json
import re
import shutil
import signal
import sqlite3
import stat
import subprocess
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import httpx
import psutil
import pytest

from services.adapters.npm import NODE, CacheEntry
from tests.support.api import WORKSPACE_EVENTS, Api, refused
from tests.support.waiting import eventually

RENAME = """mutation($id: ID!, $name: String!) {
  updateInstance(input: {id: $id, displayName: $name}) { displayName }
}"""


async def test_the_first_start_sets_up_privately_and_says_how_to_sign_in(new_server):
    server = new_server(is_new=True)
    del server.environment["ROOST_ADMIN_TOKEN"]
    await server.start()
    await eventually(lambda: "password in" in server.log)
    password = Path(re.search(r"password in (\S+)", server.log)[1]).read_text().strip()
    admin = await Api(server).login("admin", password)
    assert await admin("{ viewer { isAdmin } }") == {"isAdmin": True}
    assert await admin("{ workspaces { totalCount } }") == {"totalCount": 1}
    assert password not in server.log
    for path in (server.data_dir, *server.data_dir.rglob("*")):
        assert stat.S_IMODE(path.stat().st_mode) == (0o700 if path.is_dir() else 0o600), path
    listening = psutil.Process(server.process.pid).net_connections()
    assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}

    async with admin.subscribe(WORKSPACE_EVENTS):
        assert await server.stop(signal.SIGINT) == 0
    await server.start()
    assert await admin("{ viewer { username } }") == {"username": "admin"}


async def test_the_admin_token_lasts_only_while_it_is_set(new_server):
    server = await new_server().start()
    server.environment["ROOST_ADMIN_TOKEN"] = "another-token-entirely"
    await server.restart()
    assert (await refused(server.admin("{ viewer { id } }"))).code == "UNAUTHENTICATED"
    assert await Api(server, "another-token-entirely")("{ viewer { isAdmin } }") == {
        "isAdmin": True
    }


async def test_sqlite_waits_for_another_writer_and_outlives_one_that_stays(new_server):
    server = await new_server().start()
    admin = server.admin
    instance = await admin.running_instance()

    def rename(name):
        return admin(RENAME, id=instance, name=name)

    with closing(sqlite3.connect(server.data_dir / "roost.db", isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        renaming = asyncio.create_task(rename("Patient"))
        assert not (await asyncio.wait([renaming], timeout=0.5))[0]
        other.execute("COMMIT")
        assert await renaming == {"displayName": "Patient"}

        other.execute("BEGIN IMMEDIATE")
        assert (await refused(rename("Refused"))).code == "UNAVAILABLE"
    assert await rename("After") == {"displayName": "After"}


async def test_a_server_on_sqlite_keeps_its_instances_through_a_pause(new_server):
    server = await new_server().start()
    instance = await server.admin.running_instance()
    health = "ssh { health { connectedAt } }"
    before = await server.admin.instance(instance, health)

    def is_renewed():
        ((expires_at,),) = server.sql("SELECT expires_at FROM replicas")
        return datetime.fromisoformat(expires_at) > datetime.now(UTC)

    server.process.send_signal(signal.SIGSTOP)
    await eventually(lambda: not is_renewed())
    server.process.send_signal(signal.SIGCONT)
    await eventually(is_renewed)
    assert (await server.admin.ask(instance, "Still there?"))["status"] == "COMPLETED"
    assert await server.admin.instance(instance, health) == before


async def test_a_signal_right_after_the_greeting_is_a_clean_stop(new_server):
    server = await new_server().start()
    await server.stop()
    command = [server.command, "serve", "--port", "0", "--data-dir", server.data_dir]
    with subprocess.Popen(command, env=server.environment, stdout=subprocess.PIPE) as process:
        next(line for line in process.stdout if b"Roost is at" in line)
        process.terminate()
        assert process.wait(60) == 0


async def test_a_setup_that_cannot_work_is_refused_with_the_reason(new_server):
    first = await new_server().start()
    second = new_server()
    second.port = first.port
    assert "Choose another --host or --port" in await second.refusal()
    second.port, second.data_dir = 0, first.data_dir
    assert "Another Roost is using" in await second.refusal()
    await first.stop()
    second.environment["ROOST_SECRET_KEY"] = "not the key"
    assert "not the one that this database was encrypted with" in await second.refusal()
    (first.data_dir / "secret.key").unlink()
    assert "is missing" in await first.refusal()
    assert "ROOST_BACKEND" in await new_server(ROOST_BACKEND="docker").refusal()
    assert "ROOST_DATABASE_URL" in await new_server(ROOST_DATABASE_URL="mysql://x").refusal()


async def test_health_reports_the_database_and_the_backend(new_server):
    server = await new_server().start()
    parts = dict.fromkeys(("database", "backend", "broker"), "connected")

    async def is_healthy():
        response = await server.get("/health")
        return (response.status_code, response.json()) == (200, {"status": "healthy"} | parts)

    await eventually(is_healthy)
    shutil.rmtree(server.data_dir / "instances")
    broken = await server.get("/health")
    assert broken.status_code == 503
    assert broken.json() == parts | {"status": "unhealthy", "backend": "unavailable"}


@pytest.mark.parametrize(
    ("body", "status", "code"),
    [
        (b"5", 400, "BAD_USER_INPUT"),
        (b"null", 400, "BAD_USER_INPUT"),
        (b"[]", 400, "BAD_USER_INPUT"),
        (b"\xff\xfe\xfd", 400, "BAD_USER_INPUT"),
        (b"[" * 100_000, 400, "BAD_USER_INPUT"),
        (b'{"query": "{ a\\ud800 }"}', 200, "BAD_USER_INPUT"),
        (b'{"query": "{ instance(id: \\"\\\\u0000\\") { id } }"}', 200, "BAD_USER_INPUT"),
        (b'{"query": "subscription { workspaceEvents { at } }"}', 400, "BAD_USER_INPUT"),
        (b'{"query": "%s"}' % (b" " * (9 << 20)), 413, "PAYLOAD_TOO_LARGE"),
    ],
    ids=range(9),
)
async def test_a_bad_request_gets_a_graphql_error(server, body, status, code):
    headers = {"content-type": "application/json", "authorization": f"Bearer {server.admin.token}"}
    async with httpx.AsyncClient(trust_env=False) as http:
        response = await http.post(server.url, content=body, headers=headers)
    assert (response.status_code, response.json()["errors"][0]["extensions"]["code"]) == (
        status,
        code,
    )


async def test_depth_and_aliases_are_limited_through_fragments_too(admin):
    nested = "session { turns { nodes { " * 7 + "id" + " } } }" * 7
    assert (await refused(admin(f'{{ turn(id: "x") {{ {nested} }} }}'))).reason == "DEPTH_LIMIT"
    doubling = " ".join(f"fragment F{n} on User {{ ...F{n + 1} ...F{n + 1} }}" for n in range(40))
    query = f"{{ viewer {{ ...F0 }} }} {doubling} fragment F40 on User {{ a: id }}"
    assert (await refused(admin(query))).reason == "ALIAS_LIMIT"


AUDIT = """
import { auditServer } from "graphql-http";
const [url, token] = process.argv.slice(1);
const fetchFn = (target, options = {}) =>
  fetch(target, { ...options, headers: { ...options.headers, authorization: `Bearer ${token}` } });
const results = await auditServer({ url, fetchFn });
console.log(JSON.stringify(results.map(({ id, name, status }) => [status, `${id} ${name}`])));
"""


async def test_the_graphql_http_audit_passes_in_full(server, tmp_path):
    tools = CacheEntry(tmp_path)
    await tools.npm("install", "--prefix", str(tmp_path), "graphql-http@1.23.1", "graphql@16.11.0")
    command = [NODE, "--input-type=module", "--eval", AUDIT, server.url, server.admin.token]
    results = json.loads(subprocess.check_output(command, cwd=tmp_path))
    assert [name for status, name in results if status != "ok"] == []
    assert len(results) == 61
