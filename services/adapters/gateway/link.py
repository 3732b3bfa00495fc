"""The link to one instance: a shared SSH connection, and the gateway socket inside it."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial

from models import AuditEventType as Audit
from models import SshConnectionState as State
from services.adapters.backends.interface import BackendError
from services.adapters.gateway.client import Gateway, IncompatibleGatewayError, Listener
from services.adapters.gateway.link_records import LinkFigures, LinkHistory
from services.adapters.gateway.socket import GatewayLostError
from services.adapters.openclaw.package import DESKTOP_PORT, GATEWAY_PORT
from services.adapters.ssh.connection import Dial, SshConnection, SshIdentity, connect
from services.adapters.ssh.errors import HostKeyChangedError, SshError, SshRefusedError
from services.common.concurrency import Backoff, Signal, SignalGroup, Supervisor
from services.common.limits import DEFAULT_START_SECONDS
from services.common.redaction import Redactor

KEEPALIVE_SECONDS = 15
KEEPALIVE_TIMEOUT_SECONDS = 8
KEEPALIVES_MISSED = 2
FAILURES_UNTIL_FAILED = 5
STABLE_SECONDS = 10
# A killed agent resumes its old runs just after it starts. Poll often, so as to connect first and
# abort them.
BOOT_POLL_SECONDS = 0.4
DESKTOP_GREETING_SECONDS = 3


@dataclass(frozen=True)
class LinkTarget:
    """The endpoint and credentials that a link connects with. Any change makes it reconnect."""

    endpoint: str  # changes whenever there is a new SSH server to connect to
    identity: SshIdentity
    gateway_token: str = field(repr=False)
    reconnects_requested: int
    shares_host: bool


class AgentLink:
    """Keeps the SSH and gateway connections to an instance open, reconnecting with backoff.

    It runs for as long as it has a target, and notifies `changed` whenever its state changes.
    """

    def __init__(self, name: str, dial: Dial, start_seconds: float = DEFAULT_START_SECONDS) -> None:
        self.changed = SignalGroup()
        self.journal = LinkHistory()
        self.figures = LinkFigures()
        self.redactor = Redactor()
        self.ssh_state = State.DISCONNECTED
        self.ssh: SshConnection | None = None
        self.gateway: Gateway | None = None
        self.has_desktop = False
        self.was_used = False  # by a turn, since that was last looked at
        self.problem: str | None = None
        self.is_broken = False  # whether `problem` needs a person
        self.down_reason: str | None = None  # set while no agent process exists
        self.on_other_event: Listener | None = None
        self.serve_requests: Callable[[SshConnection], Awaitable[None]] | None = None
        self._name = name
        self._dial = dial
        self._start_seconds = start_seconds
        self._target: LinkTarget | None = None
        self._retargeted = Signal()
        self._down_reason_changed = Signal()

    @property
    def endpoint(self) -> str:
        return self._target.endpoint if self._target else ""

    def set_target(self, target: LinkTarget | None, down_reason: str | None) -> None:
        if target != self._target:
            self._target = target
            self._retargeted.notify()
            self._reset_state()
        if down_reason != self.down_reason:
            self.down_reason = down_reason
            self._down_reason_changed.notify()
            self.changed.notify()

    async def run(self) -> None:
        while True:
            await self._retargeted.wait(0)
            self._reset_state()  # again, as the old connection may have set a state while closing
            async with Supervisor() as tasks:
                if self._target:
                    tasks.keep_running(f"SSH to {self._name}", self._hold_ssh)
                await self._retargeted.wait()

    async def _hold_ssh(self) -> None:
        backoff, failures, kind = Backoff(0.25, 30), 0, Audit.CONNECTION
        while target := self._target:
            began = time.monotonic()
            try:
                async with connect(self._dial, target.identity) as ssh:
                    self.journal.note(kind, "SSH connected.", time.monotonic() - began)
                    failures, kind = 0, Audit.RECONNECTION
                    await self._use(ssh, target)
                if time.monotonic() - began > STABLE_SECONDS:
                    backoff.reset()
            except (SshError, BackendError) as error:
                is_wrong_host = isinstance(error, HostKeyChangedError)
                failure = Audit.FINGERPRINT_MISMATCH if is_wrong_host else Audit.CONNECTION_FAILED
                self.journal.note(failure, str(error))
                failures += 1
                failed = failures >= FAILURES_UNTIL_FAILED or isinstance(error, SshRefusedError)
                self._set_ssh(State.FAILED if failed else self.ssh_state, str(error))
            await asyncio.sleep(backoff.next_delay())

    async def _use(self, ssh: SshConnection, target: LinkTarget) -> None:
        self._set_ssh(State.CONNECTED, ssh=ssh)
        async with Supervisor() as tasks:
            if self.serve_requests:
                tasks.keep_running(f"requests of {self._name}", partial(self.serve_requests, ssh))
            tasks.keep_running(f"gateway of {self._name}", lambda: self._hold_gateway(ssh, target))
            endings = (
                tasks.spawn(f"keepalive of {self._name}", self._send_keepalives(ssh)),
                tasks.spawn(f"SSH of {self._name} closing", ssh.wait_closed()),
            )
            await asyncio.wait(endings, return_when=asyncio.FIRST_COMPLETED)
            self._note_ssh_lost()  # before the gateway's task ends, and reports its own loss

    async def _send_keepalives(self, ssh: SshConnection) -> None:
        missed = 0
        while missed < KEEPALIVES_MISSED:
            answered = await ssh.answers_within(KEEPALIVE_TIMEOUT_SECONDS)
            self.figures.count_check(answered)
            missed = 0 if answered else missed + 1
            if answered:
                # Align to a whole second, so that links share one timer wake-up: that costs more
                # than sending a keepalive.
                await asyncio.sleep(KEEPALIVE_SECONDS - time.monotonic() % 1)
            else:
                self.journal.note(Audit.HEALTH_CHECK, "A keepalive went unanswered.")
                self.changed.notify()

    async def _hold_gateway(self, ssh: SshConnection, target: LinkTarget) -> None:
        backoff = Backoff(1, 30)
        waiting_since = time.monotonic()
        has_answered = False
        while self.ssh is ssh:
            if self.down_reason:
                self._set_gateway(None)
                await self._down_reason_changed.wait()
                waiting_since, has_answered = time.monotonic(), False
                continue
            try:
                with closing(await ssh.open_tunnel(GATEWAY_PORT, self.figures.traffic)) as tunnel:
                    gateway = await Gateway.open(
                        tunnel, target.gateway_token, shares_host=target.shares_host
                    )
                    self.has_desktop = await _shows_desktop(ssh)
                    await self._serve(gateway, ssh)
                backoff.reset()
                waiting_since, has_answered = time.monotonic(), True
            except IncompatibleGatewayError as error:
                self._set_gateway(None, str(error), broken=True)
            except (SshError, GatewayLostError) as error:
                self.figures.tunnel_error = str(error)
                if time.monotonic() - waiting_since > self._start_seconds:
                    self._set_gateway(None, self._explain_timeout(has_answered, error), broken=True)
            delay = backoff.next_delay() if self.is_broken else BOOT_POLL_SECONDS
            await self._down_reason_changed.wait(delay)

    async def _serve(self, gateway: Gateway, ssh: SshConnection) -> None:
        gateway.on_other_event, gateway.redactor = self.on_other_event, self.redactor
        self._set_gateway(gateway)
        try:
            with suppress(GatewayLostError):
                await gateway.listen()
            if self.ssh is ssh and await _is_closed(ssh):
                self._note_ssh_lost()
        finally:
            if self.gateway is gateway:
                self._set_gateway(None, gateway.lost)

    def _explain_timeout(self, has_answered: bool, error: Exception) -> str:
        silence = f"The agent has not answered for {self._start_seconds:g} seconds. {error}"
        advice = (
            "It may still be starting. If starts are slow here, raise ROOST_AGENT_START_SECONDS."
        )
        return silence if has_answered else f"{silence} {advice}"

    def _note_ssh_lost(self) -> None:
        self._set_ssh(State.RECONNECTING, "The SSH connection was lost.")

    def _reset_state(self) -> None:
        self._set_ssh(State.CONNECTING if self._target else State.DISCONNECTED)

    def _set_ssh(
        self, state: State, problem: str | None = None, ssh: SshConnection | None = None
    ) -> None:
        self._set_gateway(None, problem, broken=state is State.FAILED)
        if since := self.figures.connected_at:
            lasted = (datetime.now(UTC) - since).total_seconds()
            self.journal.note(
                Audit.DISCONNECTION, problem or "Roost closed the connection.", lasted
            )
        if state is not self.ssh_state:
            self.journal.note_state(state)
        self.ssh_state, self.ssh = state, ssh
        self.has_desktop &= ssh is not None
        self.figures.connected_at = datetime.now(UTC) if ssh else None

    def _set_gateway(
        self, gateway: Gateway | None, problem: str | None = None, *, broken: bool = False
    ) -> None:
        if gateway is not self.gateway:
            change = "opened" if gateway else "closed"
            self.journal.note(Audit.TUNNEL_STATUS, f"The gateway's tunnel {change}.")
        self.gateway, self.problem, self.is_broken = gateway, problem, broken
        self.figures.tunnel_opened_at = datetime.now(UTC) if gateway else None
        self.figures.tunnel_error = None if gateway else problem or self.figures.tunnel_error
        self.figures.agent_version = gateway.version if gateway else None
        self.changed.notify()


async def _is_closed(ssh: SshConnection) -> bool:
    with suppress(TimeoutError):
        async with asyncio.timeout(0):
            await ssh.wait_closed()
        return True
    return False


async def _shows_desktop(ssh: SshConnection) -> bool:
    with suppress(SshError, TimeoutError), closing(await ssh.open_tunnel(DESKTOP_PORT)) as tunnel:
        return (await tunnel.read(DESKTOP_GREETING_SECONDS)).startswith(b"RFB")
    return False
