"""Reading, checking and saving an instance's config. Every saved text is kept as a revision."""

import json
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any

from models import AuditEventType, ConfigRevision, DesiredState, Instance, InstanceStatus
from services.access.actor import Actor
from services.access.audit import audit
from services.adapters.model_apis.vendors import VENDORS
from services.adapters.openclaw.code_mode import CODE_MODE_RULE, asks_for_code_mode
from services.adapters.openclaw.config import ignored_paths
from services.adapters.openclaw.model_access import ModelSetup
from services.adapters.openclaw.secrets import mask_secrets
from services.adapters.openclaw.user_config import parse_config
from services.common.errors import BadInputError, ConflictError, found
from services.common.loose_json import Json
from services.events.kinds import InstanceConfigChanged, InstanceConfigRolledBack
from services.fleet.config.validator import ConfigIssue, ConfigValidator
from services.fleet.isolation import IsolationRules
from services.fleet.model_routes import ModelPlan, ModelRoutes
from services.fleet.records import InstanceRecords, lock_instance, refuse_if_deleting
from services.fleet.specs import SpecBuilder, credentials_of, current_revisions
from services.storage.database import transactional
from services.storage.leases import Fence
from services.storage.paging import Page, PageRequest, paginate
from services.storage.vault import Vault

ROLLBACK_WINDOW = timedelta(minutes=5)  # rollback window, from when the agent first runs a revision
_OWN_PROXY = "The agent uses Roost's proxy. Only Roost's calls to models use an administrator's."


@dataclass(frozen=True)
class ConfigCheck:
    """The result of validating a config."""

    errors: list[ConfigIssue]
    warnings: list[ConfigIssue] = field(default_factory=list)
    restart_needed: bool = False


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
    validator: ConfigValidator
    vault: Vault
    isolation: IsolationRules

    def may_edit(self, actor: Actor, instance: Instance) -> bool:
        shares_host = self.isolation.shares_host(instance)
        return actor.user.is_admin if shares_host else actor.manages(instance.workspace_id)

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

    async def first_revision(self, actor: Actor, instance: Instance, text: str) -> ConfigRevision:
        if text.strip():
            self._require_editor(actor, instance)
            parse_config(text)
            await self.require_carried(instance, text)
            # Skip validation while OpenClaw is not installed. The first start checks the config
            # too.
            if self.validator.is_ready:
                _refuse_errors(await self._check(actor, instance, text, None))
        encrypted = self.vault.encrypt(text)
        return ConfigRevision(
            instance_id=instance.id,
            number=1,
            text=encrypted,
            author_id=actor.user.id,
            is_by_admin=actor.user.is_admin,
        )

    async def require_carried(self, instance: Instance, text: str | None = None) -> None:
        """Refuse the gateway for a config, by default the current one, that it cannot carry."""
        if text is None:
            (revision,) = await current_revisions([instance])
            text = self.vault.decrypt(revision.text)
        (credentials,) = await credentials_of([instance])
        models = await self.routes.plan(instance, credentials, text, is_by_admin=False)
        _refuse_errors(ConfigCheck(_uncarried(models)), "The model gateway cannot be used.")

    async def validate(self, actor: Actor, instance_id: str, text: str) -> ConfigCheck:
        instance = await self._editable(actor, instance_id)
        (current,) = await current_revisions([instance])
        return await self._check(actor, instance, text, current)

    async def update(
        self, actor: Actor, instance_id: str, text: str, base_revision: int | None
    ) -> ConfigUpdate:
        instance = await self._editable(actor, instance_id)
        return await self._check_and_save(actor, instance, text, base_revision, None)

    async def restore(
        self, actor: Actor, instance_id: str, number: int, base_revision: int | None
    ) -> ConfigUpdate:
        instance = await self._editable(actor, instance_id)
        old = await ConfigRevision.get_or_none(instance_id=instance.id, number=number)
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
            last_good.text,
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
        (current,) = await current_revisions([instance])
        check = await self._check(actor, instance, text, current)
        _refuse_errors(check)
        instance, revision = await self._save(actor, instance.id, text, base, restored)
        return ConfigUpdate(instance, revision, check.warnings, check.restart_needed)

    @transactional
    async def _save(
        self,
        actor: Actor,
        instance_id: str,
        text: str,
        base: int | None,
        restored: int | None,
    ) -> tuple[Instance, ConfigRevision]:
        instance = await lock_instance(instance_id)
        refuse_if_deleting(instance)
        _refuse_stale(instance, base)
        revision = await _append(
            instance,
            self.vault.encrypt(text),
            author_id=actor.user.id,
            is_by_admin=actor.user.is_admin,
            restored_from=restored,
            may_roll_back=instance.status is not InstanceStatus.FAILED,
        )
        await audit(
            AuditEventType.CONFIG_CHANGE, f"Revision {revision.number} was saved.", instance, actor
        )
        event = InstanceConfigChanged(revision=revision.number)
        return await self.records.save_desired(
            instance, _restart_if_failed(instance), event
        ), revision

    async def _check(
        self, actor: Actor, instance: Instance, text: str, current: ConfigRevision | None
    ) -> ConfigCheck:
        (keys,) = await credentials_of([instance])
        try:
            models = await self.routes.plan(instance, keys, text, is_by_admin=actor.user.is_admin)
            config = self.specs.render(instance, text, keys, models.setup)
        except BadInputError as error:
            return ConfigCheck([ConfigIssue("", str(error))])
        if errors := _uncarried(models):
            return ConfigCheck(errors)
        errors, warnings = await self.validator.check(config, is_sandboxed=instance.is_sandboxed)
        warnings += _model_warnings(Json(parse_config(text)), models, keys)
        warnings += (
            ConfigIssue(path, "Roost sets this itself, so your value is ignored.")
            for path in ignored_paths(parse_config(text))
        )
        warnings += (
            ConfigIssue("", f"The credential {key} is not set.")
            for key in config.needed_credentials
            if key not in keys
        )
        if Json(parse_config(text))["proxy"] and self.specs.egress_of(instance):
            warnings.append(ConfigIssue("proxy", _OWN_PROXY))
        if asks_for_code_mode(Json(parse_config(text))):
            warnings.append(ConfigIssue("tools.codeMode", CODE_MODE_RULE))
        if errors or current is None or instance.desired is not DesiredState.RUNNING:
            return ConfigCheck(errors, warnings)
        old_text = self.vault.decrypt(current.text)
        old_models = await self.routes.plan(
            instance, keys, old_text, is_by_admin=current.is_by_admin
        )
        differs = config.needs_restart_after(
            self.specs.render(instance, old_text, keys, old_models.setup)
        )
        return ConfigCheck([], warnings, differs or instance.status is InstanceStatus.FAILED)

    async def _editable(self, actor: Actor, instance_id: str) -> Instance:
        instance = await actor.instance(instance_id, "instanceId")
        self._require_editor(actor, instance)
        return instance

    def _require_editor(self, actor: Actor, instance: Instance) -> None:
        actor.require_manager(instance.workspace_id, "change an instance's config")
        if self.isolation.shares_host(instance):
            actor.require_admin(
                "configure an instance without a sandbox, as it can run code", "config"
            )


