"""Begins upgrades: of one instance, of many, and of those behind the server's default."""

from collections.abc import Sequence
from dataclasses import dataclass

import structlog

from models import (
    AuditEventType,
    DesiredState,
    Installation,
    Instance,
    InstanceOperation,
    InstanceOperationStatus,
    InstanceStatus,
)
from models import InstanceOperationKind as Kind
from models import InstanceOperationStep as Step
from models.base import new_id
from services.access.actor import Actor
from services.access.audit import audit
from services.common.errors import BadInputError, ConflictError
from services.common.field_rules import between
from services.events.kinds import InstanceUpdated
from services.fleet.instances import lock_managed
from services.fleet.records import InstanceRecords
from services.fleet.releases import Release, Releases, is_newer
from services.lifecycle.operation_store import OperationStore, open_operations, refuse_if_changing
from services.storage.database import transactional

log = structlog.get_logger()

DEFAULT_AT_ONCE = 2
MAX_AT_ONCE = 100
MAX_NAMED = 1000


@dataclass(frozen=True)
class Upgrades:
    operations: OperationStore
    records: InstanceRecords
    releases: Releases

    @transactional
    async def upgrade(
        self, actor: Actor, instance_id: str, version: str | None, image: str | None
    ) -> Instance:
        instance = await lock_managed(actor, instance_id)
        target = self.releases.choose(actor, version, image)
        if await self._needs_upgrade(instance, target):
            await self.operations.require_store()
            operation = _upgrade_to(target)
            if not self.releases.needs_install(target):
                operation.step, operation.stops_agent = Step.SNAPSHOTTING, True
            await self._add(instance, operation, actor)
        return instance

    @transactional
    async def upgrade_many(
        self,
        actor: Actor,
        workspace_id: str | None,
        instance_ids: Sequence[str] | None,
        version: str | None,
        image: str | None,
        at_once: int,
    ) -> list[InstanceOperation]:
        """Upgrade the named instances in that order, or else all of a workspace."""
        target = self.releases.choose(actor, version, image)
        rollout = {
            "rollout_id": new_id("rollout"),
            "at_once": between(1, MAX_AT_ONCE)(at_once, "atOnce"),
        }
        await self.operations.require_store()
        ids = await _chosen(actor, workspace_id, instance_ids)
        locked = {id_: await lock_managed(actor, id_) for id_ in sorted(ids)}
        return [
            await self._add(locked[id_], _upgrade_to(target, **rollout), actor)
            for id_ in ids
            if await self._needs_upgrade(locked[id_], target)
        ]

    async def record_default_image(self) -> None:
        """Note the image of the instances that have none yet, as after an upgrade of Roost."""
        if image := self.releases.default.default_image:
            await Instance.filter(default_image=None).update(default_image=image)

    @transactional
    async def follow_default(self) -> None:
        """Begin a rollout to the server's default, unless one is under way or has been stopped.

        A stopped instance is left alone until it is started, since the check would run its agent.
        """
        target = self.releases.default
        if not await self._behind(target):
            return
        await Installation.select_for_update()  # so that only one replica begins it
        earlier = InstanceOperation.filter(is_automatic=True, release=target.model_dump_json())
        if await earlier.exclude(status=InstanceOperationStatus.SUCCEEDED).exists():
            return
        can_roll_back = await self.operations.can_keep_snapshots()
        rollout = {
            "rollout_id": new_id("rollout"),
            "at_once": DEFAULT_AT_ONCE,
            "is_automatic": True,
        }
        behind = Instance.filter(id__in=await self._behind(target)).order_by("id")
        for instance in await behind.select_for_update(no_key=True):
            if not can_roll_back:
                log.warning("With no store for snapshots, there is no way back.", to=target.name)
                await self._switch(instance, target)
            elif not await open_operations(instance.id).exclude(kind=Kind.SNAPSHOT).exists():
                await self._add(instance, _upgrade_to(target, **rollout), None)

    async def _behind(self, target: Release) -> list[str]:
        started = Instance.filter(desired=DesiredState.RUNNING)
        if target.default_image:
            rows = started.filter(image=None).exclude(default_image=target.default_image)
            return [id_ for (id_,) in await rows.values_list("id")]
        if not self.releases.installer.has_versions:
            return []
        rows = started.filter(is_version_pinned=False).exclude(
            openclaw_version=target.openclaw_version
        )
        versions = await rows.values_list("id", "openclaw_version")
        return [id_ for id_, version in versions if is_newer(target.openclaw_version, version)]

    async def _needs_upgrade(self, instance: Instance, target: Release) -> bool:
        """One that already runs the target is only pinned to it, or no longer pinned."""
        await refuse_if_changing(instance)
        current = Release.of(instance, is_local=self.releases.backend.is_local)
        if current.name == target.name:
            if current != target:
                await self._switch(instance, target)
            return False
        if not target.pod_image and is_newer(current.openclaw_version, target.openclaw_version):
            raise ConflictError(
                f"{instance.name} runs {current.name}, whose data {target.name} cannot read. To go "
                "back, restore a snapshot from before, with `withVersion: true`.",
                reason="DOWNGRADE",
                field="version",
            )
        return True

    async def _switch(self, instance: Instance, target: Release) -> None:
        target.apply_to(instance)
        await self.records.save_desired(instance, event=InstanceUpdated())

    async def _add(
        self, instance: Instance, operation: InstanceOperation, actor: Actor | None
    ) -> InstanceOperation:
        old, new = (
            Release.of(instance, is_local=self.releases.backend.is_local),
            Release.model_validate_json(operation.release or ""),
        )
        details = f"An upgrade from {old.name} to {new.name} was begun."
        await audit(AuditEventType.UPGRADE, details, instance, actor)
        return await self.operations.add(instance, operation)


def _upgrade_to(target: Release, **rollout: object) -> InstanceOperation:
    first = Step.SNAPSHOTTING if target.pod_image else Step.INSTALLING
    return InstanceOperation(
        kind=Kind.UPGRADE, step=first, release=target.model_dump_json(), **rollout
    )


async def _chosen(actor: Actor, workspace_id: str | None, named: Sequence[str] | None) -> list[str]:
    if named is None:
        workspace = await actor.managed_workspace(workspace_id, "upgrade instances")
        rows = Instance.filter(workspace=workspace).exclude(status=InstanceStatus.DELETING)
        return [id_ for (id_,) in await rows.order_by("id").values_list("id")]
    if len(named) > MAX_NAMED:
        raise BadInputError(f"Name {MAX_NAMED:,} instances at most.", field="instanceIds")
    instances = [await actor.instance(reference, "instanceIds") for reference in named]
    return list(dict.fromkeys(instance.id for instance in instances))
