"""Creates, changes and deletes instances. It stores desired state, which the reconciler applies."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime

from tortoise.exceptions import IntegrityError

from models import (
    OPEN_OPERATION_STATUSES,
    Agent,
    AuditEventType,
    ConfigRevision,
    DesiredState,
    Instance,
    InstanceOperation,
    InstanceOperationKind,
    InstanceStatus,
    Isolation,
    ModelAccess,
)
from services.access.actor import Actor
from services.access.audit import audit
from services.access.rows import conditions_for
from services.adapters.backends.interface import Backend
from services.adapters.openclaw.user_config import parse_config
from services.adapters.ssh.keys import fingerprint_of, generate_private_key
from services.common.changes import UNCHANGED, Change
from services.common.errors import ConflictError
from services.common.field_rules import updated
from services.common.loose_json import Json
from services.common.quantities import Resources, Storage
from services.common.slugs import slugify
from services.common.text import clean_label
from services.events.kinds import InstanceUpdated
from services.fleet.config.declared_agents import declared_agents
from services.fleet.config.revisions import Configs
from services.fleet.isolation import IsolationRules
from services.fleet.model_routes import ModelRoutes
from services.fleet.records import InstanceRecords, lock_instance, main_agent_of, refuse_if_deleting
from services.fleet.releases import Releases
from services.fleet.sleep import Sleep, clean_sleep_after, queue_to_wake
from services.fleet.specs import ref_of, resources_of, storage_of
from services.storage.database import transactional
from services.storage.paging import Page, PageRequest, paginate
from services.storage.settings import read_settings
from services.storage.text_filter import matching
from services.storage.vault import Vault


@dataclass(frozen=True, kw_only=True)
class InstanceChanges:
    """Changes to an instance. A size or a choice that is None is left alone."""

    display_name: Change[str]
    resources: Mapping[str, str | None]
    storage: Mapping[str, str | None]
    image: Change[str]
    model_access: ModelAccess | None
    isolation: Isolation | None
    sleep_after_seconds: Change[int]


@dataclass(frozen=True, kw_only=True)
class NewInstance:
    """What is chosen for a new instance. The rest is as the settings say."""

    display_name: str
    workspace_id: str | None = None
    resources: Mapping[str, str | None] = field(default_factory=dict)
    storage: Mapping[str, str | None] = field(default_factory=dict)
    image: str | None = None
    version: str | None = None
    model_access: ModelAccess | None = None
    isolation: Isolation | None = None
    sleep_after_seconds: Change[int] = UNCHANGED


@dataclass(frozen=True)
class Instances:
    """Authorizes and handles users' requests about instances."""

    records: InstanceRecords
    configs: Configs
    routes: ModelRoutes
    vault: Vault
    backend: Backend
    isolation: IsolationRules
    releases: Releases
    sleep: Sleep

    async def find(
        self, actor: Actor, id_or_name: str, preferred_workspace_id: str | None = None
    ) -> Instance | None:
        return await actor.find_instance(id_or_name, "id", preferred_workspace_id)

    async def by_id(self, actor: Actor, ids: Sequence[str]) -> list[Instance]:
        return await actor.instances().filter(id__in=ids)

    async def page(
        self,
        actor: Actor,
        page: PageRequest,
        *,
        workspace_id: str | None,
        statuses: Sequence[InstanceStatus] | None,
        search: str | None,
    ) -> Page[Instance]:
        wanted = await conditions_for(actor, workspace_id=workspace_id, status__in=statuses)
        return await paginate(matching(actor.instances().filter(**wanted), search), page)

    async def create(self, actor: Actor, new: NewInstance, config: str) -> Instance:
        instance = await self.draft(actor, new)
        check = await self.configs.check_first(actor, instance, config)
        return await self.add(instance, self.configs.first_revision(actor, instance, check))

    async def draft(self, actor: Actor, new: NewInstance) -> Instance:
        """Make an instance's row, with keys of its own, and do not save it yet."""
        workspace = await actor.managed_workspace(new.workspace_id, "create an instance")
        display_name = clean_label(new.display_name, "displayName")
        defaults = await read_settings()
        client_key = generate_private_key()
        instance = Instance(
            workspace=workspace,
            name=slugify(display_name),
            display_name=display_name,
            **self.releases.choose(actor, new.version, new.image).model_dump(),
            sleep_after_seconds=updated(
                defaults.default_sleep_after_seconds,
                new.sleep_after_seconds,
                clean_sleep_after,
                "sleepAfterSeconds",
            ),
            gateway_token=self.vault.encrypt(secrets.token_urlsafe(32)),
            ssh_client_key=self.vault.encrypt(client_key),
            ssh_fingerprint=fingerprint_of(client_key),
            ssh_key_created_at=datetime.now(UTC),
            ssh_host_key=self.vault.encrypt(generate_private_key()),
        )
        _set_sizes(
            instance,
            defaults.default_resources.changed(new.resources),
            defaults.default_storage.changed(new.storage),
        )
        instance.egress_mode = defaults.default_egress_mode
        instance.egress_hosts = " ".join(defaults.default_allowed_hosts)
        await self.isolation.probe()
        self.isolation.choose_for_new(actor, instance, new.isolation, defaults)
        self.routes.set_access(instance, defaults.default_model_access)
        await self._change_model_access(actor, instance, new.model_access)
        if defaults.max_awake_instances:
            queue_to_wake(instance)
        return instance

    async def add(
        self, instance: Instance, revision: ConfigRevision, agents: Sequence[Agent] = ()
    ) -> Instance:
        """Save a draft. Without `agents`, it gets `main` and those that its config declares."""
        if not agents:
            config = Json(parse_config(self.vault.decrypt(revision.text)))
            main = main_agent_of(instance)
            agents = [main, *declared_agents(instance.id, config, [main])]
        try:
            await self.records.add(instance, revision, agents)
        except IntegrityError:
            raise ConflictError(
                f"An instance named {instance.name} exists already. Choose another display name.",
                reason="NAME_TAKEN",
                field="displayName",
            ) from None
        return instance

    async def update(self, actor: Actor, instance_id: str, changes: InstanceChanges) -> Instance:
        if changes.isolation is Isolation.SANDBOX:
            await self.isolation.probe()
        return await self._update(actor, instance_id, changes)

    @transactional
    async def _update(self, actor: Actor, instance_id: str, changes: InstanceChanges) -> Instance:
        instance = await lock_managed(actor, instance_id)
        if changes.display_name is not UNCHANGED:
            instance.display_name = clean_label(changes.display_name or "", "displayName")
        if changes.image is not UNCHANGED:
            await self._change_image(instance, changes.image)
        if changes.isolation and changes.isolation is not self.isolation.of(instance):
            self.isolation.switch(actor, instance, changes.isolation)
            await audit(AuditEventType.CONFIG_CHANGE, "It was sandboxed.", instance, actor)
        if changes.model_access not in (None, instance.model_access):
            await self._change_model_access(actor, instance, changes.model_access)
            await self.configs.require_carried(instance)
            details = f"Its model access was set to {instance.model_access.name}."
            await audit(AuditEventType.CONFIG_CHANGE, details, instance, actor)
        sizes = storage_of(instance).changed(changes.storage)
        if not self.backend.can_shrink_to(ref_of(instance), sizes):
            sizes = storage_of(instance).grown(changes.storage)
        _set_sizes(instance, resources_of(instance).changed(changes.resources), sizes)
        if changes.sleep_after_seconds is not UNCHANGED:
            await _change_sleep(instance, changes.sleep_after_seconds)
        return await self.records.save_desired(instance, event=InstanceUpdated())

    @transactional
    async def start(self, actor: Actor, instance_id: str) -> Instance:
        instance = await lock_managed(actor, instance_id)
        if (
            instance.desired is DesiredState.RUNNING
            and instance.status is not InstanceStatus.FAILED
            and not instance.is_asleep
        ):
            return instance
        return await self._request_restart(instance)

    @transactional
    async def restart(self, actor: Actor, instance_id: str) -> Instance:
        return await self._request_restart(await lock_managed(actor, instance_id))

    @transactional
    async def stop(self, actor: Actor, instance_id: str) -> Instance:
        instance = await lock_managed(actor, instance_id)
        if instance.desired is DesiredState.STOPPED:
            return instance
        instance.desired = DesiredState.STOPPED
        instance.is_asleep, instance.wake_requested_at, instance.woken_at = False, None, None
        return await self.records.save_desired(instance, InstanceStatus.STOPPING)

    @transactional
    async def delete(self, actor: Actor, instance_id: str, *, keep_data: bool) -> str:
        instance = await actor.managed_instance(instance_id, "delete an instance")
        instance = await lock_instance(instance.id)
        desired = DesiredState.DELETED_KEEPING_DATA if keep_data else DesiredState.DELETED
        if instance.desired is not desired:
            refuse_if_deleting(instance)
            instance.desired = desired
            await self.records.save_desired(instance, InstanceStatus.DELETING)
        return instance.id

    async def _request_restart(self, instance: Instance) -> Instance:
        is_stopped = instance.desired is DesiredState.STOPPED
        instance.desired = DesiredState.RUNNING
        instance.restarts_requested += 1
        if not instance.maintenance:
            instance.maintenance_note = None
        if instance.is_asleep or (is_stopped and (await read_settings()).max_awake_instances):
            return await self.sleep.wake_locked(instance)
        return await self.records.save_desired(instance, InstanceStatus.STARTING)

    async def _change_image(self, instance: Instance, typed: str | None) -> None:
        if (image := self.releases.clean_image(typed)) == instance.image:
            return
        upgrades = InstanceOperation.filter(instance=instance, kind=InstanceOperationKind.UPGRADE)
        if await upgrades.filter(status__in=OPEN_OPERATION_STATUSES).exists():
            raise ConflictError(
                f"{instance.name} is being upgraded. Wait until that has ended.",
                reason="OPERATION_UNDER_WAY",
                field="image",
            )
        instance.image, instance.default_image = image, self.backend.default_image

    async def _change_model_access(
        self, actor: Actor, instance: Instance, access: ModelAccess | None
    ) -> None:
        if access is ModelAccess.DIRECT and (await read_settings()).default_model_access != access:
            actor.require_admin("give an instance the providers' keys", "modelAccess")
        self.routes.set_access(instance, access or instance.model_access)


async def _change_sleep(instance: Instance, seconds: int | None) -> None:
    instance.sleep_after_seconds = clean_sleep_after(seconds, "sleepAfterSeconds")
    instance.active_until = None  # the time counts from now
    if instance.is_asleep and seconds is None and not (await read_settings()).max_awake_instances:
        queue_to_wake(instance)


def _set_sizes(instance: Instance, resources: Resources, storage: Storage) -> None:
    volumes = {f"{volume}_storage": size for volume, size in asdict(storage).items()}
    instance.update_from_dict(asdict(resources) | volumes)


async def lock_managed(actor: Actor, instance_id: str) -> Instance:
    instance = await actor.managed_instance(instance_id, "change an instance")
    instance = await lock_instance(instance.id)
    refuse_if_deleting(instance)
    return instance
