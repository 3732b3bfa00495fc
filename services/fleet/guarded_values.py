"""Tracks the guarded values that may be in an instance's files, in order to redact them."""

from models import Credential, CredentialPolicy, Instance
from models.agents import ReleasedValue
from services.common.redaction import Redactor
from services.storage.vault import Vault

MAX_RELEASED_VALUES = 200


async def record_release(vault: Vault, instance_id: str, value: str) -> None:
    """Record a value given to an agent, so that it stays redacted once it is replaced."""
    rows = await ReleasedValue.filter(instance_id=instance_id).order_by("-id")
    if all(vault.decrypt(row.value) != value for row in rows):
        await ReleasedValue.create(instance_id=instance_id, value=vault.encrypt(value))
        oldest = [row.id for row in rows[MAX_RELEASED_VALUES - 1 :]]
        await ReleasedValue.filter(id__in=oldest).delete()


async def redactor_for(vault: Vault, instance: Instance) -> Redactor:
    """Build a redactor for all guarded values, including overridden and earlier released ones."""
    credentials = Credential.filter(scope_id__in=[instance.workspace_id, instance.id])
    guarded = await credentials.exclude(policy=CredentialPolicy.ENVIRONMENT).values_list("value")
    released = await ReleasedValue.filter(instance_id=instance.id).values_list("value")
    return Redactor(vault.decrypt(value) for (value,) in (*guarded, *released))


async def pass_on_released(source_id: str, instance_id: str) -> None:
    """Hide the same values in an instance that gets another's files."""
    for released in await ReleasedValue.filter(instance_id=source_id):
        await ReleasedValue.get_or_create(instance_id=instance_id, value=released.value)
