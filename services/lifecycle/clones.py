"""Creates an instance like another, but with an identity and conversations of its own."""

import json
from dataclasses import asdict, dataclass

from models import (
    Agent,
    AgentMemory,
    AuditEventType,
    ConfigRevision,
    Credential,
    EgressMode,
    Instance,
    InstanceMcpServer,
    InstanceOperation,
    InstanceOperationKind,
    InstanceOperationStep,
    InstanceSkill,
    McpServer,
    Skill,
    Snapshot,
    SnapshotOrigin,
)
from models.base import new_id
from services.access.actor import Actor
from services.access.audit import audit
from services.adapters.openclaw.secrets import PLACEHOLDER
from services.adapters.openclaw.user_config import format_config, parse_config
from services.common.errors import BadInputError
from services.common.loose_json import Json
from services.fleet.guarded_values import pass_on_released
from services.fleet.instances import Instances, NewInstance
from services.fleet.isolation import IsolationRules
from services.fleet.records import lock_instance, lock_workspace, refuse_if_deleting
from services.fleet.releases import Release
from services.fleet.specs import resources_of, storage_of
from services.lifecycle.definitions import Definition, definition_of
from services.lifecycle.operation_store import OperationStore
from services.lifecycle.restores import require_trust
from services.lifecycle.snapshots import ready_snapshot
from services.storage.database import transactional
from services.storage.vault import Vault


@dataclass(frozen=True)
class Clones:
    instances: Instances
    operations: OperationStore
    isolation: IsolationRules
    vault: Vault

    async def clone(
        self, actor: Actor, instance_id: str, display_name: str, snapshot_id: str | None
    ) -> Instance:
        source = await actor.managed_instance(instance_id, "clone an instance", "instanceId")
        snapshot = await ready_snapshot(actor, snapshot_id) if snapshot_id else None
        if snapshot and snapshot.instance_id != source.id:
            raise BadInputError(f"That is no snapshot of {source.name}.", field="snapshotId")
        if snapshot:
            require_trust(actor, self.isolation, source, snapshot)
        await self.operations.require_store()
        new = NewInstance(
            display_name=display_name,
            workspace_id=source.workspace_id,
            resources=asdict(resources_of(source)),
            storage=asdict(storage_of(source)),
            model_access=source.model_access,
            isolation=self.isolation.of(source),
            sleep_after_seconds=source.sleep_after_seconds,
        )
        clone = await self.instances.draft(actor, new)
        _copy_settings(actor, source, clone)
        await self._add(actor, source.id, clone, snapshot)
        return clone

    @transactional
    async def _add(
        self, actor: Actor, source_id: str, clone: Instance, snapshot: Snapshot | None
    ) -> None:
        await lock_workspace(clone.workspace_id)
        refuse_if_deleting(source := await lock_instance(source_id))
        if snapshot and snapshot.definition:
            definition = Definition.model_validate_json(self.vault.decrypt(snapshot.definition))
        else:
            definition = await definition_of(source, self.vault)
        config, channel_keys = _without_channels(definition.config)
        revision = ConfigRevision(
            instance_id=clone.id,
            number=1,
            text=self.vault.encrypt(config),
            author_id=actor.user.id,
            is_by_admin=definition.is_config_by_admin,
        )
        agents = [Agent(instance_id=clone.id, **a.settings.model_dump()) for a in definition.agents]
        clone.has_skill_files = bool(definition.skills)
        await self.instances.add(clone, revision, agents)
        await _copy_rows(definition, clone, agents)
        for credential in await Credential.filter(scope_id=source.id):
            if not (credential.key in channel_keys or credential.key.endswith("_BOT_TOKEN")):
                own = {"id": new_id(Credential.id_prefix), "scope_id": clone.id}
                await Credential(**credential.column_values() | own).save()
        await pass_on_released(source.id, clone.id)
        snapshot = snapshot or await self.operations.add_snapshot(source, SnapshotOrigin.CLONE)
        filling = InstanceOperation(
            kind=InstanceOperationKind.CLONE,
            step=InstanceOperationStep.RESTORING,
            stops_agent=True,
            source_snapshot_id=snapshot.id,
        )
        await self.operations.add(clone, filling)
        await audit(AuditEventType.SNAPSHOT, f"It was cloned as {clone.name}.", source, actor)


def _copy_settings(actor: Actor, source: Instance, clone: Instance) -> None:
    """What an administrator has allowed the source is copied only by an administrator."""
    Release.model_validate(source).apply_to(clone)
    clone.task_concurrency = source.task_concurrency
    clone.allowed_source_ips, clone.egress_hosts = source.allowed_source_ips, source.egress_hosts
    if actor.user.is_admin or source.egress_mode is not EgressMode.OPEN:
        clone.egress_mode = source.egress_mode
    if actor.user.is_admin:
        clone.egress_private_hosts = source.egress_private_hosts


def _without_channels(text: str) -> tuple[str, set[str]]:
    """Return the config without its channels, and the credentials that only they use."""
    config = parse_config(text)
    if not (channels := config.pop("channels", None)):
        return text, set()
    config.pop("bindings", None)
    # A messenger's plugin would turn its channel on if it found a token among the credentials.
    if loaded := set(Json(channels).names()) & set(Json(config)["plugins"]["entries"].names()):
        config["channels"] = {name: {"enabled": False} for name in sorted(loaded)}
    rest = format_config(config)
    return rest, set(PLACEHOLDER.findall(json.dumps(channels))) - set(PLACEHOLDER.findall(rest))


async def _copy_rows(definition: Definition, clone: Instance, agents: list[Agent]) -> None:
    """A skill or a server that has been deleted since a snapshot is left out."""
    memories = [
        AgentMemory(agent_id=agent.id, **memory.model_dump())
        for agent, defined in zip(agents, definition.agents, strict=True)
        for memory in defined.memories
    ]
    await AgentMemory.bulk_create(memories, batch_size=200)
    for skill in await Skill.filter(id__in=list(definition.skills)):
        pinned = definition.skills[skill.id]
        await InstanceSkill.create(instance_id=clone.id, skill=skill, pinned_version=pinned)
    for server in await McpServer.filter(id__in=definition.mcp_server_ids):
        await InstanceMcpServer.create(instance_id=clone.id, server=server)
