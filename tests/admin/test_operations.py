"""What an operator sees: metrics, logs, health, a drain and the server's figures."""

import asyncio
import json
import signal
import subprocess
import sys
from contextlib import asynccontextmanager

import httpx
import pytest
import websockets
from prometheus_client.parser import text_string_to_metric_families

from roost.logs import hide_secrets
from services.common.version import VERSION
from tests.support.api import WORKSPACE_EVENTS, Api, refused, unique
from tests.support.databases import running_redis
from tests.support.model import Hold
from tests.support.replicas import metrics_of, running_replicas, until_shared
from tests.support.waiting import eventually

METRICS_TOKEN = "token-for-the-scraper"


def bearer(token):
    return {"authorization": f"Bearer {token}"}


@pytest.fixture
async def watched(shared_servers):
    """A server on which only these tests open sockets and make instances."""
    server = await shared_servers(
        "watched", None, ROOST_METRICS_TOKEN=METRICS_TOKEN, ROOST_LOG_LEVEL="debug"
    )
    yield server
    assert "Traceback" not in server.log


@asynccontextmanager
async def event_stream(api):
    headers = bearer(api.token) | {"accept": "text/event-stream"}
    body = {"query": WORKSPACE_EVENTS}
    async with (
        httpx.AsyncClient(trust_env=False, timeout=30) as http,
        http.stream("POST", api.server.url, json=body, headers=headers) as response,
    ):
        yield response


async def until_metrics(server, **wanted):
    async def have_them():
        return wanted.items() <= (await metrics_of(server)).items()

    await eventually(have_them)


async def test_metrics_are_for_administrators_and_the_scraper(watched):
    async def status(token):
        return (await watched.get("/metrics", headers=bearer(token))).status_code

    assert (await watched.get("/metrics")).status_code == 401
    assert await status("wrong") == 401
    assert await status((await watched.admin.new_user()).token) == 403
    assert await status(watched.admin.token) == await status(METRICS_TOKEN) == 200
    assert (await refused(Api(watched, METRICS_TOKEN)("{ viewer { id } }"))).code == (
        "UNAUTHENTICATED"
    )


async def test_gauges_follow_sockets_and_instances(watched):
    before = await metrics_of(watched)
    assert before["process_open_fds"] > 0 < before["process_resident_memory_bytes"]
    instance = await watched.admin.create_instance()
    async with watched.admin.subscribe(WORKSPACE_EVENTS), event_stream(watched.admin):
        await until_metrics(
            watched, roost_open_sockets=2, roost_subscriptions=2, roost_owned_instances=1
        )
        assert (await metrics_of(watched))["roost_tasks"] > before["roost_tasks"]
    await watched.admin.delete_instance(instance)
    await until_metrics(
        watched, roost_open_sockets=0, roost_subscriptions=0, roost_owned_instances=0
    )


