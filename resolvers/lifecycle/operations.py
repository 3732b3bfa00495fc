"""Root fields that clone, import and upgrade instances, and follow those operations."""

from typing import Annotated

import strawberry
from strawberry import ID

import models
from resolvers.common.arguments import InWorkspace, OnInstance
from schema.common.context import Info
from schema.common.describe import arg, resolver
from schema.common.relay import After, Before, First, Last
from schema.fleet.instances import Instance
from schema.lifecycle.operations import (
    CloneInstanceInput,
    ImportInstanceInput,
    ImportPlan,
    InstanceOperation,
    InstanceOperationConnection,
    UpgradeInstanceInput,
    UpgradeInstancesInput,
)
from services.fleet.instances import NewInstance
from services.lifecycle import imports
from services.storage.paging import Page, PageRequest

Imported = Annotated[ImportInstanceInput, arg("What is brought in.")]


@strawberry.type
class OperationQuery:
    @resolver(InstanceOperationConnection)
    async def instance_operations(
        self,
        info: Info,
        instance_id: OnInstance = None,
        workspace_id: InWorkspace = None,
        rollout_id: Annotated[ID | None, arg("Only the upgrades of this rollout.")] = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.InstanceOperation]:
        """The snapshots, restores, clones, imports and upgrades of instances, newest first."""
        return await info.context.services.snapshots.operation_page(
            info.context.actor,
            PageRequest(first, after, last, before),
            instance_id=instance_id,
            workspace_id=workspace_id,
            rollout_id=rollout_id,
        )

    @resolver(ImportPlan)
    async def plan_import(self, info: Info, input: Imported) -> imports.ImportPlan:
        """Find out what `importInstance` would do, and change nothing."""
        return await info.context.services.imports.plan(info.context.actor, _brought(input))


@strawberry.type
class OperationMutation:
    @resolver(Instance)
    async def clone_instance(
        self, info: Info, input: Annotated[CloneInstanceInput, arg("The source, and the name.")]
    ) -> models.Instance:
        """Create an instance with another's config, agents, memories, skills and workspace.

        It has keys of its own, and none of the source's conversations, uploads, channels or
        schedules.
        """
        return await info.context.services.clones.clone(
            info.context.actor, input.instance_id, input.display_name, input.snapshot_id
        )

    @resolver(Instance)
    async def import_instance(self, info: Info, input: Imported) -> models.Instance:
        """Create an instance from an OpenClaw that ran elsewhere. Its channels are turned off."""
        return await info.context.services.imports.run(info.context.actor, _brought(input))

    @resolver(Instance)
    async def upgrade_instance(
        self, info: Info, input: Annotated[UpgradeInstanceInput, arg("Which, and to what.")]
    ) -> models.Instance:
        """Begin to take a snapshot, switch, and check the agent. If it fails, all is put back."""
        return await info.context.services.upgrades.upgrade(
            info.context.actor, input.instance_id, input.version, input.image
        )

    @resolver(list[InstanceOperation])
    async def upgrade_instances(
        self, info: Info, input: Annotated[UpgradeInstancesInput, arg("Which, and to what.")]
    ) -> list[models.InstanceOperation]:
        """Upgrade those instances that need it, a few at a time, until one fails."""
        return await info.context.services.upgrades.upgrade_many(
            info.context.actor,
            input.workspace_id,
            input.instance_ids,
            input.version,
            input.image,
            input.at_once,
        )

    @resolver(InstanceOperation)
    async def cancel_instance_operation(
        self, info: Info, id: Annotated[ID, arg("The operation's id.")]
    ) -> models.InstanceOperation:
        """Cancel an operation that has not begun, and with it the rest of its rollout."""
        return await info.context.services.snapshots.cancel_operation(info.context.actor, id)


def _brought(given: ImportInstanceInput) -> imports.Import:
    new = NewInstance(
        display_name=given.display_name, workspace_id=given.workspace_id, isolation=given.isolation
    )
    keys = {each.key: each.value for each in given.credentials or ()}
    return imports.Import(new, given.config, keys, given.snapshot_id)
