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


@pytest.fixture(scope="module", params=["fake", pytest.param("real", marks=pytest.mark.real)])
async def shared_bot(request, tmp_path_factory, model):
    server = Server(tmp_path_factory.mktemp(request.param), real=request.param == "real")
    try:
        await server.start()
        yield Bot(server, server.admin, await server.admin.running_instance(config=model.config()))
    finally:
        await server.close()


@pytest.fixture
async def bot(shared_bot):
    """The fake OpenClaw and then the real one, which holds the fake to the real one's ways."""
    known = len(shared_bot.server.log)
    await shared_bot.api.wait_for_status(shared_bot.id, "RUNNING")
    yield shared_bot
    assert_no_faults(shared_bot.server.log[known:])
