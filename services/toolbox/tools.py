"""Each tool: what the model is told of it, what it takes, and what it does."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import BaseModel, ConfigDict, Field

from models import (
    AccessLevel,
    AgentMemory,
    Artifact,
    ArtifactStage,
    ArtifactVersion,
    Priority,
    ScheduleSource,
    Task,
    TaskOrigin,
    Todo,
    TodoStatus,
    Turn,
)
from models.base import ID_LENGTH
from services.access.actor import Actor
from services.agents.roles import known_role, roles_of
from services.errors import ForbiddenError, found
from services.leases import Fence
from services.plans.todos import todos_of
from services.rules import label, prose, refuse_beyond

if TYPE_CHECKING:  # the agents' service lists these tools
    from services.registry import Services

MAX_DEPTH = 3
MAX_TASKS_OF_A_TURN = 20


@dataclass(frozen=True)
class Call:
    """A running turn, and the user whose session it is in."""

    services: "Services"
    fence: Fence
    actor: Actor
    turn: Turn
    workspace_id: str

    async def own(self, model: type[Todo] | type[Artifact], row_id: str) -> Any:
        """The user may see other sessions, and the agent may not."""
        row = await model.get_or_none(session_id=self.turn.session_id, id=row_id[:ID_LENGTH])
        return found(row, f"{model.__name__.lower()} in this session")

    async def require_writing_role(self) -> None:
        role = known_role(await roles_of(self.workspace_id), self.turn.role, "role")
        if role.access is AccessLevel.READ_ONLY:
            raise ForbiddenError(f"The role {role.name} can change nothing outside its session.")

    async def depth_of_new_work(self) -> int:
        await self.require_writing_role()
        task = await Task.get_or_none(session_id=self.turn.session_id)
        if (depth := (task.depth if task else 0) + 1) > MAX_DEPTH:
            raise ForbiddenError(f"Work that agents start may be {MAX_DEPTH} deep. Do it yourself.")
        return depth


class Tool(BaseModel):
    model_config = ConfigDict(extra="forbid")
    name_: ClassVar[str]

    handle: str = Field(description="This turn's handle, from your instructions.")

    def given(self, call: Call) -> dict[str, Any]:
        values = self.model_dump(exclude_none=True, exclude={"handle"})
        return values | {"session_id": call.turn.session_id}

    async def run(self, call: Call) -> object:
        raise NotImplementedError


def _shown(row: object, *names: str) -> dict[str, object]:
    return {name: value for name in names if (value := getattr(row, name)) is not None}


def _todo(todo: Todo) -> dict[str, object]:
    return _shown(todo, "id", "title", "status", "priority", "notes", "parent_id")


def _artifact(artifact: Artifact) -> dict[str, object]:
    return _shown(artifact, "id", "title", "type", "stage", "version")


class ListTodos(Tool):
    """List this session's todos."""

    name_ = "list_todos"

    async def run(self, call: Call) -> object:
        (todos,) = await todos_of([call.turn.session_id])
        return [_todo(todo) for todo in todos]


class CreateTodo(Tool):
    """Add a todo to this session's list, which the user sees."""

    name_ = "create_todo"
    title: str
    priority: Priority | None = None
    notes: str | None = None
    parent_id: str | None = Field(None, description="Makes it a subtask of that todo.")

    async def run(self, call: Call) -> object:
        todos = call.services.todos
        return _todo(await todos.create(call.actor, self.given(call), call.turn.agent_id))


class UpdateTodo(Tool):
    """Change a todo, such as to complete it."""

    name_ = "update_todo"
    id: str
    status: TodoStatus | None = None
    title: str | None = None
    priority: Priority | None = None
    notes: str | None = None

    async def run(self, call: Call) -> object:
        await call.own(Todo, self.id)
        (todo,) = await call.services.todos.update(
            call.actor, [self.given(call)], call.turn.agent_id
        )
        return _todo(todo)


class ListArtifacts(Tool):
    """List this session's artifacts."""

    name_ = "list_artifacts"

    async def run(self, call: Call) -> object:
        artifacts = await Artifact.filter(session_id=call.turn.session_id).order_by("id")
        return [_artifact(artifact) for artifact in artifacts]


