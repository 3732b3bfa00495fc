"""Tracks which secret keys the data needs, and re-encrypts it so that it needs only one.

A key is recorded before anything is encrypted with it, and is removed only when nothing uses it. So
wherever a rotation stops, the next start knows which keys to require.
"""

from collections.abc import Sequence

from tortoise.models import Model

from models import Installation, Replica
from models.base import EncryptedField
from services.common.errors import SetupError
from services.storage.database import database_time, transactional, uses_postgres
from services.storage.tables import all_models
from services.storage.vault import Vault

KEY_CHECK = "roost"
PAGE_ROWS = 500


def key_checks_of(installation: Installation) -> list[str]:
    return [installation.key_check, *installation.old_key_checks.split()]


def require_keys(vault: Vault, key_checks: Sequence[str], holder: str = "database") -> None:
    fits = [vault.can_decrypt(check) for check in key_checks]
    if not any(fits):
        raise SetupError(
            f"The secret key is not the one that this {holder} was encrypted with. "
            "Restore ROOST_SECRET_KEY, or the file secret.key in the data folder."
        )
    if not all(fits):
        raise SetupError(
            f"Part of this {holder} is encrypted with another key, since a rotation is unfinished. "
            "Set ROOST_SECRET_KEY to the new key and ROOST_OLD_SECRET_KEY to the former one, "
            "until `roost rotate-key` has run."
        )


@transactional
async def adopt_key(vault: Vault) -> Installation:
    """Refuse a vault that lacks a needed key, and record the one that it encrypts with."""
    installation = await Installation.select_for_update().get()
    checks = key_checks_of(installation)
    require_keys(vault, checks)
    if not vault.is_current(installation.key_check):
        installation.key_check = vault.encrypt(KEY_CHECK)
        installation.old_key_checks = " ".join(old for old in checks if not vault.is_current(old))
        installation.old_key_replicas = " ".join(replica.id for replica in await Replica.all())
        await installation.save()
    return installation


async def rotate(vault: Vault) -> int:
    """Re-encrypt all values with the current key, and return how many changed.

    No server may start meanwhile.
    """
    await _begin(vault)
    total = 0
    # Repeat until nothing changes: a replica may copy an old value, as in a config rollback.
    while changed := sum([await _rotate_table(vault, model) for model in all_models()]):
        total += changed
    await Installation.all().update(old_key_checks="", old_key_replicas="")
    return total


@transactional
async def _begin(vault: Vault) -> None:
    earlier = (await adopt_key(vault)).old_key_replicas.split()
    # On SQLite this process holds the file lock, so any replica row is from a killed server.
    if uses_postgres() and await Replica.exists(
        id__in=earlier, expires_at__gt=await database_time()
    ):
        raise SetupError(
            "A server that may still encrypt with the former key is running. Stop it, or restart "
            "it with the new ROOST_SECRET_KEY and with ROOST_OLD_SECRET_KEY. Then try again."
        )


def encrypted_fields(model: type[Model]) -> list[str]:
    fields = model._meta.fields_map
    return [name for name, field in fields.items() if isinstance(field, EncryptedField)]


async def _rotate_table(vault: Vault, model: type[Model]) -> int:
    if not encrypted_fields(model):
        return 0
    changed = 0
    key = model._meta.pk_attr
    rest = rows = model.all().order_by(key).limit(PAGE_ROWS)
    while page := await rest.values_list(key):
        for (row_id,) in page:
            changed += await _rotate_row(vault, model, row_id)
        rest = rows.filter(**{f"{key}__gt": page[-1][0]})
    return changed


@transactional
async def _rotate_row(vault: Vault, model: type[Model], row_id: object) -> int:
    # Lock the row, or a concurrent save of the whole row would put the old values back.
    row = await model.select_for_update(no_key=True).get_or_none(pk=row_id)
    if row is None:
        return 0
    changes = {}
    for name in encrypted_fields(model):
        if (value := getattr(row, name)) and not vault.is_current(value):
            if not vault.can_decrypt(value):
                raise SetupError(
                    f"No key that was given decrypts `{name}` of {row_id}. "
                    "Set ROOST_OLD_SECRET_KEY to the key that it was encrypted with."
                )
            changes[name] = vault.encrypt(vault.decrypt(value))
    if changes:
        await model.filter(pk=row_id).update(**changes)
    return len(changes)
