"""The base class of tools, and the context of a tool call."""

from dataclasses import dataclass
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, Field

from models import AccessLevel, Artifact, Task, Todo, Turn
from models.base import ID_LENGTH
from services.access.actor import Actor
from services.agents.roles import known_role, roles_of
from services.common.errors import ForbiddenError, found
from services.common.redaction import Redactor
from services.registry import Services
from services.storage.leases import Fence

MAX_DEPTH = 3


@dataclass(frozen=True)
class Call:
    """The context of a tool call: the running turn, and its session's user as the actor."""

    services: Services
    fence: Fence
    redactor: Redactor
    actor: Actor
    turn: Turn
    workspace_id: str

    async def own(self, model: type[Todo] | type[Artifact], row_id: str) -> Any:
        """Find a row in the turn's session. The agent, unlike its user, sees no other session."""
        row = await model.get_or_none(session_id=self.turn.session_id, id=row_id[:ID_LENGTH])
        return found(row, f"{model.__name__.lower()} in this session")

    async def require_writing_role(self) -> None:
        role = known_role(await roles_of(self.workspace_id), self.turn.role, "role")
        if role.access is AccessLevel.READ_ONLY:
            raise ForbiddenError(f"The role {role.name} can change nothing outside its session.")

    async def depth_of_new_work(self) -> int:
        """Check that the agent may start a task or a schedule, and return its nesting depth."""
        await self.require_writing_role()
        task = await Task.get_or_none(session_id=self.turn.session_id)
        if (depth := (task.depth if task else 0) + 1) > MAX_DEPTH:
            raise ForbiddenError(f"Work that agents start may be {MAX_DEPTH} deep. Do it yourself.")
        return depth


class Tool(BaseModel):
    model_config = ConfigDict(extra="forbid")
    name_: ClassVar[str]
    category_: ClassVar[str]

    handle: str = Field(description="This turn's handle, from the end of its prompt.")

    async def run(self, call: Call) -> object:
        raise NotImplementedError
