"""Roost's line to one instance: a shared SSH connection, and the gateway socket inside it."""

import asyncio
import time
from contextlib import closing, suppress
from dataclasses import dataclass, field

from models import SshConnectionState
from services.backends.interface import BackendError
from services.gateway.client import Gateway, IncompatibleGatewayError
from services.gateway.socket import GatewayLostError
from services.openclaw.package import GATEWAY_PORT
from services.ssh.connection import (
    Dial,
    SshConnection,
    SshError,
    SshIdentity,
    SshRefusedError,
    connect,
)
from services.tasks import Backoff, Bell, Chime, Supervisor

FAILURES_UNTIL_FAILED = 5
STABLE_SECONDS = 10
# An agent that was killed takes up its old runs a moment after it starts. Roost knocks often,
# to be there first and call them off.
BOOT_POLL_SECONDS = 0.4
BOOT_SECONDS = 180


@dataclass(frozen=True)
class LinkTarget:
    endpoint: str  # changes whenever there is a new SSH server to connect to
    identity: SshIdentity
    gateway_token: str = field(repr=False)


class AgentLink:
    """Reconnects for as long as it has a target. Whatever changes below rings `changed`."""

    def __init__(self, name: str, dial: Dial) -> None:
        self.changed = Chime()
        self.ssh_state = SshConnectionState.DISCONNECTED
        self.gateway: Gateway | None = None
        self.problem: str | None = None
        self.is_broken = False  # whether `problem` needs a person
        self.down_reason: str | None = None  # set while no agent process exists
        self._name = name
        self._dial = dial
        self._target: LinkTarget | None = None
        self._retargeted = Bell()
        self._agent_is_back = Bell()

    def aim(self, target: LinkTarget | None, down_reason: str | None) -> None:
        if target != self._target:
            self._target = target
            self._retargeted.ring()
            self._start_over()
        if down_reason != self.down_reason:
            self.down_reason = down_reason
            self._agent_is_back.ring()
            self.changed.ring()

    async def run(self) -> None:
        while True:
            await self._retargeted.wait(0)
            self._start_over()  # again, since the old connection may have had a last word
            async with Supervisor() as tasks:
                if self._target:
                    tasks.keep(f"SSH to {self._name}", self._hold_ssh)
                await self._retargeted.wait()

    async def _hold_ssh(self) -> None:
        backoff, failures = Backoff(0.25, 30), 0
        while target := self._target:
            try:
                async with connect(self._dial, target.identity) as ssh:
                    connected_at, failures = time.monotonic(), 0
                    await self._use(ssh, target)
                if time.monotonic() - connected_at > STABLE_SECONDS:
                    backoff.reset()
                self._set_ssh(SshConnectionState.RECONNECTING, "The SSH connection was lost.")
            except (SshError, BackendError) as error:
                failures += 1
                failed = failures >= FAILURES_UNTIL_FAILED or isinstance(error, SshRefusedError)
                self._set_ssh(SshConnectionState.FAILED if failed else self.ssh_state, str(error))
            await asyncio.sleep(backoff.next_delay())

    async def _use(self, ssh: SshConnection, target: LinkTarget) -> None:
        self._set_ssh(SshConnectionState.CONNECTED)
        async with Supervisor() as tasks:
            tasks.keep(f"gateway of {self._name}", lambda: self._hold_gateway(ssh, target))
            await ssh.wait_closed()

    async def _hold_gateway(self, ssh: SshConnection, target: LinkTarget) -> None:
        backoff = Backoff(1, 30)
        waiting_since = time.monotonic()
        while True:
            if self.down_reason:
                self._set_gateway(None)
                await self._agent_is_back.wait()
                waiting_since = time.monotonic()
                continue
            try:
                with closing(await ssh.open_tunnel(GATEWAY_PORT)) as tunnel:
                    gateway = await Gateway.open(tunnel, target.gateway_token)
                    await self._serve(gateway)
                backoff.reset()
                waiting_since = time.monotonic()
            except IncompatibleGatewayError as error:
                self._set_gateway(None, str(error), broken=True)
            except (SshError, GatewayLostError) as error:
                if time.monotonic() - waiting_since > BOOT_SECONDS:
                    problem = f"The agent has not answered for {BOOT_SECONDS} seconds. {error}"
                    self._set_gateway(None, problem, broken=True)
            delay = backoff.next_delay() if self.is_broken else BOOT_POLL_SECONDS
            await self._agent_is_back.wait(delay)

    async def _serve(self, gateway: Gateway) -> None:
        self._set_gateway(gateway)
        try:
            with suppress(GatewayLostError):
                await gateway.listen()
        finally:
            if self.gateway is gateway:
                self._set_gateway(None, gateway.lost)

    def _start_over(self) -> None:
        states = SshConnectionState
        self._set_ssh(states.CONNECTING if self._target else states.DISCONNECTED)

    def _set_ssh(self, state: SshConnectionState, problem: str | None = None) -> None:
        self.ssh_state = state
        self._set_gateway(None, problem, broken=state is SshConnectionState.FAILED)

    def _set_gateway(
        self, gateway: Gateway | None, problem: str | None = None, *, broken: bool = False
    ) -> None:
        self.gateway, self.problem, self.is_broken = gateway, problem, broken
        self.changed.ring()
