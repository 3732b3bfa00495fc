"""Connecting to a real PostgreSQL: by psql's URLs, through PgBouncer, and as servers change."""

import asyncio
import socket
import subprocess
from contextlib import asynccontextmanager
from urllib.parse import quote

import asyncpg
import pytest

from services.common.errors import SetupError, is_transient
from services.events.broker import open_broker
from services.storage.database import parse_database_url
from services.storage.postgres import MAX_CONNECTIONS, client_class
from tests.support.api import refused
from tests.support.commands import roost
from tests.support.databases import free_port, run_sql, running_postgres
from tests.support.pgbouncer import running_pgbouncer
from tests.support.programs import require_program
from tests.support.proxy import proxy_to

pytestmark = pytest.mark.xdist_group("postgres-connections")

USER, PASSWORD, DATABASE = "sa@project.iam", "p@ss/wörd?+#", "my roost"
LOGIN, PATH = f"{quote(USER)}:{quote(PASSWORD, safe='')}", quote(DATABASE)
WHERE = """SELECT concat_ws(' ', user, current_database(), inet_server_port(), ssl, current_schema)
    AS place FROM pg_stat_ssl WHERE pid = pg_backend_pid()"""


@pytest.fixture(scope="module")
async def strict():
    """A server with TLS, on which one user needs a password."""
    async with running_postgres() as postgres:
        await run_sql(postgres.url(), f"""CREATE USER "{USER}" PASSWORD '{PASSWORD}'""")
        await run_sql(postgres.url(), f'CREATE DATABASE "{DATABASE}" OWNER "{USER}"')
        await run_sql(postgres.url(PATH), f'CREATE SCHEMA own AUTHORIZATION "{USER}"')
        (postgres.folder / "data/pg_hba.conf").write_text(
            "host all roost all trust\nhost all all all scram-sha-256\nlocal all all scram-sha-256"
        )
        postgres.certificate = await postgres.turn_on_tls()
        yield postgres


@asynccontextmanager
async def pool_for(url):
    pool = client_class(**parse_database_url(url)["credentials"], connection_name="default")
    try:
        yield pool
    finally:
        await pool.close()


async def value(pool, expression):
    return (await pool.execute_query_dict(f"SELECT {expression} AS value"))[0]["value"]


@pytest.mark.parametrize(
    "form",
    [
        "{login}@127.0.0.1:{port}/{path}",
        "{login}@{folder}:{port}/{path}",
        "{login}@127.0.0.1:{closed},127.0.0.1:{port}/{path}?target_session_attrs=read-write",
        "{login}@/other?host=127.0.0.1,127.0.0.1&port={closed},{port}&dbname={path}",
        "{login}@:{port}/{path}?hostaddr=127.0.0.1&sslmode=disable&channel_binding=prefer",
        "{login}@127.0.0.1:{port}/{path}?sslmode=verify-full&sslrootcert={certificate}",
        "{login}@127.0.0.1:{port}/{path}?ssl=true&options=-c%20search_path%3Down",
        "{login}@127.0.0.1:{port}/{path}?connect_timeout=30&keepalives=1&application_name=mine&",
        "{login}@127.0.0.1:{port}/{path}?target_session_attrs=prefer-standby&gssencmode=disable",
    ],
)
async def test_a_url_leads_where_it_leads_psql(strict, form):
    url = "postgres://" + form.format(
        login=LOGIN,
        path=PATH,
        port=strict.port,
        closed=free_port(),
        folder=quote(str(strict.folder), safe=""),
        certificate=strict.certificate,
    )
    by_psql = subprocess.check_output([require_program("psql"), "-XAtc", WHERE, url], text=True)
    async with pool_for(url) as pool, open_broker(url) as broker:
        assert await pool.execute_query_dict(WHERE) == [{"place": by_psql.strip()}]
        await broker.publish("Hello")
        assert await broker.receive(30) == "Hello"