async def _append(instance: Instance, encrypted: str, **more: Any) -> ConfigRevision:
    instance.config_revision += 1
    return await ConfigRevision.create(
        instance=instance, number=instance.config_revision, text=encrypted, **more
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


def _uncarried(models: ModelPlan) -> list[ConfigIssue]:
    advice = "so the model gateway cannot carry it. Change that, or use `modelAccess: DIRECT`."
    causes = models.table.uncarried if models.setup.uses_gateway else {}
    return [ConfigIssue(path, f"{cause}, {advice}") for path, cause in causes.items()]


def _model_warnings(
    config: Json, models: ModelPlan, credential_keys: Collection[str]
) -> list[ConfigIssue]:
    if not models.setup.uses_gateway:
        return []
    routes, chosen = models.table.routes, config["agents"]["defaults"]["model"]
    named = (model.text() for model in (chosen, chosen["primary"], *chosen["fallbacks"]))
    providers = {model.partition("/")[0] for model in named if "/" in model}
    return [
        ConfigIssue("agents.defaults.model", f"There is no provider named {name}. Add one.")
        for name in sorted(providers - routes.keys() - VENDORS.keys())
    ] + [
        ConfigIssue(f"models.providers.{name}", route.problem)
        for name, route in routes.items()
        if route.problem and route.variables <= {*credential_keys}
    ]


def _refuse_errors(check: ConfigCheck, verdict: str = "The config was not saved.") -> None:
    if check.errors:
        listed = (f"{e.path}: {e.message}" if e.path else e.message for e in check.errors[:5])
        raise BadInputError(
            f"{verdict} {'; '.join(listed)}",
            reason="INVALID_CONFIG",
            field="config",
            issues=[asdict(error) for error in check.errors],
        )
