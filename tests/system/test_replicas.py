"""Replicas on PostgreSQL, which is also their broker here."""

import asyncio
import signal
from contextlib import ExitStack
from datetime import timedelta

import asyncpg
import pytest

from services.common.concurrency import Signal, Supervisor
from services.events.wakeups import Wakeups
from tests.conftest import assert_no_faults
from tests.support.api import LOGS, TURN_EVENTS, WORKSPACE_EVENTS, refused
from tests.support.databases import run_sql, running_postgres, running_redis
from tests.support.replicas import running_replicas, until_shared
from tests.support.waiting import eventually

pytestmark = pytest.mark.xdist_group("replicas")


@pytest.fixture(scope="module")
async def replicas(postgres, tmp_path_factory):
    """Three that start at the same moment, on an empty database."""
    url = await postgres.new_database()
    async with running_replicas(tmp_path_factory.mktemp("three"), url, count=3) as servers:
        yield servers
    for server in servers:
        assert_no_faults(server.log)


@pytest.fixture(scope="module")
async def instances(replicas, model):
    created = [await server.admin.create_instance(config=model.config()) for server in replicas]
    for instance in created:
        await replicas[0].admin.wait_for_status(instance, "RUNNING")
    return created


def test_replicas_that_start_together_set_up_once(replicas):
    applied = replicas[0].sql("SELECT name FROM tortoise_migrations")
    assert len(applied) == len(set(applied)) > 0
    assert replicas[0].sql("SELECT count(*) FROM workspaces") == [(1,)]


async def test_any_replica_takes_any_request(replicas, instances, model):
    await until_shared(replicas, [1, 1, 1])
    instance = instances[0]
    for first, second, third in (replicas, replicas[::-1], replicas[1:] + replicas[:1]):
        session = await first.admin.session(instance)
        turn = await second.admin.send(session, model.script("Hello.").prompt)
        assert (await third.admin.collect(TURN_EVENTS, id=turn["id"]))[-1][
            "turnStatus"
        ] == "COMPLETED"
        assert await first.admin.log_lines(instance)
        assert await first.admin.ssh("testSsh", instance) == {"success": True}
        assert await first.admin.instance(instance, "commands { name }") == {"commands": []}

        async def knows_its_health():
            seen = await first.admin.instance(instance, "agentHealth { healthy }")  # noqa: B023
            return seen["agentHealth"]["healthy"]

        await eventually(knows_its_health)


async def test_a_revocation_on_one_replica_ends_streams_on_another(replicas, instances):
    member = await replicas[0].admin.new_user()
    await replicas[0].admin.grant(instances[0], member)
    member.server = replicas[1]
    async with member.subscribe(LOGS, id=instances[0]) as stream:
        await stream.next()
        await replicas[2].admin.grant(instances[0], member, "revoke")
        assert (await refused(stream.rest())).code == "NOT_FOUND"


async def test_instances_move_when_a_replica_stops_or_dies(replicas, instances):
    await until_shared(replicas, [1, 1, 1])
    first, second, third = replicas
    processes = [first.runner_state(instance) for instance in instances]
    assert await third.stop() == 0
    # It has resigned, so the others wait for nothing.
    assert first.sql("SELECT count(*) FROM replicas") == [(2,)]

    await second.kill()
    ((left,),) = first.sql("SELECT max(expires_at) - clock_timestamp() FROM replicas")
    assert left <= timedelta(seconds=10)
    await until_shared([first], [3])
    for instance in instances:
        await first.admin.wait_for_status(instance, "RUNNING")
    assert [first.runner_state(instance) for instance in instances] == processes

    await asyncio.gather(second.start(), third.start())
    await until_shared(replicas, [1, 1, 1])


async def test_a_replica_frozen_within_a_statement_loses_its_locks(replicas, instances):
    api, url = replicas[0].admin, replicas[0].environment["ROOST_DATABASE_URL"]
    session = await api.session(instances[0])
    frozen = await asyncpg.connect(url, server_settings={"application_name": "roost"})
    try:
        await frozen.execute(f"BEGIN; SELECT * FROM sessions WHERE id = '{session}' FOR UPDATE")
        await frozen.prepare("SELECT 1")  # after which PostgreSQL does not take it for idle
        assert (await api.send(session, "Hello?", wait=True))["status"] == "COMPLETED"
        await eventually(frozen.is_closed)
    finally:
        frozen.terminate()


