"""A PostgreSQL standby is promoted while turns stream. PostgreSQL is the broker too.

One replica's URL names both servers. The other's names one address, which is moved.
"""

import asyncio
from contextlib import asynccontextmanager
from dataclasses import dataclass

import pytest

from tests.conftest import assert_no_faults
from tests.support.api import refused, unique
from tests.support.databases import run_sql, running_postgres
from tests.support.faults import (
    ROUNDS,
    assert_back_at_rest,
    assert_nothing_lost_through,
    new_fleet,
)
from tests.support.proxy import proxy_to
from tests.support.replicas import running_replicas
from tests.support.waiting import eventually

pytestmark = pytest.mark.xdist_group("failover")

BROKERS = "SELECT 1 FROM pg_stat_activity WHERE application_name = 'roost' AND query ~ 'pg_notify'"


@dataclass
class Pair:
    primary: object
    standby: object
    address: object

    async def promote(self):
        await self.standby.promote()
        self.address.target_port = self.standby.port  # open connections stay where they are
        self.primary, self.standby = self.standby, self.primary


@pytest.fixture(scope="module")
async def fleet(tmp_path_factory, model):
    async with (
        running_postgres() as primary,
        running_postgres() as standby,
        proxy_to(primary.port) as address,
    ):
        name = (await primary.new_database()).rpartition("/")[2]
        both = f"127.0.0.1:{primary.port},127.0.0.1:{standby.port}"
        urls = [
            f"postgresql://roost@{both}/{name}?target_session_attrs=read-write",
            f"postgresql://roost@127.0.0.1:{address.port}/{name}",
        ]
        async with running_replicas(tmp_path_factory.mktemp("failover"), urls) as servers:
            yield await new_fleet(Pair(primary, standby, address), None, servers, model)


def create_workspace(server):
    return server.admin.mutate("createWorkspace", "id", name=unique("Team"))


async def assert_unready(servers):
    for server in servers:
        assert (await server.get("/health/ready")).status_code == 503
        error = await refused(create_workspace(server))
        assert (error.code, error.reason) == ("UNAVAILABLE", "DATABASE_UNAVAILABLE")


@asynccontextmanager
async def crash_and_come_back_as_a_standby(scene):
    pair = scene.fleet.postgres
    await pair.primary.stop()
    await pair.primary.start_as_standby()
    await assert_unready(scene.fleet.servers)
    await pair.promote()
    yield


@asynccontextmanager
async def turn_read_only_and_stay_connected(scene):
    pair = scene.fleet.postgres
    await pair.primary.configure("default_transaction_read_only", "on")

    async def has_no_writer():
        writers = "SELECT 1 FROM pg_stat_activity WHERE backend_xid IS NOT NULL"
        return not await run_sql(pair.primary.url(), writers)

    await eventually(has_no_writer)
    await assert_unready(scene.fleet.servers)
    assert await scene.fleet.servers[1].admin("{ viewer { username } }") == {"username": "admin"}
    await pair.promote()
    yield


@pytest.mark.parametrize("round_", range(ROUNDS))
@pytest.mark.parametrize(
    "fault", [crash_and_come_back_as_a_standby, turn_read_only_and_stay_connected]
)
async def test_nothing_is_lost_and_writes_resume(fleet, model, round_, fault):
    pair, logged = fleet.postgres, [len(server.log) for server in fleet.servers]
    await pair.standby.follow(pair.primary)
    await assert_nothing_lost_through(fleet, model, round_, fault)

    async def have_brokers_moved():
        left, moved = [await run_sql(each.url(), BROKERS) for each in (pair.standby, pair.primary)]
        return (len(left), len(moved)) == (0, 2)

    await eventually(have_brokers_moved)
    for server in fleet.servers:
        await server.until_healthy()
        # Many at once, to use each of the pool's connections.
        await asyncio.gather(*(create_workspace(server) for _ in range(20)))
    await assert_back_at_rest(fleet)
    for server, known in zip(fleet.servers, logged, strict=True):
        assert_no_faults(server.log[known:])
