"""What users can do with an instance's SSH connection."""

import asyncio
import secrets
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from datetime import datetime

from models import AuditEventType, Instance, SshConnectionState
from services.access.actor import Actor
from services.access.allowed_addresses import normalize_ranges, require_allowed_source
from services.access.audit import audit
from services.adapters.backends.interface import Backend, BackendError
from services.adapters.openclaw.package import GATEWAY_PORT
from services.adapters.ssh.connection import SshConnection, connect
from services.adapters.ssh.errors import HostKeyChangedError, SshError
from services.adapters.ssh.keys import algorithm_of, fingerprint_of
from services.common.concurrency import Supervisor
from services.common.errors import found
from services.fleet.records import InstanceRecords, lock_instance, refuse_if_deleting
from services.fleet.rotation import KeyRotation, is_rotating
from services.fleet.specs import SpecBuilder, ref_of
from services.fleet.status import runs_agent
from services.storage.database import transactional
from services.storage.vault import Vault

RECONNECT_WAIT_SECONDS = 20
ROTATION_WAIT_SECONDS = 50  # under the time that proxies commonly give a request
POLL_SECONDS = 0.1
KEY_MISMATCH = "The stored key does not match the fingerprint that was recorded when it was made."


@dataclass(frozen=True)
class KeyFingerprint:
    """The fingerprints of an instance's SSH keys, and the state of its client key."""

    fingerprint: str
    algorithm: str
    verified: bool
    host_fingerprint: str
    created_at: datetime
    is_rotating: bool


@dataclass(frozen=True)
class TunnelTest:
    """The result of opening a tunnel to one service."""

    service: str
    error: str | None


@dataclass(frozen=True)
class SshTest:
    """The result of a test over a new SSH connection."""

    latency_ms: int
    error: str | None = None
    command_test: bool = False
    tunnels: Sequence[TunnelTest] = ()
    is_key_fault: bool = False


@dataclass(frozen=True)
class SshOutcome:
    """The result of a reconnection or a key rotation."""

    instance: Instance
    success: bool
    message: str


