"""`roost serve` as a real process."""

import asyncio
import json
import os
import re
import shlex
import signal
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import datetime
from pathlib import Path

import httpx
import psutil

from tests.support.api import NO_TLS, Api
from tests.support.databases import free_port, migrated_sqlite, run_sql
from tests.support.forks import ForkedRoost
from tests.support.processes import of_living, those_where
from tests.support.waiting import eventually

ADMIN_TOKEN = "admin-token-for-the-tests"
FAKE_OPENCLAW = shlex.join([sys.executable, str(Path(__file__).with_name("fake_openclaw.py"))])
ROOST = str(Path(sys.executable).with_name("roost"))
INHERITED_SETTINGS = ("ROOST_CACHE_DIR", "ROOST_FAST_GRAPHQL")


def clean_environment():
    """The test run's environment, without API keys, tracing and most of Roost's settings."""
    return {
        name: value
        for name, value in os.environ.items()
        if not (name.endswith("_API_KEY") or name.startswith("OTEL_"))
        and (name in INHERITED_SETTINGS or "ROOST_" not in name)
    }


class Server:
    def __init__(
        self, folder, *, real=False, database=None, command=ROOST, is_new=False, **environment
    ):
        self.is_quick = not (is_new or real)  # forked, on ready tables, with cheap passwords
        self.database = database
        self.data_dir = folder / "data"
        self.log_file = folder / "server.log"
        self.command = command
        self.start_timeout = 300 if real else 90
        self.environment = clean_environment() | {"ROOST_ADMIN_TOKEN": ADMIN_TOKEN}
        self.environment.pop("PYTHONDONTWRITEBYTECODE", None)  # or each start compiles it all
        if self.is_quick:
            self.environment["ROOST_PASSWORD_HASH_MIB"] = "8"
        if real:  # the server is as patient with a start as the tests are
            for name in ("ROOST_AGENT_START_SECONDS", "ROOST_AGENT_WAIT_SECONDS"):
                self.environment[name] = str(self.start_timeout)
        else:
            self.environment["ROOST_OPENCLAW_COMMAND"] = FAKE_OPENCLAW
        # Most tests reach into an instance from outside, so only those that ask get a sandbox.
        self.environment |= {"ROOST_SANDBOX": "false"} | environment
        self.admin = Api(self, ADMIN_TOKEN)
        self.instances = []
        self.process = self.url = None
        self.port = free_port()

    @property
    def log(self):
        return self.log_file.read_text()

    def with_public_url(self):
        self.environment["ROOST_PUBLIC_URL"] = f"http://127.0.0.1:{self.port}"
        return self

    def launch(self):
        arguments = ["serve", "--port", str(self.port), "--data-dir", str(self.data_dir)]
        folder = self.log_file.parent
        with self.log_file.open("a") as log:
            if self.is_quick and self.command == ROOST:
                self.process = ForkedRoost(arguments, self.environment, folder, self.log_file)
            else:
                options = {"env": self.environment, "cwd": folder, "stdout": log, "stderr": log}
                self.process = subprocess.Popen([self.command, *arguments], **options)

    async def start(self):
        if self.database and "ROOST_DATABASE_URL" not in self.environment:
            self.environment["ROOST_DATABASE_URL"] = await self.database.new_database(migrated=True)
        elif (
            self.is_quick
            and not self.data_dir.exists()
            and not self.environment.get("ROOST_DATABASE_URL")
        ):
            self.data_dir.mkdir(mode=0o700)
            (self.data_dir / "roost.db").touch(mode=0o600)
            (self.data_dir / "roost.db").write_bytes(migrated_sqlite())
        known = len(self.log) if self.log_file.exists() else 0
        self.launch()

        def address():
            assert self.process.poll() is None, self.log
            return re.search(r"http://127.0.0.1:(\d+)/graphql", self.log[known:])

        found = await eventually(address, 60)
        self.url, self.port = found[0], int(found[1])
        return self

    async def refusal(self):
        """Start, expecting to be refused, and return the reason."""
        known = len(self.log) if self.log_file.exists() else 0
        self.launch()
        assert await self.exit_code() == 1
        return self.log[known:]

    async def exit_code(self):
        await eventually(lambda: self.process.poll() is not None, 60)
        return self.process.returncode

    async def stop(self, signal_number=signal.SIGTERM):
        self.process.send_signal(signal_number)
        return await self.exit_code()

    async def kill(self):
        await self.stop(signal.SIGKILL)

    async def restart(self):
        assert await self.stop() == 0
        await self.start()

    async def shut_down(self):
        if self.process and self.process.poll() is None:
            self.process.send_signal(signal.SIGCONT)
            await self.stop()

    async def close(self):
        try:
            await self.shut_down()
        finally:
            if self.process:
                self.process.send_signal(signal.SIGKILL)  # if it would not stop
            of_living(psutil.Process.kill, self.processes())

    async def get(self, path, **options):
        async with httpx.AsyncClient(trust_env=False, verify=NO_TLS, timeout=120) as http:
            return await http.get(self.url.replace("/graphql", path), **options)

    async def until_healthy(self):
        async def is_healthy():
            return (await self.get("/health")).json()["status"] == "healthy"

        await eventually(is_healthy)

    def folder(self, instance):
        return self.data_dir / "instances" / instance

    def runner_state(self, instance):
        return json.loads((self.folder(instance) / "runner.json").read_text())

    def processes(self, instance=""):
        """The processes of this server's instances, or of one."""
        folder = str(self.folder(instance))
        return those_where(
            lambda process: process.environ().get("ROOST_INSTANCE_DIR", "").startswith(folder),
            of_living(psutil.Process, psutil.pids()).values(),
        )

    def environments(self, instance=""):
        return list(of_living(psutil.Process.environ, self.processes(instance)).values())

    def addresses(self):
        """The local addresses of the instances' sockets."""
        sockets = of_living(psutil.Process.net_connections, self.processes())
        return {each.laddr.ip for of_one in sockets.values() for each in of_one}

    def files_named(self, instance, name):
        """Unlike `rglob`, this passes over a folder that the agent removes meanwhile."""
        walk = os.walk(self.folder(instance))
        return [Path(folder, name) for folder, _, files in walk if name in files]

    def sql(self, statement, *values):
        """To age a row or damage it, which no API does."""
        if url := self.environment.get("ROOST_DATABASE_URL"):
            with ThreadPoolExecutor() as pool:
                return pool.submit(asyncio.run, run_sql(url, statement, *values)).result()
        with closing(sqlite3.connect(self.data_dir / "roost.db")) as database, database:
            values = [str(value) if isinstance(value, datetime) else value for value in values]
            return database.execute(re.sub(r"\$(\d)", r"?\1", statement), values).fetchall()

    def kill_agent(self, instance):
        os.kill(self.runner_state(instance)["agent_pid"], signal.SIGKILL)
