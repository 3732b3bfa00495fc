"""The installation's settings, as the database holds them."""

from dataclasses import dataclass, field

from pydantic import TypeAdapter

from models import EgressMode, Installation, ModelAccess
from services.common.errors import BadInputError
from services.common.quantities import Resources, Storage

MAX_DAYS = 36_500


@dataclass(frozen=True)
class StoredSettings:
    """The settings that administrators change through the API, with their defaults."""

    default_resources: Resources = field(default_factory=Resources)
    default_storage: Storage = field(default_factory=Storage)
    audit_retention_days: int = 90
    ssh_key_max_age_days: int = 90
    default_model_access: ModelAccess = ModelAccess.DIRECT
    sandboxes_by_default: bool = False
    default_egress_mode: EgressMode = EgressMode.OPEN
    default_allowed_hosts: tuple[str, ...] = ()
    default_sleep_after_seconds: int | None = None
    max_awake_instances: int | None = None


# The defaults above are those of an upgraded installation. A new one gets the stricter ones.
NEW_INSTALLATION = StoredSettings(
    default_model_access=ModelAccess.GATEWAY,
    sandboxes_by_default=True,
    default_egress_mode=EgressMode.PUBLIC,
)


_STORED = TypeAdapter(StoredSettings)


async def read_settings() -> StoredSettings:
    return _STORED.validate_json((await Installation.get()).settings)


def check_days(days: int, field: str, minimum: int = 1) -> int:
    if not minimum <= days <= MAX_DAYS:
        raise BadInputError(f"`{field}` must be from {minimum} to {MAX_DAYS:,}.", field=field)
    return days


async def write_settings(settings: StoredSettings) -> None:
    await Installation.all().update(settings=_STORED.dump_json(settings).decode())
