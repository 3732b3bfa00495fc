"""Root fields for instances, their credentials and their logs."""

from collections.abc import AsyncGenerator
from typing import Annotated

import strawberry
from strawberry import ID

import models
from resolvers.common.arguments import (
    InstanceId,
    MaybeInstanceId,
    ResumeAfter,
    WorkspaceId,
    change,
    sizes,
)
from schema.common.context import Info
from schema.common.describe import arg, resolver, stream
from schema.common.lists import ANY_OF, any_of, order_of, search_in
from schema.common.orders import InstanceOrder
from schema.common.relay import After, Before, First, Last
from schema.events.catalog import WorkspaceEventKind, present
from schema.events.interfaces import WorkspaceEvent
from schema.fleet.instances import (
    CreateInstanceInput,
    Credential,
    Instance,
    InstanceConnection,
    LogBatch,
    SetCredentialInput,
    UpdateInstanceInput,
)
from services.access.workspaces import EventFilter
from services.fleet import logs
from services.fleet.instances import InstanceChanges, NewInstance
from services.storage.paging import Page, PageRequest


@strawberry.type
class FleetQuery:
    @resolver(Instance | None)
    async def instance(
        self,
        info: Info,
        id: InstanceId,
        preferred_workspace_id: Annotated[
            ID | None, arg("The workspace that is meant if several have an instance of that name.")
        ] = None,
    ) -> models.Instance | None:
        """An instance, by its id or its name."""
        instances = info.context.services.instances
        return await instances.find(info.context.actor, id, preferred_workspace_id)

    @resolver(InstanceConnection)
    async def instances(
        self,
        info: Info,
        workspace_id: Annotated[ID | None, arg("Only those in this workspace.")] = None,
        statuses: Annotated[list[models.InstanceStatus] | None, ANY_OF] = None,
        search: Annotated[str | None, search_in("the name or display name")] = None,
        order_by: InstanceOrder = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Instance]:
        """The instances that the viewer may use, oldest first."""
        page = PageRequest(first, after, last, before, order_of(order_by))
        return await info.context.services.instances.page(
            info.context.actor,
            page,
            workspace_id=workspace_id,
            statuses=any_of(None, statuses),
            search=search,
        )

    @resolver(list[Credential])
    async def credentials(
        self, info: Info, workspace_id: WorkspaceId = None, instance_id: MaybeInstanceId = None
    ) -> list[models.Credential]:
        """A workspace's credentials, or all that one instance gets, by key. For owners."""
        return await info.context.services.credentials.listed(
            info.context.actor, workspace_id=workspace_id, instance_id=instance_id
        )


@strawberry.type
class FleetMutation:
    @resolver(Instance)
    async def create_instance(
        self, info: Info, input: Annotated[CreateInstanceInput, arg("The instance.")]
    ) -> models.Instance:
        """Create an instance and start it. `workspaceEvents` tells of its progress."""
        new = NewInstance(
            display_name=input.display_name,
            workspace_id=input.workspace_id,
            resources=sizes(input.resources),
            storage=sizes(input.storage),
            image=input.image,
            version=input.version,
            isolation=input.isolation,
            model_access=input.model_access,
            sleep_after_seconds=change(input.sleep_after_seconds),
        )
        instances = info.context.services.instances
        return await instances.create(info.context.actor, new, input.config or "")

    @resolver(Instance)
    async def update_instance(
        self, info: Info, input: Annotated[UpdateInstanceInput, arg("The changes.")]
    ) -> models.Instance:
        """Change an instance. New resources or a new image restart it once its turns end."""
        changes = InstanceChanges(
            display_name=change(input.display_name),
            resources=sizes(input.resources),
            storage=sizes(input.storage),
            image=change(input.image),
            model_access=input.model_access,
            isolation=input.isolation,
            sleep_after_seconds=change(input.sleep_after_seconds),
        )
        return await info.context.services.instances.update(info.context.actor, input.id, changes)

    @resolver(Instance)
    async def start_instance(self, info: Info, id: InstanceId) -> models.Instance:
        """Start a stopped instance, wake a sleeping one, or try a failed one again at once."""
        return await info.context.services.instances.start(info.context.actor, id)

    @resolver(Instance)
    async def stop_instance(self, info: Info, id: InstanceId) -> models.Instance:
        """Stop an instance and keep its data. Turns that are under way fail."""
        return await info.context.services.instances.stop(info.context.actor, id)

    @resolver(Instance)
    async def restart_instance(self, info: Info, id: InstanceId) -> models.Instance:
        """Start an instance's agent afresh. Running turns fail, and queued ones wait for it."""
        return await info.context.services.instances.restart(info.context.actor, id)

    @resolver(ID)
    async def delete_instance(
        self,
        info: Info,
        id: InstanceId,
        keep_data: Annotated[bool, arg("Keep its files, and its sessions for reading.")] = False,
    ) -> str:
        """Delete an instance with its files and sessions. It is `DELETING` until that is done."""
        instances = info.context.services.instances
        return await instances.delete(info.context.actor, id, keep_data=keep_data)

    @resolver(Credential)
    async def set_credential(
        self, info: Info, input: Annotated[SetCredentialInput, arg("The secret.")]
    ) -> models.Credential:
        """Store a secret. The agents that get it restart once their running turns have ended.

        Behind the model gateway, a provider's key is replaced with no restart.
        """
        return await info.context.services.credentials.set(
            info.context.actor,
            input.key,
            input.value,
            policy=input.policy,
            description=change(input.description),
            workspace_id=input.workspace_id,
            instance_id=input.instance_id,
        )

    @resolver(ID)
    async def delete_credential(
        self,
        info: Info,
        key: Annotated[str, arg("The variable's name.")],
        workspace_id: WorkspaceId = None,
        instance_id: MaybeInstanceId = None,
    ) -> str:
        """Delete a workspace's secret, or an instance's override of one."""
        return await info.context.services.credentials.delete(
            info.context.actor, key, workspace_id=workspace_id, instance_id=instance_id
        )


@strawberry.type
class FleetSubscription:
    @stream(LogBatch)
    async def instance_logs(
        self,
        info: Info,
        instance_id: InstanceId,
        tail: Annotated[int, arg("How many earlier lines to begin with, without `after`.")] = 100,
        follow: Annotated[bool, arg("Go on with new lines, or else complete.")] = True,
        after: ResumeAfter = None,
    ) -> AsyncGenerator[logs.LogBatch]:
        """An instance's log, across its restarts."""
        return await info.context.services.logs.stream(
            info.context.actor, instance_id, tail=tail, follow=follow, cursor=after
        )

    @stream(WorkspaceEvent)
    async def workspace_events(
        self,
        info: Info,
        workspace_id: WorkspaceId = None,
        after: ResumeAfter = None,
        kinds: Annotated[list[WorkspaceEventKind] | None, arg("Only these.")] = None,
        instance_id: Annotated[ID | None, arg("Only about this instance, by id or name.")] = None,
        agent_id: Annotated[ID | None, arg("Only about the agent with this id.")] = None,
        loop_id: Annotated[ID | None, arg("Only about this loop and its tasks.")] = None,
    ) -> AsyncGenerator[WorkspaceEvent]:
        """What happens in a workspace that the viewer may see, from now or from a cursor."""
        workspaces, wanted = (
            info.context.services.workspaces,
            EventFilter(kinds, instance_id, agent_id, loop_id),
        )
        events = await workspaces.follow_events(info.context.actor, workspace_id, after, wanted)
        return present(events)