async def test_operations_are_counted_under_labels_that_no_caller_chooses(watched):
    word = unique("mine").replace("-", "")
    await watched.admin(f"query {word} {{ {word}: settings {{ auditRetentionDays }} }}")
    await refused(watched.admin(f"{{ {word} }}"))
    await refused(watched.admin.change("start", word))
    await watched.get(f"/{word}")
    await watched.get(f"/files/{word}")
    text = (await watched.get("/metrics", headers=bearer(METRICS_TOKEN))).text
    assert word not in text
    seen = {
        (sample.name, *(value for _, value in sorted(sample.labels.items()))): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    assert seen["roost_operations_total", "OK", "settings", "query"] == 1
    assert seen["roost_operation_seconds_count", "settings", "query"] == 1
    assert seen["roost_operations_total", "NOT_FOUND", "startInstance", "mutation"] == 1
    assert seen["roost_operations_total", "BAD_USER_INPUT", "other", "invalid"] >= 1
    assert seen["roost_http_requests_total", "other", "404"] >= 1


def records_of(server):
    """All but the greeting, which goes to standard output and is indented."""
    return [json.loads(line) for line in server.log.splitlines() if line[:1].strip()]


async def test_a_request_id_is_returned_and_is_on_all_that_is_logged_for_it(watched):
    async def id_for(given):
        response = await watched.admin.post("{ viewer { id } }", headers={"x-request-id": given})
        return response.headers["x-request-id"]

    def logged(request_id):
        return [r["event"] for r in records_of(watched) if r.get("request_id") == request_id]

    assert await id_for("from-the-proxy.1") == "from-the-proxy.1"
    made = [await id_for(unfit) for unfit in ("", 'with "quotes"', "x" * 129)]
    assert [len(request_id) for request_id in set(made)] == [16] * 3
    async with watched.admin.socket() as socket:
        socket_id = socket.response.headers["x-request-id"]
        payload = {"query": "{ viewer { id } }"}
        await socket.send(json.dumps({"type": "subscribe", "id": "1", "payload": payload}))
        await eventually(lambda: logged(socket_id))
    for request_id in ("from-the-proxy.1", made[0], socket_id):
        await eventually(lambda id_=request_id: logged(id_) == ["operation ended", "request ended"])


async def test_the_log_has_nothing_that_a_caller_wrote(watched):
    secret = unique("secret")
    await refused(Api(watched).login("nobody", secret))
    await refused(watched.admin(f'{{ instance(id: "{secret}") {{ nonsense }} }}'))
    await refused(Api(watched, secret)("{ viewer { id } }"))
    await watched.admin.mutate("setCredential", "key", key="SOME_KEY", value=secret)
    last = await watched.get(f"/files/{secret}?token={secret}")
    await eventually(lambda: last.headers["x-request-id"] in watched.log)
    assert not [s for s in (secret, watched.admin.token, METRICS_TOKEN) if s in watched.log]


LOG_A_FAULT = """
import logging, sys, structlog
from graphql import GraphQLError, Source
from roost.logs import configure_logging
log_format, query, message, key = sys.argv[1:]
configure_logging("info", log_format, [key])
try:
    raise OSError(message) from GraphQLError("Bad.", source=Source(query), positions=[2])
except OSError:
    structlog.get_logger().exception("ours")
    logging.getLogger("library").exception("theirs: %s", key)
"""


@pytest.mark.parametrize("log_format", ["auto", "text"])
def test_a_logged_exception_has_its_traceback_and_no_secret(log_format):
    arguments = ("{ hush1 }", "no redis://:hush2@broker with hush3-key", "hush3-key")
    command = [sys.executable, "-c", LOG_A_FAULT, log_format, *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert log.count("Traceback") == log.count("redis://:****@broker") == 2
    assert "hush" not in log
    assert log.startswith("{") == (log_format == "auto")


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("postgresql://me:p@ss:w@db:5432/x", "postgresql://me:****@db:5432/x"),
        ("redis://broker?password=abc&db=1", "redis://broker?password=****&db=1"),
        (f"Bearer {'t' * 20}, roost_{'t' * 43}", "Bearer ****, roost_****"),
        ("http://host:8000/a@b roost_tasks", "http://host:8000/a@b roost_tasks"),
    ],
)
def test_secrets_are_hidden_by_their_shape(text, shown):
    assert hide_secrets(text) == shown


async def statuses_of(server):
    paths = ("/health", "/health/live", "/health/ready")
    return [(await server.get(path)).status_code for path in paths]


async def test_only_the_database_bears_on_readiness(new_server):
    async def broker_is(state):
        return (await server.get("/health")).json()["broker"] == state

    async with running_redis() as redis:
        server = await new_server(ROOST_BROADCAST_URL=redis.url).start()
        await eventually(lambda: broker_is("connected"))
    await eventually(lambda: broker_is("unavailable"))
    assert (await server.get("/health")).json()["status"] == "degraded"
    assert (await metrics_of(server))["roost_broker_connected"] == 0
    assert await statuses_of(server) == [200, 200, 200]
    (server.data_dir / "instances").rename(server.data_dir / "elsewhere")
    assert await statuses_of(server) == [503, 200, 200]
    server.sql("ALTER TABLE installation RENAME TO lost")
    assert await statuses_of(server) == [503, 200, 503]


