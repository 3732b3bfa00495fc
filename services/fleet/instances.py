"""Creates, changes and deletes instances. It stores desired state, which the reconciler applies."""

import re
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import UTC, datetime

from tortoise.exceptions import IntegrityError

from models import AuditEventType, DesiredState, Instance, InstanceStatus, Isolation, ModelAccess
from services.access.actor import Actor
from services.access.audit import audit
from services.adapters.backends.interface import Backend
from services.adapters.ssh.keys import fingerprint_of, generate_private_key
from services.common.changes import UNCHANGED, Change
from services.common.errors import BadInputError, ConflictError
from services.common.quantities import Resources, Storage
from services.common.slugs import slugify
from services.common.text import clean_label, trim
from services.events.kinds import InstanceUpdated
from services.fleet.config.revisions import Configs
from services.fleet.isolation import IsolationRules
from services.fleet.model_routes import ModelRoutes
from services.fleet.records import InstanceRecords, lock_instance, refuse_if_deleting
from services.fleet.specs import ref_of, resources_of, storage_of
from services.storage.database import transactional
from services.storage.paging import Page, PageRequest, paginate
from services.storage.settings import read_settings
from services.storage.vault import Vault

_IMAGE = re.compile(
    r"([A-Za-z0-9.-]{1,253}(:\d{1,5})?/)?[a-z0-9][a-z0-9._/-]{0,254}"  # registry and repository
    r"(:\w[\w.-]{0,127})?(@sha256:[0-9a-f]{64})?",
    re.ASCII,
)


@dataclass(frozen=True, kw_only=True)
class InstanceChanges:
    """Changes to an instance. A size or a choice that is None is left alone."""

    display_name: Change[str]
    resources: Mapping[str, str | None]
    storage: Mapping[str, str | None]
    image: Change[str]
    model_access: ModelAccess | None
    isolation: Isolation | None


@dataclass(frozen=True)
class Instances:
    """Authorizes and handles users' requests about instances."""

    records: InstanceRecords
    configs: Configs
    routes: ModelRoutes
    vault: Vault
    backend: Backend
    isolation: IsolationRules

    async def find(self, actor: Actor, id_or_name: str) -> Instance | None:
        return await actor.find_instance(id_or_name)

    async def by_id(self, actor: Actor, ids: Sequence[str]) -> list[Instance]:
        return await actor.instances().filter(id__in=ids)

    async def page(
        self, actor: Actor, workspace_id: str | None, page: PageRequest
    ) -> Page[Instance]:
        instances = actor.instances()
        if workspace_id is not None:
            instances = instances.filter(workspace_id=workspace_id)
        return await paginate(instances, page)

    async def create(
        self,
        actor: Actor,
        workspace_id: str | None,
        display_name: str,
        *,
        resources: Mapping[str, str | None],
        storage: Mapping[str, str | None],
        image: str | None,
        config: str,
        model_access: ModelAccess | None,
        isolation: Isolation | None,
    ) -> Instance:
        workspace = await actor.managed_workspace(workspace_id, "create an instance")
        display_name = clean_label(display_name, "displayName")
        defaults = await read_settings()
        client_key = generate_private_key()
        instance = Instance(
            workspace=workspace,
            name=slugify(display_name),
            display_name=display_name,
            image=self._clean_image(image),
            gateway_token=self.vault.encrypt(secrets.token_urlsafe(32)),
            ssh_client_key=self.vault.encrypt(client_key),
            ssh_fingerprint=fingerprint_of(client_key),
            ssh_key_created_at=datetime.now(UTC),
            ssh_host_key=self.vault.encrypt(generate_private_key()),
        )
        _set_sizes(
            instance,
            defaults.default_resources.changed(resources),
            defaults.default_storage.changed(storage),
        )
        instance.egress_mode = defaults.default_egress_mode
        instance.egress_hosts = " ".join(defaults.default_allowed_hosts)
        await self.isolation.probe()
        self.isolation.choose_for_new(actor, instance, isolation, defaults)
        self.routes.set_access(instance, defaults.default_model_access)
        await self._change_model_access(actor, instance, model_access)
        revision = await self.configs.first_revision(actor, instance, config)
        try:
            await self.records.add(instance, revision)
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
        instance = await _lock_managed(actor, instance_id)
        if changes.display_name is not UNCHANGED:
            instance.display_name = clean_label(changes.display_name or "", "displayName")
        if changes.image is not UNCHANGED:
            instance.image = self._clean_image(changes.image)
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
        return await self.records.save_desired(instance, event=InstanceUpdated())

    @transactional
    async def start(self, actor: Actor, instance_id: str) -> Instance:
        instance = await _lock_managed(actor, instance_id)
        if (
            instance.desired is DesiredState.RUNNING
            and instance.status is not InstanceStatus.FAILED
        ):
            return instance
        return await self._request_restart(instance)

    @transactional
    async def restart(self, actor: Actor, instance_id: str) -> Instance:
        return await self._request_restart(await _lock_managed(actor, instance_id))

    @transactional
    async def stop(self, actor: Actor, instance_id: str) -> Instance:
        instance = await _lock_managed(actor, instance_id)
        if instance.desired is DesiredState.STOPPED:
            return instance
        instance.desired = DesiredState.STOPPED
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
        instance.desired = DesiredState.RUNNING
        instance.restarts_requested += 1
        return await self.records.save_desired(instance, InstanceStatus.STARTING)

    async def _change_model_access(
        self, actor: Actor, instance: Instance, access: ModelAccess | None
    ) -> None:
        if access is ModelAccess.DIRECT and (await read_settings()).default_model_access != access:
            actor.require_admin("give an instance the providers' keys", "modelAccess")
        self.routes.set_access(instance, access or instance.model_access)

    def _clean_image(self, typed: str | None) -> str | None:
        image = trim(typed or "")
        if image and self.isolation.is_local:
            raise BadInputError("Local instances have no image. Leave it out.", field="image")
        if image and not _IMAGE.fullmatch(image):
            raise BadInputError(
                "`image` must be a container image, like registry.example.com/agent:1.2.",
                field="image",
            )
        return image or None


def _set_sizes(instance: Instance, resources: Resources, storage: Storage) -> None:
    volumes = {f"{volume}_storage": size for volume, size in asdict(storage).items()}
    instance.update_from_dict(asdict(resources) | volumes)


async def _lock_managed(actor: Actor, instance_id: str) -> Instance:
    instance = await actor.managed_instance(instance_id, "change an instance")
    instance = await lock_instance(instance.id)
    refuse_if_deleting(instance)
    return instance
