"""The settings that an administrator changes through the API."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pydantic import TypeAdapter

from models import Installation
from services.access.actor import Actor
from services.database import transactional
from services.errors import BadInputError
from services.quantities import Resources, Storage

MAX_DAYS = 36_500


@dataclass(frozen=True)
class StoredSettings:
    default_resources: Resources = field(default_factory=Resources)
    default_storage: Storage = field(default_factory=Storage)
    audit_retention_days: int = 90
    ssh_key_max_age_days: int = 90


_STORED = TypeAdapter(StoredSettings)


async def read_settings() -> StoredSettings:
    return _STORED.validate_json((await Installation.get()).settings)


def check_days(days: int, field: str, minimum: int = 1) -> int:
    if not minimum <= days <= MAX_DAYS:
        raise BadInputError(f"`{field}` must be from {minimum} to {MAX_DAYS:,}.", field=field)
    return days


class Settings:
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
        )
        await Installation.all().update(settings=_STORED.dump_json(new).decode())
        return new