async def test_a_replica_frozen_in_a_transaction_holds_nobody_up_and_then_writes_nothing(
    replicas, instances
):
    await until_shared(replicas, [1, 1, 1])
    frozen, other, _ = replicas
    url, api = frozen.environment["ROOST_DATABASE_URL"], other.admin
    # With the leases locked, each owner's next write stops inside its transaction.
    blocker = await asyncpg.connect(url)
    await blocker.execute("BEGIN; SELECT * FROM leases FOR UPDATE")
    for instance in instances:
        await api.change("stop", instance)

    async def are_all_waiting():
        query = """SELECT count(*) FROM pg_stat_activity
            WHERE wait_event_type = 'Lock' AND datname = current_database()"""
        return (await run_sql(url, query))[0][0] >= 3

    await eventually(are_all_waiting)
    frozen.process.send_signal(signal.SIGSTOP)
    try:
        await blocker.close()
        for instance in instances:
            await api.wait_for_status(instance, "STOPPED", 60)
            await api.change("start", instance)
        for instance in instances:
            await api.wait_for_status(instance, "RUNNING")
        processes = [other.runner_state(instance) for instance in instances]
        async with api.subscribe(WORKSPACE_EVENTS, after=await api.cursor_now()) as stream:
            frozen.process.send_signal(signal.SIGCONT)
            await until_shared(replicas, [1, 1, 1])
            marker = await api.create_instance()
            await stream.until(lambda event: event["instanceId"] == marker)
    finally:
        frozen.process.send_signal(signal.SIGCONT)
    # Its last plan was to stop an instance.
    assert not {"STOPPING", "STOPPED"} & {event.get("instanceStatus") for event in stream.seen}
    assert [other.runner_state(instance) for instance in instances] == processes


@pytest.mark.databases("postgres")
async def test_a_replica_that_cannot_work_with_the_others_is_refused(replicas, new_server):
    shared = {"ROOST_DATABASE_URL": replicas[0].environment["ROOST_DATABASE_URL"]}
    assert "is missing" in await new_server(**shared).refusal()
    elsewhere = new_server(**shared, ROOST_SECRET_KEY="shared by all")
    assert "All replicas must use the same" in await elsewhere.refusal()
    absent = new_server(ROOST_DATABASE_URL=shared["ROOST_DATABASE_URL"] + "_absent")
    assert "_absent" in await absent.refusal()


async def test_postgres_can_be_held_to_tls(new_server):
    async with running_postgres() as postgres:
        url = await postgres.new_database()
        assert "SSL" in await new_server(ROOST_DATABASE_URL=f"{url}?sslmode=require").refusal()
        assert "SSL" in await new_server(ROOST_DATABASE_URL=f"{url}?ssl=true").refusal()
        certificate = await postgres.turn_on_tls()
        server = new_server(
            ROOST_DATABASE_URL=f"{url}?sslmode=verify-full", PGSSLROOTCERT=str(certificate)
        )
        await server.start()
        await server.until_healthy()
        connections = """SELECT DISTINCT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid)
            WHERE datname LIKE 'roost%'"""
        assert await run_sql(postgres.url(), connections) == [(True,)]
        await server.stop()


@pytest.mark.databases("sqlite", "postgres")
async def test_a_database_from_a_newer_roost_is_refused(new_server):
    server = await new_server().start()
    await server.stop()
    server.sql("UPDATE tortoise_migrations SET name = '9999_future' WHERE name LIKE '0002%'")
    assert "from a newer Roost" in await server.refusal()


@pytest.mark.parametrize("running_broker", [running_postgres, running_redis])
async def test_wake_ups_cross_in_crowds_and_after_the_broker_restarts(running_broker):
    async with running_broker() as broker, Supervisor() as tasks:
        url = broker.url() if callable(broker.url) else broker.url
        here, there = Wakeups(url), Wakeups(url)
        for wakeups in (here, there):
            tasks.spawn("wake-ups", wakeups.run())
        signals = {f"sess_{number:040}": Signal() for number in range(500)}
        with ExitStack() as listening:
            for topic, waiter in signals.items():
                listening.enter_context(there.listening(topic, waiter))
            for _ in range(2):
                await eventually(lambda: here.is_connected and there.is_connected)
                for topic in signals:
                    here.send(topic)
                assert all(await asyncio.gather(*(waiter.wait(20) for waiter in signals.values())))
                await broker.stop()
                await eventually(lambda: not (here.is_connected or there.is_connected))
                await broker.start()