async def test_one_url_serves_the_server_backups_and_the_doctor(strict, new_server, tmp_path):
    hosts = f"127.0.0.1:{free_port()},{quote(str(strict.folder), safe='')}:{strict.port}"
    url = f"postgresql://{LOGIN}@{hosts}/{PATH}?target_session_attrs=read-write"
    server = await new_server(ROOST_DATABASE_URL=url, ROOST_SECRET_KEY="the key").start()
    await server.until_healthy()
    await roost(server, "backup", tmp_path / "backup")
    report = await roost(server, "doctor", ROOST_OPENCLAW_COMMAND="echo OpenClaw 2025.1.1")
    assert "Servers running on it: 1" in report
    assert "PostgreSQL carries wake-ups" in report
    into_schema = {"ROOST_DATABASE_URL": f"{url}&options=-csearch_path%3Down"}
    assert "Restored" in await roost(server, "restore", tmp_path / "backup", **into_schema)
    assert await run_sql(strict.url(PATH), "SELECT username FROM own.users") == [("admin",)]
    provider = {"name": "own", "baseUrl": f"http://127.0.0.1:{strict.port}/v1"}
    provider["models"] = [{"name": "m1"}]
    error = await refused(server.admin.mutate("createModelProvider", "id", **provider))
    assert "Roost's own services" in error.message


async def test_a_host_that_never_answers_delays_one_connection_only(strict):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        async with proxy_to(silent.getsockname()[1]) as first:
            hosts = f"127.0.0.1:{first.port},127.0.0.1:{strict.port}"
            async with pool_for(f"postgresql://roost@{hosts}/postgres") as pool:
                async with pool.acquire_connection():
                    assert await value(pool, "inet_server_port()") == strict.port
                assert first.connections == 1


async def test_a_connection_to_a_machine_that_is_gone_ends_before_a_query_times_out(strict):
    async with proxy_to(strict.port) as address:
        url = f"postgresql://roost@127.0.0.1:{address.port}/postgres?tcp_user_timeout=1000"
        async with pool_for(url) as pool:
            await value(pool, "1")
            address.vanish()
            with pytest.raises(asyncpg.ConnectionDoesNotExistError) as raised:
                await value(pool, "1")
            assert is_transient(raised.value)
            assert await value(pool, "1") == 1


async def test_the_pool_never_mixes_two_servers(strict, postgres):
    async with (
        proxy_to(strict.port) as address,
        pool_for(f"postgresql://roost@127.0.0.1:{address.port}/postgres") as pool,
    ):
        async with pool.acquire_connection():
            address.target_port = postgres.port
            assert await value(pool, "inet_server_port()") == postgres.port
        ports = (value(pool, "inet_server_port()") for _ in range(MAX_CONNECTIONS))
        assert set(await asyncio.gather(*ports)) == {postgres.port}


async def test_a_server_refuses_a_read_only_database_and_a_backup_does_not(
    postgres, new_server, tmp_path
):
    server = await new_server(database=postgres).start()
    await server.stop()
    name = server.environment["ROOST_DATABASE_URL"].rpartition("/")[2]
    await run_sql(postgres.url(), f"ALTER DATABASE {name} SET default_transaction_read_only = on")
    assert "at the primary" in await server.refusal()
    assert "is read-only" in await roost(server, "doctor", code=1)
    assert "is read-only" in await roost(server, "reset-password", code=1)
    await roost(server, "backup", tmp_path / "backup")


async def test_everything_works_through_a_stock_pgbouncer(postgres, new_server, model, tmp_path):
    async with running_pgbouncer(postgres) as pooler:
        url = pooler.url(await postgres.new_database(migrated=True))
        server = await new_server(ROOST_DATABASE_URL=url).start()
        instance = await server.admin.running_instance(config=model.config())
        turn = await server.admin.ask(instance, model.script("Pooled.").prompt)
        assert turn["content"] == "Pooled."
        await server.until_healthy()
        await roost(server, "backup", tmp_path / "backup")
        await server.restart()  # which hangs if the pooler has kept the start lock
        await server.stop()
        async with pool_for(url) as pool:
            for _ in range(2):  # asyncpg's own pool would reset it after the first use
                limit = await value(pool, "current_setting('idle_in_transaction_session_timeout')")
                assert limit == "8s"


@pytest.mark.parametrize("round_robin", [0, 1])
async def test_a_pooler_in_transaction_mode_is_refused(postgres, new_server, round_robin):
    settings = {"pool_mode": "transaction", "server_round_robin": round_robin}
    async with running_pgbouncer(postgres, **settings) as pooler:
        url = pooler.url(await postgres.new_database())
        # Each of these leaves a session in the pooler, so that it has several to choose from.
        clients = [await asyncpg.connect(url) for _ in range(3)]
        await asyncio.gather(*(client.execute("SELECT pg_sleep(0.1)") for client in clients))
        await asyncio.gather(*(client.close() for client in clients))
        server = new_server(ROOST_DATABASE_URL=url)
        assert "pool_mode to session" in await server.refusal()
        with pytest.raises(SetupError, match="pool_mode to session"):
            async with open_broker(url):
                pass
