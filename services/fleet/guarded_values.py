"""The guarded values that may be in an instance's files."""

from models import Credential, CredentialPolicy, Instance
from models.agents import ReleasedValue
from services.common.redaction import Redactor
from services.storage.vault import Vault

MAX_RELEASED_VALUES = 200


async def record_release(vault: Vault, instance_id: str, value: str) -> None:
    """Remember a value that an agent is given, so that it stays hidden once it is replaced."""
    rows = await ReleasedValue.filter(instance_id=instance_id).order_by("-id")
    if all(vault.decrypt(row.value) != value for row in rows):
        await ReleasedValue.create(instance_id=instance_id, value=vault.encrypt(value))
        oldest = [row.id for row in rows[MAX_RELEASED_VALUES - 1 :]]
        await ReleasedValue.filter(id__in=oldest).delete()


async def redactor_for(vault: Vault, instance: Instance) -> Redactor:
    """For the values that are guarded now, overridden ones included, and those given out before."""
    credentials = Credential.filter(scope_id__in=[instance.workspace_id, instance.id])
    guarded = await credentials.exclude(policy=CredentialPolicy.ENVIRONMENT).values_list("value")
    released = await ReleasedValue.filter(instance_id=instance.id).values_list("value")
    return Redactor(vault.decrypt(value) for (value,) in (*guarded, *released))
