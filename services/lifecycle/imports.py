"""Creates an instance from the config, keys and files of an OpenClaw that ran elsewhere."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from models import (
    AuditEventType,
    Credential,
    Instance,
    InstanceOperation,
    InstanceOperationKind,
    InstanceOperationStep,
    Snapshot,
)
from services.access.actor import Actor
from services.access.audit import audit
from services.adapters.openclaw.imported_config import ImportedConfig
from services.adapters.openclaw.providers import is_provider_key
from services.adapters.openclaw.user_config import format_config, parse_config
from services.common.errors import BadInputError
from services.fleet.config.checks import Candidate, ConfigCheck
from services.fleet.config.revisions import Configs
from services.fleet.config.validator import ConfigIssue
from services.fleet.credentials import (
    MAX_CREDENTIALS,
    Credentials,
    clean_key,
    clean_provider_value,
    clean_value,
)
from services.fleet.instances import Instances, NewInstance
from services.fleet.specs import credentials_of
from services.lifecycle.operation_store import OperationStore
from services.lifecycle.snapshots import ready_snapshot
from services.storage.database import transactional
from services.storage.vault import Vault


@dataclass(frozen=True)
class Import:
    """What is brought in."""

    instance: NewInstance
    config: str = field(repr=False)
    keys: Mapping[str, str] = field(repr=False)  # those from outside the config
    snapshot_id: str | None


@dataclass(frozen=True)
class ImportPlan:
    """What would come of an import."""

    instance: Instance  # not saved
    check: ConfigCheck
    keys: dict[str, str] = field(repr=False)


@dataclass(frozen=True)
class Imports:
    instances: Instances
    configs: Configs
    credentials: Credentials
    operations: OperationStore
    vault: Vault

    async def plan(self, actor: Actor, brought: Import) -> ImportPlan:
        instance = await self.instances.draft(actor, brought.instance)
        self.configs.require_editor(actor, instance)
        if len(brought.keys) > MAX_CREDENTIALS:
            raise BadInputError(f"Pass {MAX_CREDENTIALS} keys at most.", field="credentials")
        text, warnings = await self.configs.checker.migrate(brought.config, instance)
        imported = ImportedConfig(parse_config(text), brought.keys)
        warnings += (ConfigIssue(path, message) for path, message in imported.notes)
        keys = {}
        for key, value in imported.keys.items():
            try:
                name = clean_key(key)
                is_key = is_provider_key(name, imported.config)
                bare = clean_provider_value(name, value) if is_key else value
                keys[name] = clean_value(bare, is_guarded=False)
            except BadInputError as error:
                warnings.append(ConfigIssue("", f"The variable {key[:80]} is left behind. {error}"))
        (credentials,) = await credentials_of([instance])
        for key, value in keys.items():
            credentials[key] = Credential(
                workspace_id=instance.workspace_id,
                scope_id=instance.id,
                value=self.vault.encrypt(value),
                is_by_admin=actor.user.is_admin,
            )
        text = format_config(imported.config)
        check = await self.configs.checker.check_as_it_is(
            Candidate(instance, text, credentials, actor.user.is_admin)
        )
        return ImportPlan(instance, replace(check, warnings=warnings + check.warnings), keys)

    async def run(self, actor: Actor, brought: Import) -> Instance:
        snapshot = await ready_snapshot(actor, brought.snapshot_id) if brought.snapshot_id else None
        plan = await self.plan(actor, brought)
        plan.check.refuse_errors("Nothing was imported.")
        if snapshot and (
            snapshot.instance_id or snapshot.workspace_id != plan.instance.workspace_id
        ):
            raise BadInputError("That is no upload to this workspace.", field="snapshotId")
        return await self._add(actor, plan, snapshot)

    @transactional
    async def _add(self, actor: Actor, plan: ImportPlan, snapshot: Snapshot | None) -> Instance:
        instance = plan.instance
        await self.instances.add(instance, self.configs.first_revision(actor, instance, plan.check))
        if snapshot:
            filling = InstanceOperation(
                kind=InstanceOperationKind.IMPORT,
                step=InstanceOperationStep.RESTORING,
                stops_agent=True,
                source_snapshot_id=snapshot.id,
            )
            await self.operations.add(instance, filling)
        for key, value in plan.keys.items():
            await self.credentials.set(actor, key, value, instance_id=instance.id)
        await audit(AuditEventType.CONFIG_CHANGE, "It was imported.", instance, actor)
        return instance
