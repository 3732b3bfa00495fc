"""What users can ask of instances. A change is stored as a wish, for the reconciler to fulfil."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import asdict

from tortoise.exceptions import IntegrityError

from models import DesiredState, Instance, InstanceStatus
from services.access.actor import Actor
from services.database import transactional
from services.errors import ConflictError
from services.fleet.names import slugify
from services.fleet.records import InstanceRecords, lock_instance, refuse_if_deleting
from services.openclaw.user_config import parse_config
from services.paging import Page, PageRequest, paginate
from services.quantities import Resources, Storage
from services.ssh.keys import generate_private_key
from services.text import clean_label
from services.vault import Vault


class Instances:
    def __init__(self, records: InstanceRecords, vault: Vault, *, shares_host: bool) -> None:
        self._records = records
        self._vault = vault
        self._shares_host = shares_host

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
        config: str,
    ) -> Instance:
        workspace = await actor.managed_workspace(workspace_id, "create an instance")
        if config.strip() and self._shares_host:
            actor.require_admin("configure a local instance, which can run code here", "config")
        parse_config(config)
        display_name = clean_label(display_name, "displayName")
        sizes = asdict(Storage().changed(storage))
        instance = Instance(
            workspace=workspace,
            name=slugify(display_name),
            display_name=display_name,
            config=self._vault.encrypt(config),
            gateway_token=self._vault.encrypt(secrets.token_urlsafe(32)),
            ssh_client_key=self._vault.encrypt(generate_private_key()),
            ssh_host_key=self._vault.encrypt(generate_private_key()),
            **asdict(Resources().changed(resources)),
            **{f"{volume}_storage": size for volume, size in sizes.items()},
        )
        try:
            await self._records.add(instance)
        except IntegrityError:
            raise ConflictError(
                f"An instance named {instance.name} exists already. Choose another display name.",
                reason="NAME_TAKEN",
                field="displayName",
            ) from None
        return instance

    @transactional
    async def start(self, actor: Actor, instance_id: str) -> Instance:
        instance = await _lock_managed(actor, instance_id)
        if (
            instance.desired is DesiredState.RUNNING
            and instance.status is not InstanceStatus.FAILED
        ):
            return instance
        return await self._boot_afresh(instance)

    @transactional
    async def restart(self, actor: Actor, instance_id: str) -> Instance:
        return await self._boot_afresh(await _lock_managed(actor, instance_id))

    @transactional
    async def stop(self, actor: Actor, instance_id: str) -> Instance:
        instance = await _lock_managed(actor, instance_id)
        if instance.desired is DesiredState.STOPPED:
            return instance
        instance.desired = DesiredState.STOPPED
        return await self._records.want(instance, InstanceStatus.STOPPING)

    @transactional
    async def delete(self, actor: Actor, instance_id: str, *, keep_data: bool) -> str:
        instance = await actor.managed_instance(instance_id, "delete an instance")
        instance = await lock_instance(instance.id)
        desired = DesiredState.DELETED_KEEPING_DATA if keep_data else DesiredState.DELETED
        if instance.desired is not desired:
            refuse_if_deleting(instance)
            instance.desired = desired
            await self._records.want(instance, InstanceStatus.DELETING)
        return instance.id

    async def _boot_afresh(self, instance: Instance) -> Instance:
        instance.desired = DesiredState.RUNNING
        instance.restarts_requested += 1
        return await self._records.want(instance, InstanceStatus.STARTING)


async def _lock_managed(actor: Actor, instance_id: str) -> Instance:
    instance = await actor.managed_instance(instance_id, "start or stop an instance")
    instance = await lock_instance(instance.id)
    refuse_if_deleting(instance)
    return instance
