"""Root fields for loops and their definitions."""

from typing import Annotated

import strawberry
from strawberry import ID

import models
from models import LoopStatus
from resolvers.common.arguments import InWorkspace, OnInstance, WorkspaceId, as_changes, as_new
from schema.automation.loop_definitions import (
    CreateLoopDefinitionInput,
    LoopDefinition,
    UpdateLoopDefinitionInput,
)
from schema.automation.loops import Loop, LoopConnection, StartLoopInput, UpdateLoopInput
from schema.common.context import Info
from schema.common.describe import arg, resolver
from schema.common.lists import ANY_OF, ONE_STATUS, any_of, order_of, search_in
from schema.common.orders import LoopOrder
from schema.common.relay import After, Before, First, Last
from services.access.rows import finder, newest_first
from services.automation.loop_definitions import DefinitionChanges, NewDefinition
from services.automation.loops import LoopChanges, NewLoop
from services.storage.paging import Page, PageRequest

LoopId = Annotated[ID, arg("The loop's id.")]


@strawberry.type
class LoopQuery:
    @resolver(Loop | None)
    async def loop(self, info: Info, id: LoopId) -> models.Loop | None:
        """A loop, by its id."""
        return await info.context.load(finder(models.Loop), id)

    @resolver(LoopConnection)
    async def loops(
        self,
        info: Info,
        workspace_id: InWorkspace = None,
        instance_id: OnInstance = None,
        status: Annotated[LoopStatus | None, ONE_STATUS] = None,
        statuses: Annotated[list[LoopStatus] | None, ANY_OF] = None,
        search: Annotated[str | None, search_in("the goal")] = None,
        order_by: LoopOrder = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Loop]:
        """The loops that the viewer may see, newest first."""
        return await newest_first(
            info.context.actor,
            models.Loop,
            PageRequest(first, after, last, before, order_of(order_by)),
            search=search,
            workspace_id=workspace_id,
            instance_id=instance_id,
            status__in=any_of(status, statuses),
        )

    @resolver(list[LoopDefinition])
    async def loop_definitions(
        self, info: Info, workspace_id: WorkspaceId = None
    ) -> list[models.LoopDefinition]:
        """The built-in definitions, then the workspace's own by name."""
        return await info.context.services.loop_definitions.listed(info.context.actor, workspace_id)


@strawberry.type
class LoopMutation:
    @resolver(Loop)
    async def start_loop(
        self, info: Info, input: Annotated[StartLoopInput, arg("The loop.")]
    ) -> models.Loop:
        """Start a loop. Each of its stages is a task."""
        new = as_new(NewLoop, input)
        return await info.context.services.loops.start(info.context.actor, new)

    @resolver(Loop)
    async def update_loop(
        self, info: Info, input: Annotated[UpdateLoopInput, arg("The changes.")]
    ) -> models.Loop:
        """Change a loop's goal, labels or limits."""
        changes = as_changes(LoopChanges, input, skip="id")
        return await info.context.services.loops.update(info.context.actor, input.id, changes)

    @resolver(Loop)
    async def pause_loop(self, info: Info, id: LoopId) -> models.Loop:
        """Let a running loop finish its stage, and start no other."""
        return await info.context.services.loops.pause(info.context.actor, id)

    @resolver(Loop)
    async def resume_loop(self, info: Info, id: LoopId) -> models.Loop:
        """Let a paused loop go on."""
        return await info.context.services.loops.resume(info.context.actor, id)

    @resolver(Loop)
    async def stop_loop(self, info: Info, id: LoopId) -> models.Loop:
        """Cancel a running or paused loop, and its stage's task."""
        return await info.context.services.loops.stop(info.context.actor, id)

    @resolver(Loop)
    async def skip_loop_stage(self, info: Info, id: LoopId) -> models.Loop:
        """In a loop that is not running, pass over the first unfinished stage, and go on."""
        return await info.context.services.loops.skip_stage(info.context.actor, id)

    @resolver(Loop)
    async def retry_loop_iteration(
        self,
        info: Info,
        id: LoopId,
        number: Annotated[int | None, arg("Makes sure that this is its latest.")] = None,
    ) -> models.Loop:
        """In a loop that has ended without approval, run the latest iteration from its start."""
        return await info.context.services.loops.retry_iteration(info.context.actor, id, number)

    @resolver()
    async def delete_loop(self, info: Info, id: LoopId) -> ID:
        """Delete a loop that has ended, with its history. Its tasks stay."""
        return ID(await info.context.services.loops.delete(info.context.actor, id))

    @resolver(LoopDefinition)
    async def create_loop_definition(
        self, info: Info, input: Annotated[CreateLoopDefinitionInput, arg("The definition.")]
    ) -> models.LoopDefinition:
        """Define a loop for a workspace. For owners."""
        new = as_new(NewDefinition, input)
        return await info.context.services.loop_definitions.create(info.context.actor, new)

    @resolver(LoopDefinition)
    async def update_loop_definition(
        self, info: Info, input: Annotated[UpdateLoopDefinitionInput, arg("The changes.")]
    ) -> models.LoopDefinition:
        """Change a workspace's own definition. For owners."""
        changes = as_changes(DefinitionChanges, input, skip="id")
        return await info.context.services.loop_definitions.update(
            info.context.actor, input.id, changes
        )

    @resolver()
    async def delete_loop_definition(
        self, info: Info, id: Annotated[ID, arg("The definition's id.")]
    ) -> ID:
        """Delete a workspace's own definition. Its loops go on. For owners."""
        return ID(await info.context.services.loop_definitions.delete(info.context.actor, id))
