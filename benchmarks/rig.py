"""What a scenario runs on: `roost serve`, as in a pod of the simulated cluster."""

import asyncio
import json
import sys
import tempfile
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager
from pathlib import Path
from typing import Any

import aiohttp

from benchmarks.client import PATIENCE_SECONDS, Http, each, until
from benchmarks.processes import OTHER_CORES, REPOSITORY, Program, running
from tests.support.databases import free_port, run_sql, running_postgres

ADMIN_TOKEN = "the-benchmarks-administrator"
# One user does the work of many here. The limits are still counted.
LIMITS = {"ROOST_MAX_REQUESTS_PER_MINUTE": "1000000"}


class Rig:
    roost: Program
    admin: Http
    simulator: Http
    gateway_port: int

    def __init__(self, folder: Path, session: aiohttp.ClientSession, database_url: str) -> None:
        self.folder = folder
        self.database_url = database_url
        self.settings = LIMITS | {
            "ROOST_DATABASE_URL": database_url,
            "ROOST_ADMIN_TOKEN": ADMIN_TOKEN,
            "ROOST_DATA_DIR": str(folder / "data"),
            "ROOST_CACHE_DIR": str(folder / "cache"),
        }
        self.held = AsyncExitStack()
        self._session = session
        self._server = AsyncExitStack()

    def client(self, program: Program, token: str = ADMIN_TOKEN) -> Http:
        return Http(self._session, program.url, token)

    def serving(self, *command: object) -> AbstractAsyncContextManager[Program]:
        """A measured program, whose last argument is its port."""
        port = free_port()
        return running([*command, port], port, self.folder / "log", self.settings)

    async def start(self) -> None:
        api_port, self.gateway_port, port = free_port(), free_port(), free_port()
        (self.folder / "token").write_text("token")
        command = [sys.executable, "-m", "benchmarks.simulator", self.folder / "ca.crt"]
        command += [str(api_port), str(self.gateway_port), str(port)]
        simulator = running(command, port, self.folder / "log", cores=OTHER_CORES)
        self.simulator = self.client(await self.held.enter_async_context(simulator))
        self.settings |= {
            "ROOST_BACKEND": "kubernetes",
            "ROOST_NAMESPACE": "agents",
            "KUBECONFIG": "",
            "KUBERNETES_SERVICE_HOST": "127.0.0.1",
            "KUBERNETES_SERVICE_PORT": str(api_port),
        }
        await self.held.enter_async_context(self._server)
        await self.restart()

    def replica(self) -> AbstractAsyncContextManager[Program]:
        in_pod = (sys.executable, "-m", "benchmarks.in_pod", self.folder)
        return self.serving(*in_pod, "serve", "--port")

    async def restart(self) -> None:
        await self._server.aclose()
        self.roost = await self._server.enter_async_context(self.replica())
        self.admin = self.client(self.roost)
        await self.admin("{ viewer { id } }")

    async def seed(self, what: str, count: int, *ids: str) -> Any:
        """With the server stopped, since SQLite has one writer."""
        await self._server.aclose()
        seeding = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "benchmarks.seed", self.database_url, what, str(count), *ids),
            cwd=REPOSITORY,
            stdout=asyncio.subprocess.PIPE,
        )
        printed, _ = await asyncio.wait_for(seeding.communicate(), PATIENCE_SECONDS)
        if self.database_url.startswith("postgres"):
            await run_sql(self.database_url, "VACUUM ANALYZE")  # as it soon would by itself
        await self.restart()
        return json.loads(printed)

    async def instances(self, count: int) -> list[str]:
        create = "mutation($name: String!) { createInstance(input: { displayName: $name }) { id } }"
        made = await each(self.admin(create, name=f"Agent {number}") for number in range(count))
        await self.await_running(count)
        return [instance["id"] for instance in made]

    async def await_running(self, count: int) -> None:
        async def are_connected() -> bool:
            return bool((await self.admin("{ sshOverview { connected } }"))["connected"] == count)

        async def are_running() -> bool:
            query = """query($after: String) { instances(first: 200, after: $after) {
                nodes { status } pageInfo { endCursor } } }"""
            after = None
            while (page := await self.admin(query, after=after))["nodes"]:
                if any(node["status"] != "RUNNING" for node in page["nodes"]):
                    return False
                after = page["pageInfo"]["endCursor"]
            return True

        await until(are_connected)
        await until(are_running)

    async def session(self, instance_id: str) -> str:
        create = "mutation($id: ID!) { createSession(input: { instanceId: $id }) { id } }"
        return str((await self.admin(create, id=instance_id))["id"])

    async def turn(self, instance_id: str) -> str:
        send = 'mutation($id: ID!) { sendMessage(input: { sessionId: $id, text: "Go" }) { id } }'
        return str((await self.admin(send, id=await self.session(instance_id)))["id"])

    async def await_runs(self, count: int) -> None:
        async def have_begun() -> bool:
            return bool((await self.simulator.post())["runs"] == count)

        await until(have_begun, 0.02)

    async def await_rest(self, program: Program | None = None) -> None:
        async def is_resting() -> bool:
            before = (program or self.roost).cpu_seconds()
            await asyncio.sleep(0.5)
            return (program or self.roost).cpu_seconds() - before < 0.1

        await until(is_resting, 0)

    async def queries(self) -> float:
        return await self.admin.metric("roost_database_queries_total")


@asynccontextmanager
async def new_rig(database: str = "SQLite", *, started: bool = True) -> AsyncIterator[Rig]:
    async with AsyncExitStack() as held:
        folder = Path(held.enter_context(tempfile.TemporaryDirectory(prefix="roost-bench-")))
        url = f"sqlite://{folder}/roost.db"
        if database == "PostgreSQL":
            postgres = await held.enter_async_context(running_postgres(is_durable=True))
            url = await postgres.new_database()
        timeout = aiohttp.ClientTimeout(total=PATIENCE_SECONDS)
        connector = aiohttp.TCPConnector(keepalive_timeout=2)  # uvicorn's default is 5
        session = await held.enter_async_context(
            aiohttp.ClientSession(connector=connector, timeout=timeout)
        )
        rig = Rig(folder, session, url)
        async with rig.held:
            if started:
                await rig.start()
            yield rig
        if "Traceback" in (log := (folder / "log").read_text()):
            raise RuntimeError(log[log.index("Traceback") :][:5000])