async def test_a_stop_tells_every_client_to_come_back(new_server, model):
    server = await new_server(ROOST_DRAIN_TIMEOUT_SECONDS="0.5").start()
    api = server.admin
    session = await api.session(await api.running_instance(config=model.config()))
    prompt = f"{model.script('Half', Hold()).prompt} {'x' * 200_000}"
    waiting = asyncio.create_task(refused(api.send(session, prompt, wait=True)))
    await eventually(lambda: has_active_sessions(api, 1))
    async with (
        api.subscribe(WORKSPACE_EVENTS) as stream,
        event_stream(api) as events,
        api.socket() as stalled,
    ):
        await stall(stalled, server, session)
        await until_metrics(server, roost_subscriptions=2)
        server.process.send_signal(signal.SIGTERM)
        assert b"event: complete" not in await events.aread()
        with pytest.raises(websockets.ConnectionClosed) as closed:
            await stream.rest()
        assert await server.exit_code() == 0
    assert closed.value.rcvd.code == 1012
    error = await waiting
    assert (error.code, error.reason) == ("UNAVAILABLE", "SHUTTING_DOWN")
    assert [record for record in records_of(server) if record["level"] == "error"] == []


async def stall(socket, server, session):
    """Ask for far more than the buffers hold, and never read it."""
    socket.transport.pause_reading()
    prompts = " ".join(f"p{number}: prompt" for number in range(50))
    query = f'{{ session(id: "{session}") {{ turns {{ nodes {{ {prompts} }} }} }} }}'
    for id_ in "12":
        await socket.send(json.dumps({"type": "subscribe", "id": id_, "payload": {"query": query}}))
    await until_metrics(
        server, **{'roost_operations_total{code="OK",field="session",type="query"}': 1}
    )


async def has_active_sessions(api, count):
    return await api("{ serverInfo { activeSessions } }") == {"activeSessions": count}


async def test_a_draining_replica_hands_over_at_once_and_serves_on(tmp_path, postgres, model):
    async def shares():
        stats = await staying.admin("{ serverStats { replicas { id instanceCount } } }")
        return {replica["id"]: replica["instanceCount"] for replica in stats["replicas"]}

    url = await postgres.new_database()
    async with running_replicas(tmp_path, url, ROOST_DRAIN_DELAY_SECONDS="50") as servers:
        leaving, staying = servers
        ids = [(await s.admin("{ serverInfo { replicaId } }"))["replicaId"] for s in servers]
        instances = [await s.admin.running_instance(config=model.config()) for s in servers]
        await until_shared(servers, [1, 1])
        assert await shares() == dict.fromkeys(ids, 1)

        leaving.process.send_signal(signal.SIGTERM)
        await until_shared(servers, [0, 2])  # while it still runs, and so could renew its leases
        assert await shares() == {ids[1]: 2}
        assert await statuses_of(leaving) == [503, 200, 503]
        for instance in instances:
            turn = await leaving.admin.ask(instance, model.script("Still here.").prompt)
            assert turn["content"] == "Still here."

        staying.process.send_signal(signal.SIGTERM)
        await eventually(lambda: "handed over" in staying.log)
        assert [await server.stop() for server in servers] == [0, 0]  # a second signal
    assert "Traceback" not in leaving.log + staying.log


async def test_server_info_is_for_all_users_and_statistics_for_administrators(admin, model):
    counts = "instances sessions turns messages users"
    query = f"{{ serverStats {{ {counts} runningTurns database databaseBytes }} }}"
    before = await admin(query)
    _, outsider = await admin.new_workspace()
    instance = await admin.running_instance(config=model.config())
    turn = await admin.send(await admin.session(instance), model.script("A", Hold()).prompt)
    await eventually(lambda: has_active_sessions(admin, 1))
    assert await has_active_sessions(outsider, 0)
    after = await admin(query)
    assert all(after[name] > before[name] for name in [*counts.split(), "runningTurns"])
    assert after["database"] == ("POSTGRESQL" if admin.server.database else "SQLITE")
    assert after["databaseBytes"] > 100_000
    assert (await refused(outsider(query))).code == "FORBIDDEN"

    info = "{ serverInfo { version backend memoryBytes } }"
    assert await outsider(info) == {"version": VERSION, "backend": "LOCAL", "memoryBytes": None}
    assert (await admin(info))["memoryBytes"] > 10 << 20
    await admin.cancel(turn)
