"""Reading, checking and saving an instance's config. Every saved text is kept as a revision."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from pydantic import TypeAdapter

from models import AuditEventType, ConfigRevision, Instance, InstanceStatus
from services.access.actor import Actor
from services.access.audit import audit
from services.adapters.openclaw.model_access import ModelSetup
from services.adapters.openclaw.secrets import mask_secrets
from services.adapters.openclaw.user_config import parse_config
from services.common.errors import ConflictError, found
from services.common.loose_json import Json
from services.common.model_ids import without_model_ids
from services.events.kinds import InstanceConfigChanged, InstanceConfigRolledBack
from services.fleet.config.checks import Candidate, ConfigCheck, ConfigChecker, is_from_openclaw
from services.fleet.config.validator import ConfigIssue
from services.fleet.isolation import IsolationRules
from services.fleet.model_routes import ModelRoutes
from services.fleet.records import InstanceRecords, lock_instance, refuse_if_deleting
from services.fleet.specs import SpecBuilder, credentials_of, current_revisions
from services.storage.database import transactional
from services.storage.leases import Fence
from services.storage.paging import Page, PageRequest, paginate
from services.storage.vault import Vault

_NO_GATEWAY = "The model gateway cannot be used."
ROLLBACK_WINDOW = timedelta(minutes=5)  # rollback window, from when the agent first runs a revision
_ISSUES = TypeAdapter(list[ConfigIssue])


@dataclass(frozen=True)
class ConfigUpdate:
    """The result of saving a config."""

    instance: Instance
    config: ConfigRevision
    warnings: list[ConfigIssue]
    restart_needed: bool


@dataclass(frozen=True)
class Configs:
    """Validates, saves, restores and rolls back instances' configs."""

    records: InstanceRecords
    specs: SpecBuilder
    routes: ModelRoutes
    checker: ConfigChecker
    vault: Vault
    isolation: IsolationRules

    def may_edit(self, actor: Actor, instance: Instance) -> bool:
        shares_host = self.isolation.shares_host(instance)
        return actor.manages(instance.workspace_id) and actor.may_run_code(shares_host=shares_host)

    def text(self, actor: Actor, instance: Instance, revision: ConfigRevision) -> str:
        text = self.vault.decrypt(revision.text)
        if self.may_edit(actor, instance):
            return text
        # Serialize it again to drop the comments, which can hold secrets too.
        return json.dumps(mask_secrets(parse_config(text)), indent=2, ensure_ascii=False)

    async def current(self, instances: Sequence[Instance]) -> list[ConfigRevision]:
        return await current_revisions(instances)

    async def history(self, instance: Instance, page: PageRequest) -> Page[ConfigRevision]:
        revisions = ConfigRevision.filter(instance_id=instance.id)
        return await paginate(revisions, page, key="number", descending=True)

    async def revision(self, instance: Instance, number: int) -> ConfigRevision | None:
        return await ConfigRevision.get_or_none(instance_id=instance.id, number=number)

    async def missing_credentials(self, instances: Sequence[Instance]) -> list[list[str]]:
        revisions, credentials = await current_revisions(instances), await credentials_of(instances)
        setups = {
            id_: ModelSetup({route.name: route for route in await self.routes.stored(id_)})
            for id_ in {instance.workspace_id for instance in instances}
        }
        missing = []
        for instance, revision, keys in zip(instances, revisions, credentials, strict=True):
            text, setup = self.vault.decrypt(revision.text), setups[instance.workspace_id]
            needed = self.specs.render(instance, text, keys, setup).needed_credentials
            missing.append([key for key in needed if key not in keys])
        return missing

    def warnings(self, actor: Actor, instance: Instance, row: ConfigRevision) -> list[ConfigIssue]:
        """A warning can quote the config, so only those who may edit it see any."""
        return _ISSUES.validate_json(row.warnings) if self.may_edit(actor, instance) else []

    async def check_first(self, actor: Actor, instance: Instance, text: str) -> ConfigCheck:
        """Check the config of an instance that is about to be created."""
        if not text.strip():
            return ConfigCheck([], text=text)
        self.require_editor(actor, instance)
        text = without_model_ids(text)
        candidate = await _candidate(instance, text, actor.user.is_admin)
        (await self.checker.uncarried(candidate)).refuse_errors(_NO_GATEWAY)
        # Wait for OpenClaw to be installed only for a migration. The first start checks it too.
        if not (self.checker.validator.is_ready or is_from_openclaw(text)):
            return ConfigCheck([], text=text)
        check = await self.checker.check(candidate)
        check.refuse_errors()
        return check

    def first_revision(
        self, actor: Actor, instance: Instance, check: ConfigCheck
    ) -> ConfigRevision:
        return ConfigRevision(instance_id=instance.id, number=1, **self._columns(actor, check))

    async def require_carried(self, instance: Instance) -> None:
        """Refuse the gateway for an instance whose config it cannot carry."""
        (revision,) = await current_revisions([instance])
        candidate = await _candidate(instance, self.vault.decrypt(revision.text), False)
        (await self.checker.uncarried(candidate)).refuse_errors(_NO_GATEWAY)

    async def validate(self, actor: Actor, instance_id: str, text: str) -> ConfigCheck:
        return await self._check(actor, await self._editable(actor, instance_id), text)

    async def update(
        self, actor: Actor, instance_id: str, text: str, base_revision: int | None
    ) -> ConfigUpdate:
        instance = await self._editable(actor, instance_id)
        return await self._check_and_save(actor, instance, text, base_revision, None)

    async def restore(
        self, actor: Actor, instance_id: str, number: int, base_revision: int | None
    ) -> ConfigUpdate:
        instance = await self._editable(actor, instance_id)
        old = await self.revision(instance, number)
        text = self.vault.decrypt(found(old, "revision", "revision").text)
        return await self._check_and_save(actor, instance, text, base_revision, number)

    @transactional
    async def roll_back(self, fence: Fence, seen: Instance, reason: str) -> None:
        """Restore the last config that worked, if the current one is within its rollback window."""
        await fence.hold()
        instance = await lock_instance(seen.id)
        (failed,) = await current_revisions([instance])
        is_proven = failed.served_at and datetime.now(UTC) - failed.served_at > ROLLBACK_WINDOW
        if instance.generation != seen.generation or is_proven or not failed.may_roll_back:
            return
        worked = ConfigRevision.filter(
            instance=instance, served_at__isnull=False, rollback_reason=None
        )
        last_good = await worked.exclude(id=failed.id).order_by("-number").first()
        if last_good is None:
            return
        await ConfigRevision.filter(id=failed.id).update(rollback_reason=reason)
        revision = await _append(
            instance,
            text=last_good.text,
            restored_from=last_good.number,
            is_by_admin=last_good.is_by_admin,
        )
        details = f"Revision {failed.number} was rolled back to {last_good.number}. {reason}"
        await audit(AuditEventType.CONFIG_CHANGE, details, instance)
        event = InstanceConfigRolledBack(
            revision=revision.number, failed_revision=failed.number, reason=reason
        )
        await self.records.save_desired(instance, _restart_if_failed(instance), event)

    async def _check_and_save(
        self, actor: Actor, instance: Instance, text: str, base: int | None, restored: int | None
    ) -> ConfigUpdate:
        _refuse_stale(instance, base)
        check = await self._check(actor, instance, text)
        check.refuse_errors()
        instance, revision = await self._save(actor, instance.id, check, base, restored)
        return ConfigUpdate(instance, revision, check.warnings, check.restart_needed)

    @transactional
    async def _save(
        self,
        actor: Actor,
        instance_id: str,
        check: ConfigCheck,
        base: int | None,
        restored: int | None,
    ) -> tuple[Instance, ConfigRevision]:
        instance = await lock_instance(instance_id)
        refuse_if_deleting(instance)
        _refuse_stale(instance, base)
        revision = await _append(
            instance,
            **self._columns(actor, check),
            restored_from=restored,
            may_roll_back=instance.status is not InstanceStatus.FAILED,
        )
        await audit(
            AuditEventType.CONFIG_CHANGE, f"Revision {revision.number} was saved.", instance, actor
        )
        await self.records.add_declared_agents(instance, Json(parse_config(check.text)))
        event = InstanceConfigChanged(revision=revision.number)
        return await self.records.save_desired(
            instance, _restart_if_failed(instance), event
        ), revision

    async def _check(self, actor: Actor, instance: Instance, text: str) -> ConfigCheck:
        (current,) = await current_revisions([instance])
        return await self.checker.check(
            await _candidate(instance, without_model_ids(text), actor.user.is_admin, current)
        )

    def _columns(self, actor: Actor, check: ConfigCheck) -> dict[str, Any]:
        return {
            "text": self.vault.encrypt(check.text),
            "author_id": actor.user.id,
            "is_by_admin": actor.user.is_admin,
            "warnings": _ISSUES.dump_json(check.warnings).decode(),
        }

    async def _editable(self, actor: Actor, instance_id: str) -> Instance:
        instance = await actor.instance(instance_id, "instanceId")
        self.require_editor(actor, instance)
        return instance

    def require_editor(self, actor: Actor, instance: Instance) -> None:
        actor.require_manager(instance.workspace_id, "change an instance's config")
        actor.require_to_run_code(
            "configure an instance without a sandbox, as it can run code",
            "config",
            shares_host=self.isolation.shares_host(instance),
        )


async def _candidate(
    instance: Instance, text: str, is_by_admin: bool, current: ConfigRevision | None = None
) -> Candidate:
    (credentials,) = await credentials_of([instance])
    return Candidate(instance, text, credentials, is_by_admin, current)


async def _append(instance: Instance, **columns: Any) -> ConfigRevision:
    instance.config_revision += 1
    return await ConfigRevision.create(
        instance=instance, number=instance.config_revision, **columns
    )


def _restart_if_failed(instance: Instance) -> InstanceStatus | None:
    """Request a restart of a failed agent, so that it gets the new config without its backoff."""
    if instance.status is not InstanceStatus.FAILED:
        return None
    instance.restarts_requested += 1
    return InstanceStatus.STARTING


def _refuse_stale(instance: Instance, base_revision: int | None) -> None:
    if base_revision not in (None, instance.config_revision):
        raise ConflictError(
            f"The config is now at revision {instance.config_revision}. Read it and try again.",
            reason="STALE_REVISION",
            field="baseRevision",
        )
