"""Real PostgreSQL and Redis servers on free loopback ports, which a test may kill."""

import asyncio
import getpass
import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import asynccontextmanager, suppress
from functools import cache
from pathlib import Path

import asyncpg

from tests.support.certificate import make_certificate
from tests.support.programs import require_program
from tests.support.waiting import eventually


def free_port():
    """Below the range that outgoing connections take from, so it is still free after a kill."""
    while True:
        port = 10_000 + secrets.randbelow(20_000)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


class Daemon:
    def __init__(self):
        self.port = free_port()
        self.process = None

    async def stop(self, signal_number=signal.SIGKILL):
        if self.process.poll() is None:
            self.process.send_signal(signal_number)
        await eventually(lambda: self.process.poll() is not None)

    async def restart(self):
        await self.stop()
        await self.start()

    async def until_listening(self):
        def answers():
            assert self.process.poll() is None, f"{self.process.args} has ended"
            with suppress(OSError), socket.create_connection(("127.0.0.1", self.port), 1):
                return True

        await eventually(answers)
        return self

    def _launch(self, *command, **options):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.process = subprocess.Popen(command, **quiet, **options)


class Postgres(Daemon):
    def __init__(self, folder, is_durable):
        super().__init__()
        self._fsync = f"fsync={'on' if is_durable else 'off'}"
        installed = os.pathsep.join(map(str, sorted(Path("/usr/lib/postgresql").glob("*/bin"))))
        self._bin = Path(shutil.which("initdb", path=installed) or require_program("initdb")).parent
        # PostgreSQL refuses to run as root.
        user = "nobody" if os.geteuid() == 0 else getpass.getuser()
        self._as_user = {"user": user, "cwd": folder} if os.geteuid() == 0 else {}
        shutil.chown(folder, user)
        self._data, self._template = folder / "data", None
        self.folder = folder
        self._make("initdb", "--username=roost", "--auth=trust", "--encoding=UTF8", "--locale=C")

    def _make(self, program, *options):
        command = [self._bin / program, *options, "--no-sync", "-D", self._data]
        subprocess.run(command, check=True, capture_output=True, **self._as_user)

    def url(self, database="postgres"):
        return f"postgresql://roost@127.0.0.1:{self.port}/{database}"

    async def start(self):
        sockets = f"unix_socket_directories={self.folder}"
        settings = ("listen_addresses=127.0.0.1", sockets, self._fsync)
        options = [f"--{setting}" for setting in settings]
        self._launch(
            self._bin / "postgres",
            "-D",
            self._data,
            f"--port={self.port}",
            *options,
            **self._as_user,
        )

        async def answers():
            with suppress(OSError, asyncpg.PostgresError):
                return await run_sql(self.url(), "SELECT 1")

        await eventually(answers)
        return self

    async def stop(self, signal_number=signal.SIGQUIT):
        """By default as in a crash: the next start has to recover from the log."""
        await super().stop(signal_number)

    async def configure(self, name, value):
        await run_sql(self.url(), f"ALTER SYSTEM SET {name} = '{value}'")
        await run_sql(self.url(), "SELECT pg_reload_conf()")

        async def has_it():
            return await run_sql(self.url(), f"SHOW {name}") == [(value,)]

        await eventually(has_it)

    async def follow(self, primary):
        """Become a new standby, for which each commit waits, so that a failover loses none."""
        await self.stop()
        shutil.rmtree(self._data)
        options = ("--write-recovery-conf", "--checkpoint=fast", "--dbname", primary.url())
        await asyncio.to_thread(self._make, "pg_basebackup", *options)
        await self.start()
        await primary.configure("synchronous_standby_names", "*")

    async def start_as_standby(self):
        (self._data / "standby.signal").touch()
        await self.start()

    async def promote(self):
        assert await run_sql(self.url(), "SELECT pg_promote()") == [(True,)]

    async def turn_on_tls(self):
        """Returns the certificate for clients to trust."""
        make_certificate(certificate := self._data / "server.crt")
        for file in (certificate, certificate.with_suffix(".key")):
            os.chown(file, self._data.stat().st_uid, -1)
            file.chmod(0o600)
        await run_sql(self.url(), "ALTER SYSTEM SET ssl = on")
        await self.restart()
        return certificate

    async def new_database(self, migrated=False):
        if migrated and not self._template:
            migrate(url := await self.new_database())
            self._template = url.rpartition("/")[2]
        name, template = (
            f"roost_{secrets.token_hex(6)}",
            self._template if migrated else "template1",
        )
        await run_sql(self.url(), f"CREATE DATABASE {name} TEMPLATE {template}")
        return self.url(name)


MIGRATE = """
import asyncio, sys
from services.storage.database import open_database, parse_database_url
async def migrate():
    async with open_database(parse_database_url(sys.argv[1])):
        pass
asyncio.run(migrate())
"""


def migrate(url):
    """In a process of its own, since Tortoise holds on to the first kind of database it meets."""
    subprocess.run([sys.executable, "-c", MIGRATE, url], check=True, timeout=120)


@cache
def migrated_sqlite():
    with tempfile.TemporaryDirectory() as folder:
        migrate(f"sqlite://{folder}/roost.db")
        return Path(folder, "roost.db").read_bytes()


async def run_sql(url, statement, *values):
    connection = await asyncpg.connect(url, timeout=10)
    try:
        return [tuple(row) for row in await connection.fetch(statement, *values, timeout=30)]
    finally:
        await connection.close()


class Redis(Daemon):
    @property
    def url(self):
        return f"redis://127.0.0.1:{self.port}"

    async def start(self):
        self._launch(
            require_program("redis-server"),
            "--bind",
            "127.0.0.1",
            "--port",
            str(self.port),
            "--save",
            "",
        )
        return await self.until_listening()


@asynccontextmanager
async def running_postgres(is_durable=False):
    # Not under pytest's own folder, which only its owner may enter.
    with tempfile.TemporaryDirectory(prefix="roost-postgres-") as folder:
        postgres = await Postgres(Path(folder), is_durable).start()
        try:
            yield postgres
        finally:
            await postgres.stop()


@asynccontextmanager
async def running_redis():
    redis = await Redis().start()
    try:
        yield redis
    finally:
        await redis.stop()
