"""The settings that an administrator changes through the API."""

from collections.abc import Mapping

from models import Installation, ModelAccess
from services.access.actor import Actor
from services.storage.database import transactional
from services.storage.settings import StoredSettings, check_days, read_settings, write_settings


class Settings:
    """Reads and updates the stored settings, for administrators only."""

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
        )
        await write_settings(new)
        return new