class ReadArtifact(Tool):
    """Read an artifact's latest version."""

    name_ = "read_artifact"
    id: str

    async def run(self, call: Call) -> object:
        artifact = await call.own(Artifact, self.id)
        version = await ArtifactVersion.get(id=artifact.version_id)
        return _artifact(artifact) | {"content": version.content}


class CreateArtifact(Tool):
    """Hand the user a document, a plan or code, which is kept with its versions."""

    name_ = "create_artifact"
    title: str
    content: str
    type: str | None = Field(None, description="Such as code, plan or document.")
    language: str | None = None
    stage: ArtifactStage | None = None

    async def run(self, call: Call) -> object:
        artifacts = call.services.artifacts
        return _artifact(await artifacts.create(call.actor, self.given(call), call.turn))


class UpdateArtifact(Tool):
    """Change an artifact. New content replaces all of the old, as a new version."""

    name_ = "update_artifact"
    id: str
    content: str | None = None
    change_summary: str | None = None
    title: str | None = None
    stage: ArtifactStage | None = None

    async def run(self, call: Call) -> object:
        await call.own(Artifact, self.id)
        artifacts = call.services.artifacts
        return _artifact(await artifacts.update(call.actor, self.given(call), call.turn))


class Remember(Tool):
    """Keep a fact for all your later sessions, with every user. It replaces one of the same key."""

    name_ = "remember"
    key: str
    content: str
    category: str | None = None

    async def run(self, call: Call) -> object:
        await call.require_writing_role()
        memory: AgentMemory = await call.services.agents.set_memory(
            call.actor, call.turn.agent_id or "", self.key, self.content, self.category
        )
        return _shown(memory, "key", "category")


class Forget(Tool):
    """Remove one of your memories."""

    name_ = "forget"
    key: str

    async def run(self, call: Call) -> object:
        await call.require_writing_role()
        await call.services.agents.delete_memory(call.actor, call.turn.agent_id or "", self.key)
        return {"forgotten": self.key}


class StartTask(Tool):
    """Do something in the background, in a new session. Its result comes with a later prompt."""

    name_ = "start_task"
    prompt: str = Field(description="All that it needs to know.")
    title: str | None = None

    async def run(self, call: Call) -> object:
        turn, depth = call.turn, await call.depth_of_new_work()
        refuse_beyond(
            MAX_TASKS_OF_A_TURN, await Task.filter(origin_id=turn.id).count(), "A turn", "tasks"
        )
        values = self.given(call) | {"agent_id": turn.agent_id, "role": turn.role}
        values["parent_session_id"] = turn.session_id
        task = await call.services.tasks.create_on(
            call.actor, turn.instance_id, values, TaskOrigin.AGENT, turn.id, depth
        )
        return _shown(task, "id", "status")


class CreateSchedule(Tool):
    """Have a prompt given to you at set times, each time in a new session."""

    name_ = "create_schedule"
    name: str
    cron: str = Field(description="Five fields, like 0 9 * * 1-5.")
    prompt: str
    timezone: str = Field("UTC", description="Like Europe/Berlin.")

    async def run(self, call: Call) -> object:
        turn, depth = call.turn, await call.depth_of_new_work()
        values = self.given(call) | {"agent_id": turn.agent_id, "role": turn.role}
        schedule = await call.services.schedules.create_on(
            call.actor, turn.instance_id, values, source=ScheduleSource.AGENT, depth=depth
        )
        return _shown(schedule, "id", "next_run_at")


class AskUser(Tool):
    """Ask the user to choose between options, and wait a few minutes for the answer."""

    name_ = "ask_user"
    question: str
    options: list[str] = Field(min_length=2, max_length=10)

    async def run(self, call: Call) -> object:
        question = prose(8 << 10)(self.question, "question")
        options = [label(option, "options") for option in self.options]
        answer = await call.services.questions.ask(call.fence, call.turn, question, options)
        return {"answer": answer} if answer else {"answer": None, "note": "Nobody answered."}


TOOLS = {tool.name_: tool for tool in Tool.__subclasses__()}
