"""Turns what is stored about an instance into what its backend is to run."""

import hashlib
import json
from dataclasses import asdict, dataclass

from models import Credential, DesiredState, Instance
from services.backends.interface import InstanceRef, InstanceSpec
from services.openclaw.config import GATEWAY_TOKEN_VARIABLE, render_config
from services.quantities import Resources, Storage
from services.ssh.connection import SshIdentity
from services.ssh.keys import public_key_of
from services.vault import Vault


@dataclass(frozen=True)
class Plan:
    """One generation of an instance, decrypted."""

    generation: int
    spec: InstanceSpec
    identity: SshIdentity
    gateway_token: str


def ref_of(instance: Instance) -> InstanceRef:
    return InstanceRef(instance.id, instance.name)


def resources_of(instance: Instance) -> Resources:
    return Resources(
        instance.cpu_request, instance.cpu_limit, instance.memory_request, instance.memory_limit
    )


def storage_of(instance: Instance) -> Storage:
    return Storage(
        instance.state_storage,
        instance.workspace_storage,
        instance.homebrew_storage,
        instance.browser_storage,
    )


class SpecBuilder:
    def __init__(self, vault: Vault, *, shares_host: bool) -> None:
        self._decrypt = vault.decrypt
        self._shares_host = shares_host

    async def plan(self, instance: Instance) -> Plan:
        credentials = await self._credentials(instance)
        gateway_token = self._decrypt(instance.gateway_token)
        client_key = self._decrypt(instance.ssh_client_key)
        host_key = self._decrypt(instance.ssh_host_key)
        environment = credentials | {GATEWAY_TOKEN_VARIABLE: gateway_token}
        resources = resources_of(instance)
        config = self._decrypt(instance.config)
        spec = InstanceSpec(
            ref=ref_of(instance),
            running=instance.desired is DesiredState.RUNNING,
            boot=_boot(instance, environment, asdict(resources), instance.image),
            resources=resources,
            storage=storage_of(instance),
            image=instance.image,
            authorized_keys=(public_key_of(client_key),),
            config=render_config(config, credentials, shares_host=self._shares_host),
            environment=environment,
            host_key=host_key,
        )
        identity = SshIdentity(client_key, public_key_of(host_key))
        return Plan(instance.generation, spec, identity, gateway_token)

    async def _credentials(self, instance: Instance) -> dict[str, str]:
        rows = await Credential.filter(scope_id__in=[instance.workspace_id, instance.id])
        overrides_last = sorted(rows, key=lambda row: row.scope_id == instance.id)
        return {row.key: self._decrypt(row.value) for row in overrides_last}


def _boot(instance: Instance, *fixed_at_start: object) -> str:
    # The gateway token is among the inputs, so the digest is no help in guessing a credential.
    digest = hashlib.sha256(json.dumps(fixed_at_start, sort_keys=True).encode()).hexdigest()
    return f"{instance.restarts_requested}-{digest[:16]}"


def was_restart_requested(running_boot: str, wanted_boot: str) -> bool:
    """Tell a restart that someone asked for from one that only takes up new settings."""
    return running_boot.partition("-")[0] != wanted_boot.partition("-")[0]