@dataclass(frozen=True)
class SshManagement:
    """Tests and reconnects SSH, rotates keys, and sets an instance's allowed addresses."""

    records: InstanceRecords
    specs: SpecBuilder
    backend: Backend
    rotation: KeyRotation
    vault: Vault
    tasks: Supervisor
    _tests: dict[str, asyncio.Task[SshTest]] = field(default_factory=dict)

    def fingerprint(self, instance: Instance) -> KeyFingerprint:
        key = self.vault.decrypt(instance.ssh_client_key)
        return KeyFingerprint(
            fingerprint=fingerprint_of(key),
            algorithm=algorithm_of(key),
            verified=fingerprint_of(key) == instance.ssh_fingerprint,
            host_fingerprint=fingerprint_of(self.vault.decrypt(instance.ssh_host_key)),
            created_at=instance.ssh_key_created_at,
            is_rotating=is_rotating(instance),
        )

    def allowed_source_ips(self, actor: Actor, instance: Instance) -> list[str] | None:
        return instance.allowed_source_ips.split() if actor.manages(instance.workspace_id) else None

    @transactional
    async def set_allowed_source_ips(
        self, actor: Actor, instance_id: str, ips: Sequence[str]
    ) -> Instance:
        instance = await actor.managed_instance(instance_id, "limit its callers", "instanceId")
        instance = await lock_instance(instance.id)
        instance.allowed_source_ips = " ".join(normalize_ranges(ips))
        await instance.save(update_fields=["allowed_source_ips"])
        details = f"Allowed: {instance.allowed_source_ips or 'every address'}."
        await audit(AuditEventType.ALLOWED_IPS_CHANGE, details, instance, actor)
        await self.records.access_changed(instance.id)
        return instance

    async def test(self, actor: Actor, instance_id: str) -> SshTest:
        instance = await actor.instance(instance_id, "instanceId")
        await require_allowed_source(actor, instance.id)
        # Concurrent callers share one test, so that they cannot exceed sshd's MaxStartups.
        if (test := self._tests.get(instance.id)) is None:
            test = self.tasks.spawn(f"test SSH to {instance.name}", self._test(instance))
            self._tests[instance.id] = test
            test.add_done_callback(lambda _: self._tests.pop(instance.id))
        result = await asyncio.shield(test)
        kinds = AuditEventType
        kind = kinds.FINGERPRINT_MISMATCH if result.is_key_fault else kinds.HEALTH_CHECK
        details = f"An SSH test failed. {result.error}" if result.error else "An SSH test passed."
        await audit(kind, details, instance, actor, seconds=result.latency_ms / 1000)
        return result

    async def reconnect(self, actor: Actor, instance_id: str) -> SshOutcome:
        instance = await actor.instance(instance_id, "instanceId")
        await require_allowed_source(actor, instance.id)
        if not runs_agent(instance):
            return SshOutcome(instance, False, "The instance is not running.")
        if not await self._key_is_intact(actor, instance):
            return SshOutcome(instance, False, KEY_MISMATCH)
        before = await self._request_reconnect(actor, instance.id)

        def is_back(now: Instance) -> bool:
            return now.ssh_connected_at not in (None, before)

        instance = await _wait_until(instance.id, is_back, RECONNECT_WAIT_SECONDS)
        if is_back(instance):
            return SshOutcome(instance, True, "SSH has reconnected.")
        message = f"SSH is not back yet, and Roost goes on trying. {instance.status_reason or ''}"
        return SshOutcome(instance, False, message.strip())

    async def rotate_key(self, actor: Actor, instance_id: str) -> SshOutcome:
        instance = await actor.managed_instance(instance_id, "rotate its key", "instanceId")
        await require_allowed_source(actor, instance.id)
        await self._key_is_intact(actor, instance)  # audits a mismatch, and rotates anyway
        await self.rotation.begin(instance.id, actor)
        instance = await _wait_until(
            instance.id, lambda i: not is_rotating(i), ROTATION_WAIT_SECONDS
        )
        if is_rotating(instance):
            message = (
                "The instance has not confirmed the change yet. The rotation goes on by itself."
            )
            return SshOutcome(instance, False, message)
        return SshOutcome(instance, True, "The key is replaced, and the old one is refused.")

    async def _key_is_intact(self, actor: Actor, instance: Instance) -> bool:
        is_intact = self.fingerprint(instance).verified
        if not is_intact:
            await audit(AuditEventType.FINGERPRINT_MISMATCH, KEY_MISMATCH, instance, actor)
        return is_intact

    @transactional
    async def _request_reconnect(self, actor: Actor, instance_id: str) -> datetime | None:
        instance = await lock_instance(instance_id)
        refuse_if_deleting(instance)
        await audit(AuditEventType.RECONNECTION, "A reconnection was asked for.", instance, actor)
        if instance.ssh_state is not SshConnectionState.CONNECTING:  # otherwise it is reconnecting
            instance.reconnects_requested += 1
            await self.records.save_desired(instance)
        connected_at: datetime | None = instance.ssh_connected_at
        return connected_at

    async def _test(self, instance: Instance) -> SshTest:
        began = time.monotonic()

        def elapsed() -> int:
            return round((time.monotonic() - began) * 1000)

        if not self.fingerprint(instance).verified:
            return SshTest(0, KEY_MISMATCH, is_key_fault=True)
        identity, word = self.specs.link_target(instance, "").identity, secrets.token_hex(8)
        try:
            async with connect(lambda: self.backend.dial(ref_of(instance)), identity) as ssh:
                echoed = word.encode() in await ssh.run(f"echo {word}")
                fault = None if echoed else "A command did not give its output."
                return SshTest(elapsed(), fault, echoed, [await _test_gateway_tunnel(ssh)])
        except (SshError, BackendError) as error:
            return SshTest(
                elapsed(), str(error), is_key_fault=isinstance(error, HostKeyChangedError)
            )


async def _test_gateway_tunnel(ssh: SshConnection) -> TunnelTest:
    try:
        with closing(await ssh.open_tunnel(GATEWAY_PORT)):
            return TunnelTest("gateway", None)
    except SshError as error:
        return TunnelTest("gateway", str(error))


async def _wait_until(
    instance_id: str, condition: Callable[[Instance], bool], seconds: float
) -> Instance:
    """Poll until the condition holds or the time is up, and return the instance as last read."""
    deadline, delay = time.monotonic() + seconds, POLL_SECONDS
    while True:
        instance = found(await Instance.get_or_none(id=instance_id), "instance", "instanceId")
        if condition(instance) or time.monotonic() > deadline:
            return instance
        await asyncio.sleep(delay)
        delay = min(delay * 1.5, 1)
