from contextlib import asynccontextmanager
from dataclasses import dataclass

import pytest
from hypothesis import settings

from tests.support.api import Api
from tests.support.model import serve_model
from tests.support.server import Server

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@dataclass
class Bot:
    """A running instance whose model is scripted."""

    server: Server
    api: Api
    id: str


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep the tests that share the real OpenClaw on one worker, so that it starts once."""
    for item in items:
        if item.get_closest_marker("real") and "shared_bot" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("real"))


def assert_no_faults(log):
    assert "Traceback" not in log, log


@pytest.fixture(scope="session")
async def model():
    async with serve_model() as model:
        yield model


@pytest.fixture(scope="session")
async def shared_server(tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("shared"))
    yield await server.start()
    await server.close()


@pytest.fixture
async def server(shared_server):
    """A server with fake agents, which other tests use too. Instances go when the test ends."""
    known = len(shared_server.log)
    yield shared_server
    while shared_server.instances:
        if await shared_server.admin.instance(instance := shared_server.instances.pop()):
            await shared_server.admin.delete_instance(instance)
    assert_no_faults(shared_server.log[known:])


@pytest.fixture
def admin(server):
    return server.admin


@pytest.fixture
async def new_server(tmp_path_factory):
    """Makes servers for one test alone, which it may start, stop and kill."""
    servers = []

    def make(**options):
        servers.append(Server(tmp_path_factory.mktemp("server"), **options))
        return servers[-1]

    yield make
    for server in servers:
        await server.close()
    for server in servers:
        assert_no_faults(server.log if server.process else "")


@pytest.fixture(scope="session")
async def shared_bot(tmp_path_factory, model):
    """Lends out one fake and one real bot, each started when it is first asked for."""
    servers, bots = [], {}

    @asynccontextmanager
    async def lend(kind):
        if kind not in bots:
            servers.append(server := Server(tmp_path_factory.mktemp(kind), real=kind == "real"))
            await server.start()
            instance = await server.admin.create_instance(config=model.config())
            bots[kind] = Bot(server, server.admin, instance)
        bot = bots[kind]
        known = len(bot.server.log)
        await bot.api.wait_for_status(bot.id, "RUNNING")
        yield bot
        if (await bot.api.instance(bot.id, "config { text }"))["config"]["text"] != model.config():
            await bot.api.configure(bot.id, model.config())
        assert_no_faults(bot.server.log[known:])

    yield lend
    for server in servers:
        await server.close()


@pytest.fixture(params=["fake", pytest.param("real", marks=pytest.mark.real)])
async def bot(request, shared_bot):
    """The fake OpenClaw and then the real one, which holds the fake to the real one's ways."""
    async with shared_bot(request.param) as bot:
        yield bot


@pytest.fixture(params=[pytest.param("real", marks=pytest.mark.real)])
async def real_bot(request, shared_bot):
    """For what only the real OpenClaw can show."""
    async with shared_bot(request.param) as bot:
        yield bot
