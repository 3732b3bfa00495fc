"""What every backend promises. ROOST_TEST_KUBECONFIG adds a cluster with real nodes."""

import asyncio
import os
import shlex
import socket
from contextlib import aclosing, asynccontextmanager
from dataclasses import replace
from unittest.mock import Mock

import pytest

from services.adapters.backends.interface import BackendError, Phase
from services.adapters.backends.local.backend import LocalBackend
from services.adapters.gateway.link import AgentLink, LinkTarget
from services.adapters.openclaw.config import GATEWAY_TOKEN_VARIABLE
from services.adapters.openclaw.installer import OpenClawInstaller
from services.adapters.openclaw.package import OPENCLAW_VERSION
from services.adapters.ssh.connection import SshIdentity
from services.adapters.ssh.errors import SshRefusedError
from services.adapters.ssh.keys import generate_private_key, public_key_of
from services.common.concurrency import Supervisor
from tests.support.kubernetes.driver import (
    CLIENT_KEY,
    config_with,
    drive,
    kubernetes_backend,
    new_spec,
)
from tests.support.server import FAKE_OPENCLAW
from tests.support.waiting import eventually

REAL_KUBECONFIG = os.environ.get("ROOST_TEST_KUBECONFIG")
BACKENDS = ["local", pytest.param("kubernetes", marks=pytest.mark.xdist_group("cluster"))]


@pytest.fixture(params=[*BACKENDS, *(["cluster"] if REAL_KUBECONFIG else [])])
def backend_kind(request):
    is_simulated = request.param == "kubernetes"
    return request.param, request.getfixturevalue("namespace") if is_simulated else None


@pytest.fixture
async def driver(backend_kind, tmp_path):
    kind, namespace = backend_kind
    if kind == "local":
        installer = OpenClawInstaller(tmp_path / "cache", tuple(shlex.split(FAKE_OPENCLAW)))
        async with drive(LocalBackend(tmp_path / "instances", installer)) as driver:
            yield driver
    elif kind == "kubernetes":
        async with drive(await kubernetes_backend(namespace.kubeconfig), patience=60) as driver:
            yield driver
    else:
        image = os.environ.get("ROOST_AGENT_IMAGE") or f"roost-agent:{OPENCLAW_VERSION}"
        async with drive(await kubernetes_backend(REAL_KUBECONFIG, image), patience=300) as driver:
            yield driver


async def test_an_instance_starts_restarts_stops_and_goes(driver):
    backend, spec = driver.backend, new_spec()
    await backend.check()
    assert (await backend.observe(spec.ref)).phase is Phase.ABSENT

    first = await driver.up(spec)
    await driver.greet(spec)
    await backend.apply(spec)
    assert await backend.observe(spec.ref) == first

    spec = replace(spec, boot="1-second")
    assert (await driver.up(spec)).endpoint not in (None, first.endpoint)
    await driver.greet(spec)

    assert (await driver.stop(spec)).endpoint is None
    with pytest.raises(BackendError, match="not running"):
        async with backend.dial(spec.ref):
            pass
    await driver.remove(spec.ref)
    assert await backend.remove(spec.ref, keep_data=False)


async def test_keys_change_under_a_running_agent(driver):
    spec, new_key = new_spec(), generate_private_key()
    before = await driver.up(spec)
    spec = replace(spec, authorized_keys=(public_key_of(new_key),))
    await driver.backend.apply(spec)
    await driver.greet(spec, new_key)
    with pytest.raises(SshRefusedError):
        async with driver.ssh(spec):
            pass
    assert await driver.backend.observe(spec.ref) == before


async def test_a_refused_config_is_explained_and_can_be_mended(driver):
    spec = new_spec()
    seen = await driver.reach(
        replace(spec, config=config_with(nonsense=1)), lambda seen: seen.failing
    )
    assert "refused its config" in seen.reason
    assert "nonsense" in seen.reason
    await driver.up(spec := replace(spec, boot="1-mended"))
    await driver.greet(spec)


async def test_a_cut_of_ssh_is_never_reported_as_a_loss_of_the_agent_alone(driver):
    await driver.up(spec := new_spec())
    sockets, problems = [], []

    @asynccontextmanager
    async def dial():
        async with driver.backend.dial(spec.ref) as sock:
            sockets.append(sock.dup())
            with sockets[-1]:
                yield sock

    link = AgentLink("bot", dial)
    identity = SshIdentity(CLIENT_KEY, public_key_of(spec.host_key))
    link.set_target(
        LinkTarget("first", identity, spec.environment[GATEWAY_TOKEN_VARIABLE], 0, False), None
    )
    async with Supervisor() as tasks:
        tasks.spawn("link", link.run())
        await eventually(lambda: link.gateway)
        with link.changed.listening(Mock(notify=lambda: problems.append(link.problem))):
            sockets[-1].shutdown(socket.SHUT_RDWR)
            await eventually(lambda: problems)
    assert problems[0] == "The SSH connection was lost."


async def test_a_log_is_read_from_any_position_and_followed_across_a_restart(driver):
    spec = new_spec()
    await driver.up(spec)
    await driver.greet(spec)
    lines = await eventually(lambda: driver.log(spec))
    positions = [line.position for line in lines]
    assert positions == sorted(set(positions))
    assert (await driver.log(spec, positions[0]))[: len(lines) - 1] == lines[1:]
    source = driver.backend.logs(spec.ref)
    assert await source.position_before_last(10_000) < positions[0]
    head = await source.head()
    assert head >= positions[-1]

    await driver.up(replace(spec, boot="1-second"))
    async with asyncio.timeout(driver.patience), aclosing(source.follow(head)) as batches:
        async for batch in batches:
            assert batch[0].position > head
            if any("ready" in line.text for line in batch):
                break
