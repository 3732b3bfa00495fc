"""Events. Their fields are plain values, the same for every viewer who may see them."""

from collections.abc import AsyncGenerator, Mapping
from contextlib import aclosing
from datetime import datetime
from typing import Any

import strawberry
from strawberry import ID
from strawberry.scalars import JSON

from models import InstanceStatus, SshConnectionState, TurnStatus
from schema.describe import field
from services.events.log import StoredEvent

CURSOR = "Pass it as `after` to go on with the next event."


@strawberry.interface(description="Something that happened in a session. More kinds may be added.")
class SessionEvent:
    cursor: str = field(CURSOR)
    at: datetime = field("When it was stored.")
    turn_id: ID | None = field("The turn that it is part of.")


@strawberry.type(description="A turn was handed to the agent.")
class TurnStarted(SessionEvent):
    pass


@strawberry.type(description="More of the answer.")
class TextDelta(SessionEvent):
    text: str = field("Joined in order, a turn's deltas are its `content`.")


@strawberry.type(description="More of the model's reasoning, where it shows any.")
class ReasoningDelta(SessionEvent):
    text: str = field("What follows the reasoning so far.")


@strawberry.type(description="The agent called a tool.")
class ToolCalled(SessionEvent):
    call_id: str = field("Matches the `ToolReturned` that follows.")
    tool: str = field("The tool's name.")
    arguments: JSON = field("What the agent passed to it.")


@strawberry.type(description="A tool returned.")
class ToolReturned(SessionEvent):
    call_id: str = field("Matches the `ToolCalled` before it.")
    output: str = field("The tool's output, or its error.")
    success: bool = field("Whether it worked.")


@strawberry.type(
    description="A turn ended. Every turn has exactly one of these, as its last event."
)
class TurnEnded(SessionEvent):
    turn_status: TurnStatus = field("How it ended.")
    error: str | None = field("Why it failed.")


@strawberry.interface(
    description="Something that happened in a workspace. More kinds may be added."
)
class WorkspaceEvent:
    cursor: str = field(CURSOR)
    at: datetime = field("When it was stored.")


@strawberry.type(description="An instance was created, or its status or the reason for it changed.")
class InstanceStatusChanged(WorkspaceEvent):
    instance_id: ID = field("The instance.")
    instance_status: InstanceStatus = field("Its new status.")
    status_reason: str | None = field("Why it has that status.")


@strawberry.type(description="Roost's SSH connection to an instance changed its state.")
class SshStateChanged(WorkspaceEvent):
    instance_id: ID = field("The instance.")
    ssh_state: SshConnectionState = field("The new state.")


@strawberry.type(description="An instance's display name, sizes or image changed.")
class InstanceUpdated(WorkspaceEvent):
    instance_id: ID = field("The instance.")


@strawberry.type(description="Someone saved a new revision of an instance's config.")
class InstanceConfigChanged(WorkspaceEvent):
    instance_id: ID = field("The instance.")
    revision: int = field("The new revision's number.")


@strawberry.type(
    description="A config left its agent unhealthy, and Roost put an earlier one back."
)
class InstanceConfigRolledBack(WorkspaceEvent):
    instance_id: ID = field("The instance.")
    revision: int = field("The new revision, which repeats the last one that worked.")
    failed_revision: int = field("The revision that was given up.")
    reason: str = field("What went wrong with it.")


@strawberry.type(description="An instance is gone.")
class InstanceDeleted(WorkspaceEvent):
    instance_id: ID = field("The id that it had.")


# Each has the name and the fields of its stored kind.
EVENT_TYPES: Mapping[str, type] = {
    kind.__name__: kind
    for kind in (*SessionEvent.__subclasses__(), *WorkspaceEvent.__subclasses__())
}


async def present(events: AsyncGenerator[StoredEvent], subject_field: str) -> AsyncGenerator[Any]:
    async with aclosing(events):
        async for event in events:
            values = vars(event.payload) | {subject_field: event.subject_id}
            yield EVENT_TYPES[type(event.payload).__name__](
                cursor=event.cursor, at=event.at, **values
            )
