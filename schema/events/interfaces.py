"""The interfaces of session events and workspace events."""

from datetime import datetime
from typing import ClassVar

import strawberry
from strawberry import ID

from schema.common.describe import field
from schema.events.entities import entity

CURSOR = "Pass it as `after` to go on with the next event."


@strawberry.interface(description="Something that happened in a session. More kinds may be added.")
class SessionEvent:
    subject_field: ClassVar[str] = "turn_id"

    cursor: str = field(CURSOR)
    at: datetime = field("When it was stored.")
    turn_id: ID | None = field("The turn that it is part of.")
    turn = entity("Turn", "turn_id")
    agent_id: ID | None = field("The agent that acted. Null for a user's, or a whole group's.")
    agent = entity("Agent", "agent_id")


@strawberry.interface(
    description="Something that happened in a workspace. More kinds may be added."
)
class WorkspaceEvent:
    subject_field: ClassVar[str] = "instance_id"

    cursor: str = field(CURSOR)
    at: datetime = field("When it was stored.")
