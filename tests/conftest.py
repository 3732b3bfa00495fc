import signal
from contextlib import asynccontextmanager
from dataclasses import dataclass

import pytest
from hypothesis import settings

from services.common.leaks import LEAK_MESSAGE
from tests.support.api import Api
from tests.support.databases import running_postgres
from tests.support.internet import serve_internet
from tests.support.kubernetes.control_plane import running_control_plane
from tests.support.kubernetes.namespace import new_namespace
from tests.support.model import serve_model
from tests.support.outside.world import serve_outside
from tests.support.sandbox import sandboxing
from tests.support.server import Server

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A run in a shell's background ignores Ctrl-C, and so would the commands that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@dataclass
class Bot:
    """A running instance whose model is scripted."""

    server: Server
    api: Api
    id: str


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Put the real OpenClaw's tests in two groups: those that share one agent, and the others.

    The shared agent then starts once, and at most two are busy at a time. Larger groups are
    scheduled first, so none of these long tests is left for the end. The tests that use the
    Kubernetes control plane are a third group, so that it too starts once.
    """
    for item in items:
        if "control_plane" in item.fixturenames and not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group("cluster"))
        if item.get_closest_marker("real") and not item.get_closest_marker("xdist_group"):
            is_shared = "shared_bot" in item.fixturenames
            item.add_marker(pytest.mark.xdist_group("real" if is_shared else "real-unshared"))
    items.sort(key=lambda item: item.get_closest_marker("last") is not None)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """Add the end of a shared real agent's log to a failure, since nothing else keeps it."""
    report = yield
    bot = item.funcargs.get("bot") or item.funcargs.get("real_bot")
    if report.failed and bot and item.get_closest_marker("real"):
        files = sorted((bot.server.folder(bot.id) / "logs").iterdir())[-1:]
        lines = [line for file in files for line in file.read_text(errors="replace").splitlines()]
        report.sections.append(("the agent's log", "\n".join(line[:300] for line in lines[-60:])))
    return report


def assert_no_faults(log):
    for sign in ("Traceback", LEAK_MESSAGE):
        if (start := log.find(sign)) >= 0:
            pytest.fail(log[max(start - 500, 0) : start + 8000].replace("\\n", "\n"))


@pytest.fixture(scope="session")
async def model():
    async with serve_model() as model:
        yield model


@pytest.fixture(scope="session")
async def outside(tmp_path_factory):
    async with serve_outside(tmp_path_factory.mktemp("outside")) as outside:
        yield outside


def pytest_generate_tests(metafunc):
    """Tests run on both databases, unless they take a real agent's time or a server's start."""
    if "database" in metafunc.fixturenames:
        marker = metafunc.definition.get_closest_marker("databases")
        is_slow = (
            metafunc.definition.get_closest_marker("real") or "new_server" in metafunc.fixturenames
        )
        kinds = marker.args if marker else ["sqlite"] if is_slow else ["sqlite", "postgres"]
        metafunc.parametrize("database", kinds, indirect=True)


@pytest.fixture(scope="session")
async def postgres():
    async with running_postgres() as postgres:
        yield postgres


@pytest.fixture(scope="session")
async def control_plane(tmp_path_factory):
    async with running_control_plane(tmp_path_factory.mktemp("control-plane")) as control_plane:
        yield control_plane


@pytest.fixture
async def namespace(control_plane, tmp_path_factory):
    """A namespace on the real control plane, with the shipped Role and a node that runs pods."""
    async with new_namespace(control_plane, tmp_path_factory.mktemp("namespace")) as namespace:
        yield namespace


@pytest.fixture
def database(request):
    """A PostgreSQL server, or None for SQLite."""
    return request.getfixturevalue("postgres") if request.param == "postgres" else None


@pytest.fixture(scope="session")
async def shared_servers(tmp_path_factory, outside):
    """Gives out servers that last for all the tests, each started when it is first asked for."""
    servers = {}

    async def get(name, database, **options):
        if (name, database) not in servers:
            folder = tmp_path_factory.mktemp(name)
            server = Server(folder, database=database, **outside.settings | options)
            try:
                servers[name, database] = await server.with_public_url().start()
            except BaseException:
                await server.close()  # the next test that asks starts a new one
                raise
        return servers[name, database]

    yield get
    for server in servers.values():
        await server.close()
    for server in servers.values():
        assert [line for line in server.log.splitlines() if LEAK_MESSAGE in line] == []


