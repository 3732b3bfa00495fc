"""Replacing an instance's client key, in steps that are each stored before they are acted on.

1. A next key is stored, and the instance is told to accept both.
2. Once it is seen to accept the next key, that becomes the key, and the old one is withdrawn.
3. Once it is seen to refuse the old key, that is forgotten.

So whenever Roost stops, the key that it has stored is one that the instance accepts.
"""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from models import AuditEventType, Instance, InstanceStatus
from services.access.actor import Actor
from services.access.audit import audit
from services.adapters.backends.interface import Backend, BackendError
from services.adapters.gateway.link import AgentLink
from services.adapters.ssh.connection import connect
from services.adapters.ssh.errors import SshError
from services.adapters.ssh.keys import fingerprint_of, generate_private_key
from services.fleet.records import InstanceRecords, lock_instance, refuse_if_deleting
from services.fleet.specs import SpecBuilder, ref_of
from services.fleet.status import runs_agent
from services.storage.database import transactional
from services.storage.leases import Fence
from services.storage.settings import read_settings
from services.storage.vault import Vault

MAX_BEGUN_AT_ONCE = 50  # per pass, so that a fleet created together rotates over some hours


def is_rotating(instance: Instance) -> bool:
    return bool(instance.ssh_next_key or instance.ssh_retired_key)


@dataclass(frozen=True)
class KeyRotation:
    """Begins key rotations, and advances them from the reconciler."""

    records: InstanceRecords
    specs: SpecBuilder
    backend: Backend
    vault: Vault

    @transactional
    async def begin(self, instance_id: str, actor: Actor | None) -> None:
        instance = await lock_instance(instance_id)
        refuse_if_deleting(instance)
        if not is_rotating(instance):
            instance.ssh_next_key = self.vault.encrypt(generate_private_key())
            await self.records.save_desired(instance)
            why = "on request" if actor else "because of its age"
            await audit(AuditEventType.KEY_ROTATION, f"Rotation began {why}.", instance, actor)

    async def begin_overdue(self) -> None:
        max_age = timedelta(days=(await read_settings()).ssh_key_max_age_days)
        overdue = Instance.filter(
            ssh_key_created_at__lt=datetime.now(UTC) - max_age, ssh_next_key=None
        ).exclude(status=InstanceStatus.DELETING)
        for (instance_id,) in await overdue.limit(MAX_BEGUN_AT_ONCE).values_list("id"):
            await self.begin(instance_id, None)

    async def advance(self, fence: Fence, instance: Instance, link: AgentLink) -> bool:
        """Advance by one step, once the backend has the current keys. False means retry soon."""
        probed = instance.ssh_next_key or instance.ssh_retired_key
        if probed is None:
            return True
        # A stopped or sleeping instance gets its keys when it starts, so it is not waited for.
        if runs_agent(instance) or instance.maintenance:
            if link.ssh is None:
                return True
            if await self._accepts(instance, probed) is not bool(instance.ssh_next_key):
                return False
        await self._step(fence, instance)
        return True

    async def _accepts(self, instance: Instance, encrypted_key: str) -> bool | None:
        key, identity = (
            self.vault.decrypt(encrypted_key),
            self.specs.link_target(instance, "").identity,
        )
        try:
            async with connect(lambda: self.backend.dial(ref_of(instance)), identity, [key]) as ssh:
                return ssh.accepted_key == key
        except (SshError, BackendError):
            return None

    @transactional
    async def _step(self, fence: Fence, seen: Instance) -> None:
        await fence.hold()
        instance = await lock_instance(seen.id)
        if instance.generation != seen.generation:
            return
        if next_key := instance.ssh_next_key:
            instance.ssh_retired_key, instance.ssh_client_key = instance.ssh_client_key, next_key
            instance.ssh_next_key = None
            instance.ssh_fingerprint = fingerprint_of(self.vault.decrypt(next_key))
            instance.ssh_key_created_at = datetime.now(UTC)
        else:
            instance.ssh_retired_key = None
            details = f"Rotation is complete. The key is now {instance.ssh_fingerprint}."
            await audit(AuditEventType.KEY_ROTATION, details, instance)
        await self.records.save_desired(instance)
