"""Root fields for snapshots."""

from typing import Annotated

import strawberry
from strawberry import ID

import models
from resolvers.common.arguments import InWorkspace, OnInstance
from schema.common.context import Info
from schema.common.describe import arg, resolver
from schema.common.relay import After, Before, First, Last
from schema.fleet.instances import Instance
from schema.lifecycle.snapshots import (
    CreateSnapshotInput,
    RestoreSnapshotInput,
    SetSnapshotScheduleInput,
    Snapshot,
    SnapshotConnection,
)
from services.storage.paging import Page, PageRequest


@strawberry.type
class SnapshotQuery:
    @resolver(SnapshotConnection)
    async def snapshots(
        self,
        info: Info,
        instance_id: OnInstance = None,
        workspace_id: InWorkspace = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Snapshot]:
        """The snapshots of the workspaces that the viewer owns, newest first."""
        page = PageRequest(first, after, last, before)
        return await info.context.services.snapshots.page(
            info.context.actor, page, instance_id=instance_id, workspace_id=workspace_id
        )


@strawberry.type
class SnapshotMutation:
    @resolver(Snapshot)
    async def create_snapshot(
        self, info: Info, input: Annotated[CreateSnapshotInput, arg("The snapshot.")]
    ) -> models.Snapshot:
        """Begin a snapshot, while the instance runs on. `SnapshotChanged` tells of its end."""
        snapshots = info.context.services.snapshots
        return await snapshots.create(info.context.actor, input.instance_id, input.label)

    @resolver(Instance)
    async def restore_snapshot(
        self, info: Info, input: Annotated[RestoreSnapshotInput, arg("Which, and where.")]
    ) -> models.Instance:
        """Begin to replace an instance's files, once its running turns have ended.

        Its config, agents and messages stay. `instanceOperations` tells how it goes.
        """
        return await info.context.services.restores.restore(
            info.context.actor,
            input.snapshot_id,
            input.instance_id,
            keep_replaced=input.keep_replaced,
            with_version=input.with_version,
        )

    @resolver(ID)
    async def delete_snapshot(
        self, info: Info, id: Annotated[ID, arg("The snapshot's id.")]
    ) -> str:
        """Delete a snapshot, and its archive."""
        return await info.context.services.snapshots.delete(info.context.actor, id)

    @resolver(Instance)
    async def set_snapshot_schedule(
        self, info: Info, input: Annotated[SetSnapshotScheduleInput, arg("The schedule.")]
    ) -> models.Instance:
        """Take snapshots of an instance on a schedule, and delete the oldest of them."""
        return await info.context.services.snapshot_schedules.set(
            info.context.actor, input.instance_id, input.cron, input.timezone, input.keep
        )