@pytest.fixture
async def server(database, shared_servers):
    """A server with fake agents, which other tests use too. Instances go when the test ends."""
    async with lent(await shared_servers("shared", database)) as server:
        yield server


@asynccontextmanager
async def lent(server):
    known = len(server.log)
    yield server
    while server.instances:
        if await server.admin.instance(instance := server.instances.pop()):
            await server.admin.delete_instance(instance)
    assert_no_faults(server.log[known:])


@pytest.fixture
def admin(server):
    return server.admin


@dataclass
class Team:
    workspace: str
    owner: Api
    member: Api
    instance: str


@pytest.fixture
async def team(admin, model):
    """A workspace of its own, with a running instance that its member may use."""
    return await new_team(admin, model)


async def new_team(admin, model):
    workspace, owner = await admin.new_workspace()
    instance = await admin.create_instance(workspaceId=workspace, config=model.config())
    member = await owner.new_user()
    await owner.grant(instance, member)
    await admin.wait_for_status(instance, "RUNNING")
    return Team(workspace, owner, member, instance)


@pytest.fixture(scope="session")
async def internet(tmp_path_factory):
    async with serve_internet(tmp_path_factory.mktemp("internet")) as internet:
        yield internet


@pytest.fixture
async def sandboxed(database, shared_servers, internet, model, tmp_path):
    """Like `team`, on a shared server whose instances are sandboxed."""
    server = await shared_servers("sandboxing", database, **sandboxing(tmp_path, internet))
    internet.requests.clear()  # or a test would see those of its run on the other database
    async with lent(server):
        yield await new_team(server.admin, model)


@pytest.fixture
async def new_server(database, tmp_path_factory):
    """Makes servers for one test alone, which it may start, stop and kill."""
    servers = []

    def make(**options):
        servers.append(
            Server(tmp_path_factory.mktemp("server"), **{"database": database} | options)
        )
        return servers[-1]

    yield make
    for server in servers:
        await server.close()
    for server in servers:
        assert_no_faults(server.log if server.process else "")


@pytest.fixture(scope="session")
def shared_bot(shared_servers, model):
    """Lends out one bot of each kind."""

    @asynccontextmanager
    async def lend(kind, database=None):
        server = await shared_servers(kind, database, real=kind == "real")
        if not server.instances:
            await server.admin.create_instance(config=model.config())
        bot = Bot(server, server.admin, server.instances[0])
        known = len(bot.server.log)
        seen = await bot.api.instance(bot.id, "status config { text }")
        if seen["status"] in ("STOPPING", "STOPPED"):
            await bot.api.change("start", bot.id)
        await bot.api.wait_for_status(bot.id, "RUNNING")
        is_changed = seen["config"]["text"] != model.config()
        if is_changed and (await bot.api.configure(bot.id, model.config()))["restartNeeded"]:
            await bot.api.ask(bot.id, "Is the restart over?")
        yield bot
        assert_no_faults(bot.server.log[known:])

    return lend


@pytest.fixture(params=["fake", "fake-on-postgres", pytest.param("real", marks=pytest.mark.real)])
def bot_kind(request):
    kind, _, database = request.param.partition("-on-")
    return kind, request.getfixturevalue(database) if database else None


@pytest.fixture
async def bot(bot_kind, shared_bot):
    """The fake OpenClaw and then the real one, which holds the fake to the real one's ways."""
    async with shared_bot(*bot_kind) as bot:
        yield bot


@pytest.fixture
async def fake_bot(database, shared_bot):
    """For rules of Roost's own, to which the agent makes no difference."""
    async with shared_bot("fake", database) as bot:
        yield bot


@pytest.fixture(params=[pytest.param("real", marks=pytest.mark.real)])
async def real_bot(request, shared_bot):
    """For what only the real OpenClaw can show."""
    async with shared_bot(request.param) as bot:
        yield bot
