"""Sets instances' egress policies, and lists the hosts that they have asked for."""

from collections.abc import Sequence
from dataclasses import dataclass

from models import AuditEventType, EgressHost, EgressMode, Instance, Isolation
from services.access.actor import Actor
from services.access.audit import audit
from services.common.errors import ConflictError
from services.events.kinds import InstanceUpdated
from services.fleet.egress_rules import EgressPolicy, clean_patterns
from services.fleet.isolation import IsolationRules
from services.fleet.records import InstanceRecords, lock_instance, refuse_if_deleting
from services.storage.database import transactional
from services.storage.paging import Page, PageRequest, paginate
from services.storage.settings import read_settings


@dataclass(frozen=True, kw_only=True)
class EgressChanges:
    """What is None is left alone."""

    instance_id: str
    mode: EgressMode | None = None
    allowed_hosts: Sequence[str] | None = None
    private_hosts: Sequence[str] | None = None


@dataclass(frozen=True)
class EgressPolicies:
    """Owners set a policy. What opens a private address to an instance is for administrators."""

    records: InstanceRecords
    isolation: IsolationRules

    def in_force(self, instance: Instance) -> EgressPolicy:
        is_unconfined = self.isolation.of(instance) is Isolation.NONE
        return EgressPolicy(EgressMode.OPEN) if is_unconfined else EgressPolicy.of(instance)

    async def hosts(
        self, instance: Instance, page: PageRequest, *, is_refused: bool | None
    ) -> Page[EgressHost]:
        rows = EgressHost.filter(instance_id=instance.id)
        if is_refused is not None:
            rows = rows.filter(refusal__isnull=not is_refused)
        return await paginate(rows, page, descending=True)

    @transactional
    async def set(self, actor: Actor, changes: EgressChanges) -> Instance:
        instance = await self._lock(actor, changes.instance_id)
        old = EgressPolicy.of(instance)
        allowed, private = changes.allowed_hosts, changes.private_hosts
        new = EgressPolicy(
            changes.mode or old.mode,
            old.allowed_hosts if allowed is None else clean_patterns(allowed, "allowedHosts"),
            old.private_hosts if private is None else clean_patterns(private, "privateHosts"),
        )
        if new.mode is EgressMode.OPEN and new.mode not in (
            old.mode,
            (await read_settings()).default_egress_mode,
        ):
            actor.require_admin("open an instance's network", "mode")
        if not {*new.private_hosts} <= {*old.private_hosts}:
            actor.require_admin("allow a private host", "privateHosts")
        instance.egress_mode = new.mode
        instance.egress_hosts = " ".join(new.allowed_hosts)
        instance.egress_private_hosts = " ".join(new.private_hosts)
        details = (
            f"Its egress was set to {new.mode.name}. Allowed: {instance.egress_hosts or 'none'}. "
            f"Private: {instance.egress_private_hosts or 'none'}."
        )
        await audit(AuditEventType.CONFIG_CHANGE, details, instance, actor)
        return await self.records.save_desired(instance, event=InstanceUpdated())

    @transactional
    async def allow(
        self, actor: Actor, instance_id: str, host: str, *, is_private: bool
    ) -> Instance:
        instance = await self._lock(actor, instance_id)
        old, added = EgressPolicy.of(instance), clean_patterns([host], "host")
        changes = EgressChanges(
            instance_id=instance.id,
            allowed_hosts=None if is_private else old.allowed_hosts + added,
            private_hosts=old.private_hosts + added if is_private else None,
        )
        return await self.set(actor, changes)

    async def _lock(self, actor: Actor, reference: str) -> Instance:
        seen = await actor.managed_instance(reference, "set an egress policy", "instanceId")
        refuse_if_deleting(instance := await lock_instance(seen.id))
        if self.isolation.of(instance) is Isolation.NONE:
            raise ConflictError(
                "Nothing holds an instance without a sandbox to a policy. Sandbox it first.",
                reason="NOT_CONFINED",
            )
        return instance
