"""Drives any backend as the reconciler does: again whenever it reports a change."""

import asyncio
import json
import secrets
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

from services.adapters.backends.interface import BackendError, InstanceRef, InstanceSpec, Phase
from services.adapters.backends.kubernetes.backend import KubernetesBackend
from services.adapters.backends.kubernetes.connect import connect as connect_cluster
from services.adapters.gateway.client import Gateway
from services.adapters.gateway.socket import GatewayLostError
from services.adapters.openclaw.config import GATEWAY_TOKEN_VARIABLE, render_config
from services.adapters.openclaw.package import GATEWAY_PORT
from services.adapters.ssh.connection import SshIdentity, connect
from services.adapters.ssh.errors import SshError
from services.adapters.ssh.keys import generate_private_key, public_key_of
from services.common.concurrency import Signal, Supervisor
from services.common.quantities import Resources, Storage
from tests.support.waiting import eventually

CLIENT_KEY = generate_private_key()


def config_with(**sections):
    return render_config(json.dumps(sections), (), shares_host=False).text


def new_spec(**changes):
    spec = InstanceSpec(
        ref=InstanceRef(f"inst_{secrets.token_hex(12)}", "bot"),
        running=True,
        boot="0-first",
        resources=Resources(),
        storage=Storage(),
        image=None,
        authorized_keys=(public_key_of(CLIENT_KEY),),
        config=config_with(),
        environment={GATEWAY_TOKEN_VARIABLE: secrets.token_hex(16)},
        host_key=generate_private_key(),
    )
    return replace(spec, **changes)


async def kubernetes_backend(kubeconfig, image="roost-agent:test", namespace=None, **options):
    return KubernetesBackend(await connect_cluster(str(kubeconfig), namespace), image, **options)


def saying(words):
    return lambda seen: words in (seen.reason or "")


class Driver:
    def __init__(self, backend, patience):
        self.backend, self.patience = backend, patience
        self.changed = Signal()
        self.refs = set()

    async def reach(self, spec, condition):
        """Apply the spec until the observation meets the condition, and return that."""
        self.refs.add(spec.ref)
        deadline = asyncio.get_running_loop().time() + self.patience
        while True:
            await self.backend.apply(spec)
            if condition(seen := await self.backend.observe(spec.ref)):
                return seen
            assert await self.changed.wait(deadline - asyncio.get_running_loop().time()), seen

    async def up(self, spec):
        return await self.reach(spec, lambda s: (s.phase, s.boot) == (Phase.UP, spec.boot))

    async def until(self, spec, check):
        """Apply the spec at each change that the backend reports, until the async check passes."""
        self.refs.add(spec.ref)

        async def passes():
            if await self.changed.wait(0):
                await self.backend.apply(spec)
            return await check()

        await self.backend.apply(spec)
        await eventually(passes, self.patience)

    async def stop(self, spec):
        return await self.reach(replace(spec, running=False), lambda s: s.phase is Phase.ABSENT)

    async def remove(self, ref, keep_data=False):
        await eventually(lambda: self.backend.remove(ref, keep_data=keep_data), self.patience)

    def ssh(self, spec, key=CLIENT_KEY):
        identity = SshIdentity(key, public_key_of(spec.host_key))
        return connect(lambda: self.backend.dial(spec.ref), identity)

    async def greet(self, spec, key=CLIENT_KEY):
        """Wait until the agent answers through SSH."""

        async def answers():
            with suppress(SshError, BackendError, GatewayLostError):
                async with self.ssh(spec, key) as ssh:
                    tunnel = await ssh.open_tunnel(GATEWAY_PORT)
                    return await Gateway.open(tunnel, spec.environment[GATEWAY_TOKEN_VARIABLE])

        await eventually(answers, self.patience)

    async def log(self, spec, after=0):
        lines, source = [], self.backend.logs(spec.ref)
        while batch := await source.read(after):
            lines += batch
            after = batch[-1].position
        return lines


@asynccontextmanager
async def drive(backend, patience=30):
    driver = Driver(backend, patience)
    try:
        async with Supervisor() as tasks:
            tasks.spawn("watch", backend.watch(lambda _: driver.changed.notify()))
            yield driver
        for ref in driver.refs:
            await driver.remove(ref)
    finally:
        await backend.close()
