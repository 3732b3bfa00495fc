"""Secrets for agents, which get them as environment variables or have to ask for them."""

import re
from contextlib import suppress

from tortoise.expressions import Subquery
from tortoise.queryset import QuerySet

from models import Credential, CredentialPolicy, Instance
from services.access.actor import Actor
from services.access.guard import StreamGuard
from services.adapters.model_apis.keys import clean_provider_key
from services.adapters.model_apis.vendors import KEY_VARIABLES
from services.adapters.openclaw.providers import is_provider_key
from services.adapters.openclaw.user_config import parse_config
from services.common.changes import UNCHANGED, Change
from services.common.errors import BadInputError, RoostError, found
from services.common.inputs import optional_label
from services.common.redaction import SHORTEST_SECRET
from services.common.text import limit_size, trim
from services.fleet.isolation import IsolationRules
from services.fleet.records import (
    InstanceRecords,
    lock_instance,
    lock_workspace,
    refuse_if_deleting,
)
from services.fleet.specs import current_revisions
from services.storage.database import transactional
from services.storage.vault import Vault, mask

MAX_VALUE_BYTES = 32 << 10
MAX_CREDENTIALS = 200

_KEY = re.compile("[A-Z_][A-Z0-9_]{0,127}")
# These names affect how the agent's process runs, or are set by Roost.
_RESERVED = re.compile(
    "(ROOST|OPENCLAW|AGENT_SSH|NODE|LD|DYLD|OPENSSL|XDG)_.*|(PYTHON|BASH|SHELL).*"
    "|PATH|HOME|USER|ENV|TMPDIR"
)
# Names that are safe to set. This is an allowlist, since no list of the variables that make some
# program run code is complete.
_PLAINLY_SECRET = re.compile("(?!GIT_|NPM_CONFIG_).*_(KEY|TOKEN|SECRET|PASSWORD)")


class Credentials:
    """Sets, lists and deletes the credentials of a workspace or an instance."""

    def __init__(
        self, records: InstanceRecords, guard: StreamGuard, vault: Vault, isolation: IsolationRules
    ) -> None:
        self._guard = guard
        self._records = records
        self._vault = vault
        self._isolation = isolation

    @transactional
    async def set(
        self,
        actor: Actor,
        key: str,
        value: str | None,
        *,
        policy: CredentialPolicy | None = None,
        description: Change[str] = UNCHANGED,
        workspace_id: str | None = None,
        instance_id: str | None = None,
    ) -> Credential:
        workspace_id, scope_id = await _scope(actor, workspace_id, instance_id)
        key = clean_key(key)
        known = {
            row.scope_id: row for row in await Credential.filter(key=key, workspace_id=workspace_id)
        }
        credential = known.get(scope_id) or Credential(
            workspace_id=workspace_id, scope_id=scope_id, key=key
        )
        # Inherit the policy, so that a new value or an override cannot unguard a credential by
        # accident.
        credential.policy = (
            policy or (known.get(scope_id) or known.get(workspace_id, credential)).policy
        )
        if value is None and scope_id in known:
            value = self._vault.decrypt(credential.value)
        else:
            credential.is_by_admin = actor.user.is_admin
            if value and await self._needs_cleaning(credential, value):
                value = clean_provider_value(key, value)
        value = clean_value(value or "", credential.is_guarded)
        credential.value, credential.masked = self._vault.encrypt(value), mask(value)
        if description is not UNCHANGED:
            credential.description = optional_label(description, "description")
        # A workspace's credential counts as on the host, since any new instance gets it.
        is_harmless = credential.is_guarded or _PLAINLY_SECRET.fullmatch(key)
        if not is_harmless and await self._isolation.shares_host_by_id(scope_id):
            action = "set a key that does not end in _KEY, _TOKEN, _SECRET or _PASSWORD"
            actor.require_admin(action, "key")
        if await Credential.filter(scope_id=scope_id).exclude(key=key).count() >= MAX_CREDENTIALS:
            raise BadInputError(
                f"There are {MAX_CREDENTIALS} credentials here already.", field="key"
            )
        await credential.save()
        await self._hand_to_instances(credential)
        return credential

    @transactional
    async def delete(
        self, actor: Actor, key: str, *, workspace_id: str | None, instance_id: str | None
    ) -> str:
        _, scope_id = await _scope(actor, workspace_id, instance_id)
        stored = await Credential.get_or_none(scope_id=scope_id, key=clean_key(key))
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

    async def _needs_cleaning(self, credential: Credential, value: str) -> bool:
        """Whether it is a provider's key. Configs are read only for a value that is no bare key."""
        if credential.key in KEY_VARIABLES:
            return True
        with suppress(RoostError):
            if clean_provider_value(credential.key, value) == trim(value):
                return False
        revisions = await current_revisions(await _instances_with(credential))
        configs = (parse_config(self._vault.decrypt(revision.text)) for revision in revisions)
        return any(is_provider_key(credential.key, config) for config in configs)

    async def _hand_to_instances(self, credential: Credential) -> None:
        instances = _instances_with(credential)
        await self._records.replan(instances)
        for (instance_id,) in await instances.values_list("id") if credential.is_guarded else ():
            await self._guard.access_changed(instance_id)  # so that open log streams redact it too


def _instances_with(credential: Credential) -> QuerySet[Instance]:
    if credential.instance_id:
        return Instance.filter(id=credential.instance_id)
    overrides = Credential.filter(key=credential.key).values("scope_id")
    return Instance.filter(workspace_id=credential.workspace_id).exclude(id__in=Subquery(overrides))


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


def clean_key(typed: str) -> str:
    key = trim(typed).upper()
    if not _KEY.fullmatch(key):
        raise BadInputError(
            "`key` must be the name of an environment variable, such as ANTHROPIC_API_KEY.",
            field="key",
        )
    if _RESERVED.fullmatch(key):
        raise BadInputError(f"{key} is reserved for the agent's own process.", field="key")
    return key


def clean_provider_value(key: str, typed: str) -> str:
    return clean_provider_key(typed, "value", KEY_VARIABLES.get(key))


def clean_value(typed: str, is_guarded: bool) -> str:
    value = trim(typed)
    if not value:
        raise BadInputError("`value` is empty. Pass the secret.", field="value")
    if is_guarded and len(value) < SHORTEST_SECRET:
        raise BadInputError(
            f"A guarded value needs {SHORTEST_SECRET} characters, or it cannot be told from "
            "ordinary words.",
            field="value",
        )
    limit_size(value, MAX_VALUE_BYTES, "value")
    return value
