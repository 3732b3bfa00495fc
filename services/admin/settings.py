"""The settings that an administrator changes through the API."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from models import EgressMode, Installation, Isolation, ModelAccess
from services.access.actor import Actor
from services.common.changes import Change
from services.common.field_rules import between, updated
from services.fleet.egress_rules import clean_patterns
from services.fleet.isolation import IsolationRules
from services.fleet.sleep import clean_sleep_after
from services.storage.database import transactional
from services.storage.settings import StoredSettings, check_days, read_settings, write_settings


@dataclass(frozen=True)
class Settings:
    """Reads and updates the stored settings, for administrators only."""

    isolation: IsolationRules

    async def read(self, actor: Actor) -> StoredSettings:
        actor.require_admin("read the settings")
        return await read_settings()

    @transactional
    async def update(
        self,
        actor: Actor,
        *,
        resources: Mapping[str, str | None],
        storage: Mapping[str, str | None],
        audit_retention_days: int | None,
        ssh_key_max_age_days: int | None,
        default_model_access: ModelAccess | None,
        default_isolation: Isolation | None,
        default_egress_mode: EgressMode | None,
        default_allowed_hosts: Sequence[str] | None,
        default_sleep_after_seconds: Change[int],
        max_awake_instances: Change[int],
    ) -> StoredSettings:
        actor.require_admin("change the settings")
        await Installation.select_for_update()
        old = await read_settings()

        def days(given: int | None, current: int, field: str) -> int:
            return current if given is None else check_days(given, field)

        new = StoredSettings(
            old.default_resources.changed(resources),
            old.default_storage.changed(storage),
            days(audit_retention_days, old.audit_retention_days, "auditRetentionDays"),
            days(ssh_key_max_age_days, old.ssh_key_max_age_days, "sshKeyMaxAgeDays"),
            default_model_access or old.default_model_access,
            old.sandboxes_by_default
            if default_isolation is None
            else self.isolation.is_choice_of_sandbox(default_isolation, "defaultIsolation"),
            default_egress_mode or old.default_egress_mode,
            old.default_allowed_hosts
            if default_allowed_hosts is None
            else clean_patterns(default_allowed_hosts, "defaultAllowedHosts"),
            updated(
                old.default_sleep_after_seconds,
                default_sleep_after_seconds,
                clean_sleep_after,
                "defaultSleepAfterSeconds",
            ),
            updated(old.max_awake_instances, max_awake_instances, _clean_cap, "maxAwakeInstances"),
        )
        await write_settings(new)
        return new


def _clean_cap(count: int | None, field: str) -> int | None:
    return None if count is None else between(1, 1_000_000)(count, field)
