"""Builds the spec that a backend runs from an instance's stored state."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from models import (
    Agent,
    Channel,
    ConfigRevision,
    Credential,
    EgressMode,
    Instance,
    Isolation,
    Maintenance,
)
from services.adapters.backends.interface import InstanceRef, InstanceSpec
from services.adapters.gateway.link import LinkTarget
from services.adapters.openclaw.config import (
    GATEWAY_TOKEN_VARIABLE,
    RenderedConfig,
    merge,
    render_config,
)
from services.adapters.openclaw.model_access import STAND_IN, STAND_IN_VARIABLE, ModelSetup
from services.adapters.openclaw.package import PROXY_VARIABLES
from services.adapters.openclaw.plugins import config_for_companion, files_of_plugin
from services.adapters.openclaw.user_config import parse_config
from services.adapters.ssh.connection import SshIdentity
from services.adapters.ssh.keys import public_key_of
from services.common.errors import found
from services.common.loose_json import Json
from services.common.quantities import Resources, Storage
from services.fleet.config.agents import config_for_agents, is_unrestricted
from services.fleet.config.channels import config_for_channels, token_variable
from services.fleet.config.mcp_servers import config_for_servers, servers_given_to
from services.fleet.egress_rules import EgressPolicy
from services.fleet.isolation import IsolationRules
from services.fleet.model_routes import ModelPlan, ModelRoutes
from services.fleet.skill_delivery import SkillVersions, skills_given_to
from services.fleet.status import runs_agent
from services.storage.vault import Vault


@dataclass(frozen=True)
class Plan:
    """One generation of an instance, decrypted."""

    generation: int
    spec: InstanceSpec
    config_stamp: str
    is_confined: bool
    models: ModelPlan
    egress: EgressPolicy | None  # none if it does not use Roost's proxy
    has_channels: bool
    skills: SkillVersions
    guarded_values: list[str] = field(repr=False)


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


async def credentials_of(
    instances: Sequence[Instance], *, guarded: bool = False
) -> list[dict[str, Credential]]:
    """Return each instance's credentials by key: the workspace's, with the instance's overrides.

    `guarded` selects those that an agent must ask for, instead of those in its environment.
    """
    scopes = {scope for instance in instances for scope in (instance.workspace_id, instance.id)}
    by_scope: defaultdict[str, dict[str, Credential]] = defaultdict(dict)
    for row in await Credential.filter(scope_id__in=list(scopes)):
        by_scope[row.scope_id][row.key] = row
    merged = (by_scope[instance.workspace_id] | by_scope[instance.id] for instance in instances)
    return [{key: row for key, row in rows.items() if row.is_guarded == guarded} for rows in merged]


async def current_revisions(instances: Sequence[Instance]) -> list[ConfigRevision]:
    rows = await ConfigRevision.filter(
        instance_id__in=[instance.id for instance in instances],
        number__in=list({instance.config_revision for instance in instances}),
    )
    revisions = {(row.instance_id, row.number): row for row in rows}
    return [
        found(revisions.get((instance.id, instance.config_revision)), "instance")
        for instance in instances
    ]


class SpecBuilder:
    """Renders an instance's config and decrypts its secrets, for the backend and the link."""

    def __init__(self, vault: Vault, routes: ModelRoutes, isolation: IsolationRules) -> None:
        self._decrypt = vault.decrypt
        self._routes = routes
        self._isolation = isolation

    def render(
        self, instance: Instance, text: str, credential_keys: Collection[str], models: ModelSetup
    ) -> RenderedConfig:
        return render_config(text, credential_keys, models=models, **self._placement(instance))

    def egress_of(self, instance: Instance) -> EgressPolicy | None:
        """Return the policy, if the instance has no way out but Roost's proxy."""
        is_closed_pod = not self._isolation.is_local and instance.egress_mode is not EgressMode.OPEN
        return EgressPolicy.of(instance) if instance.is_sandboxed or is_closed_pod else None

    async def render_whole(
        self,
        instance: Instance,
        text: str,
        credential_keys: Collection[str],
        models: ModelSetup,
        agents: list[Agent],
    ) -> RenderedConfig:
        """Render the config with the instance's channels, agents, MCP servers and plugins."""
        user_config, shares_host = parse_config(text), self._is_on_host(instance)
        channels = await Channel.filter(instance_id=instance.id).order_by("id")
        servers = await servers_given_to(instance.id)
        overlay = await config_for_channels(channels, user_config, shares_host=shares_host)
        so_far = merge(user_config, overlay)
        overlay = merge(overlay, config_for_agents(agents, so_far))
        overlay = merge(overlay, config_for_companion(Json(so_far), shares_host=shares_host))
        return render_config(
            text,
            credential_keys,
            **self._placement(instance),
            overlay=overlay,
            unrestricted_agents=[agent.gateway_id for agent in agents if is_unrestricted(agent)],
            models=models,
            mcp_servers=config_for_servers(servers, shares_host=shares_host),
        )

    async def plan(self, instance: Instance) -> Plan:
        (credentials,) = await credentials_of([instance])
        (revision,) = await current_revisions([instance])
        channels = await Channel.filter(instance=instance).order_by("id")
        text = self._decrypt(revision.text)
        models = await self._routes.plan(
            instance, credentials, text, is_by_admin=revision.is_by_admin
        )
        agents = await Agent.filter(instance_id=instance.id).order_by("id")
        config = await self.render_whole(instance, text, credentials, models.setup, agents)
        environment = {key: self._decrypt(row.value) for key, row in credentials.items()}
        environment |= config.secrets
        if models.setup.uses_gateway and models.keys:
            for name, value in (config.gateway_variables | {STAND_IN_VARIABLE: STAND_IN}).items():
                environment[name] = value.replace(STAND_IN, models.keys.stand_in)
        environment |= {token_variable(c): self._decrypt(c.token) for c in channels if c.token}
        environment[GATEWAY_TOKEN_VARIABLE] = self._decrypt(instance.gateway_token)
        if egress := self.egress_of(instance):
            environment |= PROXY_VARIABLES
        resources = resources_of(instance)
        keys = filter(None, (instance.ssh_client_key, instance.ssh_next_key))
        fixed_at_start = [environment, asdict(resources), instance.image, config.fixed_at_start]
        # New plugins replace the pod, so count them as a restart, which waits for running turns.
        if instance.is_sandboxed:
            fixed_at_start.append("sandbox")
        if not self._isolation.is_local:
            fixed_at_start.append(files_of_plugin("companion"))
        if serves_files := instance.maintenance is Maintenance.NO_AGENT:
            fixed_at_start = ["no agent"]
        spec = InstanceSpec(
            ref=ref_of(instance),
            running=runs_agent(instance),
            boot=_boot(instance, *fixed_at_start),
            resources=resources,
            storage=storage_of(instance),
            image=instance.image or instance.default_image,
            authorized_keys=tuple(public_key_of(self._decrypt(key)) for key in keys),
            config=config.text,
            environment=environment,
            host_key=self._decrypt(instance.ssh_host_key),
            is_sandboxed=instance.is_sandboxed,
            has_open_network=egress is None,
            openclaw_version=instance.openclaw_version,
            serves_files=serves_files,
        )
        return Plan(
            instance.generation,
            spec,
            config.stamp,
            config.is_confined,
            models,
            egress,
            config.has_channels,
            await skills_given_to(instance) if instance.has_skill_files else (),
            await self.guarded_values(instance),
        )

    async def guarded_values(self, instance: Instance) -> list[str]:
        (credentials,) = await credentials_of([instance], guarded=True)
        return [self._decrypt(row.value) for row in credentials.values()]

    def link_target(self, instance: Instance, endpoint: str) -> LinkTarget:
        host_key = public_key_of(self._decrypt(instance.ssh_host_key))
        return LinkTarget(
            endpoint,
            SshIdentity(self._decrypt(instance.ssh_client_key), host_key),
            self._decrypt(instance.gateway_token),
            instance.reconnects_requested,
            self._is_on_host(instance),
        )

    def _is_on_host(self, instance: Instance) -> bool:
        return self._isolation.of(instance) is Isolation.NONE

    def _placement(self, instance: Instance) -> dict[str, Any]:
        return {
            "shares_host": self._is_on_host(instance),
            "has_offline_model": self._isolation.is_local,
            "uses_proxy": self.egress_of(instance) is not None,
            "version": instance.openclaw_version,
        }


def _boot(instance: Instance, *fixed_at_start: object) -> str:
    """Return a value that changes whenever the agent's process has to be restarted."""
    # The gateway token is among the inputs, so the digest is no help in guessing a credential.
    inputs = json.dumps([instance.jammed_boot_id, *fixed_at_start], sort_keys=True)
    digest = hashlib.sha256(inputs.encode()).hexdigest()
    return f"{instance.restarts_requested}-{digest[:16]}"


def was_restart_requested(running_boot: str, wanted_boot: str) -> bool:
    """Whether a user requested the restart, as opposed to a change of settings causing it."""
    return running_boot.partition("-")[0] != wanted_boot.partition("-")[0]
