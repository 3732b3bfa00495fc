"""Secrets for agents, which get them as environment variables."""

import re

from tortoise.expressions import Subquery

from models import Credential, Instance
from services.access.actor import Actor
from services.database import transactional
from services.errors import BadInputError, found
from services.fleet.records import (
    InstanceRecords,
    lock_instance,
    lock_workspace,
    refuse_if_deleting,
)
from services.text import limit_size, trim
from services.vault import Vault, mask

MAX_VALUE_BYTES = 32 << 10
MAX_CREDENTIALS = 200

_KEY = re.compile("[A-Z_][A-Z0-9_]{0,127}")
# These steer the agent's process, or are Roost's to set.
_RESERVED = re.compile(
    "(ROOST|OPENCLAW|AGENT_SSH|NODE|LD|DYLD|OPENSSL|XDG)_.*|(PYTHON|BASH|SHELL).*"
    "|PATH|HOME|USER|ENV|TMPDIR"
)
# No list of the variables that make some program run code is complete. These names are safe.
_PLAINLY_SECRET = re.compile("(?!GIT_|NPM_CONFIG_).*_(KEY|TOKEN|SECRET|PASSWORD)")


class Credentials:
    def __init__(self, records: InstanceRecords, vault: Vault, *, shares_host: bool) -> None:
        self._records = records
        self._vault = vault
        self._shares_host = shares_host

    @transactional
    async def set(
        self,
        actor: Actor,
        key: str,
        value: str,
        *,
        workspace_id: str | None = None,
        instance_id: str | None = None,
    ) -> Credential:
        workspace_id, scope_id = await _scope(actor, workspace_id, instance_id)
        key, value = _clean_key(key), _clean_value(value)
        if self._shares_host and not _PLAINLY_SECRET.fullmatch(key):
            action = "set a key that does not end in _KEY, _TOKEN, _SECRET or _PASSWORD"
            actor.require_admin(action, "key")
        if await Credential.filter(scope_id=scope_id).exclude(key=key).count() >= MAX_CREDENTIALS:
            raise BadInputError(
                f"There are {MAX_CREDENTIALS} credentials here already.", field="key"
            )
        credential, _ = await Credential.update_or_create(
            {"value": self._vault.encrypt(value), "masked": mask(value)},
            workspace_id=workspace_id,
            scope_id=scope_id,
            key=key,
        )
        await self._hand_to_instances(credential)
        return credential

    @transactional
    async def delete(
        self, actor: Actor, key: str, *, workspace_id: str | None, instance_id: str | None
    ) -> str:
        _, scope_id = await _scope(actor, workspace_id, instance_id)
        stored = await Credential.get_or_none(scope_id=scope_id, key=_clean_key(key))
        credential = found(stored, "credential", "key")
        await credential.delete()
        await self._hand_to_instances(credential)
        return credential.id

    @transactional
    async def listed(
        self, actor: Actor, *, workspace_id: str | None, instance_id: str | None
    ) -> list[Credential]:
        """A workspace's credentials, or all that one instance gets."""
        workspace_id, scope_id = await _scope(actor, workspace_id, instance_id)
        rows = await Credential.filter(scope_id__in=[workspace_id, scope_id])
        by_key = {row.key: row for row in sorted(rows, key=lambda row: bool(row.instance_id))}
        return [by_key[key] for key in sorted(by_key)]

    async def _hand_to_instances(self, credential: Credential) -> None:
        if credential.instance_id:
            instances = Instance.filter(id=credential.instance_id)
        else:
            overrides = Credential.filter(key=credential.key).values("scope_id")
            instances = Instance.filter(workspace_id=credential.workspace_id).exclude(
                id__in=Subquery(overrides)
            )
        await self._records.replan(instances)


async def _scope(
    actor: Actor, workspace_id: str | None, instance_id: str | None
) -> tuple[str, str]:
    if instance_id is None:
        workspace = await actor.managed_workspace(workspace_id, "manage credentials")
        await lock_workspace(workspace.id)
        return workspace.id, workspace.id
    instance = await actor.managed_instance(instance_id, "manage credentials", "instanceId")
    if workspace_id not in (None, instance.workspace_id):
        raise BadInputError("The instance is in another workspace.", field="workspaceId")
    refuse_if_deleting(await lock_instance(instance.id))
    return instance.workspace_id, instance.id


def _clean_key(typed: str) -> str:
    key = trim(typed).upper()
    if not _KEY.fullmatch(key):
        raise BadInputError(
            "`key` must be the name of an environment variable, such as ANTHROPIC_API_KEY.",
            field="key",
        )
    if _RESERVED.fullmatch(key):
        raise BadInputError(f"{key} is reserved for the agent's own process.", field="key")
    return key


def _clean_value(typed: str) -> str:
    value = trim(typed)
    if not value:
        raise BadInputError("`value` is empty. Pass the secret.", field="value")
    limit_size(value, MAX_VALUE_BYTES, "value")
    return value
