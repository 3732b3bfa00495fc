"""The tools for an agent's own work. A docstring is what the model is told."""

from pydantic import Field

from models import (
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
)
from models.base import ID_LENGTH
from services.automation.loop_artifacts import readable_in, stage_titles
from services.automation.schedules import NewSchedule
from services.automation.tasks import NewTask
from services.common.changes import unless_none
from services.common.cron_words import cron_warnings, describe_cron
from services.common.errors import ForbiddenError, found
from services.common.field_rules import label, prose, refuse_beyond
from services.plans.artifacts import MAX_ARTIFACTS, ArtifactChanges, NewArtifact
from services.plans.todos import NewTodo, TodoChanges, todos_of
from services.tool_server.base import Call, Tool

MAX_TASKS_OF_A_TURN = 20


def _shown(row: object, *names: str) -> dict[str, object]:
    return {name: value for name in names if (value := getattr(row, name)) is not None}


def _todo(todo: Todo) -> dict[str, object]:
    return _shown(todo, "id", "title", "status", "priority", "notes", "parent_id")


def _artifact(artifact: Artifact) -> dict[str, object]:
    return _shown(artifact, "id", "title", "type", "stage", "version")


async def _readable_artifact(call: Call, artifact_id: str) -> Artifact:
    artifacts = await readable_in(call.turn.session_id)
    return found(
        await artifacts.get_or_none(id=artifact_id[:ID_LENGTH]), "artifact in this session"
    )


class ListTodos(Tool):
    """List this session's todos."""

    name_, category_ = "list_todos", "Plans"

    async def run(self, call: Call) -> object:
        (todos,) = await todos_of([call.turn.session_id])
        return [_todo(todo) for todo in todos]


class CreateTodo(Tool):
    """Add a todo to this session's list, which the user sees."""

    name_, category_ = "create_todo", "Plans"
    title: str
    priority: Priority | None = None
    notes: str | None = None
    parent_id: str | None = Field(None, description="Makes it a subtask of that todo.")

    async def run(self, call: Call) -> object:
        new = NewTodo(
            session_id=call.turn.session_id,
            title=self.title,
            priority=unless_none(self.priority),
            notes=unless_none(self.notes),
            parent_id=unless_none(self.parent_id),
        )
        return _todo(await call.services.todos.create(call.actor, new, call.turn.agent_id))


class UpdateTodo(Tool):
    """Change a todo, such as to complete it."""

    name_, category_ = "update_todo", "Plans"
    id: str
    status: TodoStatus | None = None
    title: str | None = None
    priority: Priority | None = None
    notes: str | None = None

    async def run(self, call: Call) -> object:
        await call.own(Todo, self.id)
        changes = TodoChanges(
            status=unless_none(self.status),
            title=unless_none(self.title),
            priority=unless_none(self.priority),
            notes=unless_none(self.notes),
        )
        (todo,) = await call.services.todos.update(
            call.actor, [(self.id, changes)], call.turn.agent_id
        )
        return _todo(todo)


class ListArtifacts(Tool):
    """List this session's artifacts, or in a loop all stages'."""

    name_, category_ = "list_artifacts", "Plans"

    async def run(self, call: Call) -> object:
        readable = await readable_in(call.turn.session_id)
        latest = await readable.order_by("-id").limit(MAX_ARTIFACTS)
        stages = await stage_titles([a for a in latest if a.session_id != call.turn.session_id])
        return [
            _artifact(each)
            | ({"from": stages[each.session_id]} if each.session_id in stages else {})
            for each in reversed(latest)
        ]


class ReadArtifact(Tool):
    """Read an artifact's latest version."""

    name_, category_ = "read_artifact", "Plans"
    id: str

    async def run(self, call: Call) -> object:
        artifact = await _readable_artifact(call, self.id)
        version = await ArtifactVersion.get(id=artifact.version_id)
        return _artifact(artifact) | {"content": version.content}


class CreateArtifact(Tool):
    """Hand the user a document, a plan or code, which is kept with its versions."""

    name_, category_ = "create_artifact", "Plans"
    title: str
    content: str
    type: str | None = Field(None, description="Such as code, plan or document.")
    language: str | None = None
    stage: ArtifactStage | None = None

    async def run(self, call: Call) -> object:
        new = NewArtifact(
            session_id=call.turn.session_id,
            title=self.title,
            content=self.content,
            type=unless_none(self.type),
            language=unless_none(self.language),
            stage=unless_none(self.stage),
        )
        return _artifact(await call.services.artifacts.create(call.actor, new, call.turn))


class UpdateArtifact(Tool):
    """Change an artifact. New content replaces all of the old, as a new version."""

    name_, category_ = "update_artifact", "Plans"
    id: str
    content: str | None = None
    change_summary: str | None = None
    title: str | None = None
    stage: ArtifactStage | None = None

    async def run(self, call: Call) -> object:
        if (await _readable_artifact(call, self.id)).session_id != call.turn.session_id:
            raise ForbiddenError("That artifact is another stage's. Create one of your own.")
        changes = ArtifactChanges(
            content=unless_none(self.content),
            change_summary=self.change_summary,
            title=unless_none(self.title),
            stage=unless_none(self.stage),
        )
        return _artifact(
            await call.services.artifacts.update(call.actor, self.id, changes, call.turn)
        )


class Remember(Tool):
    """Keep a fact for all your later sessions, with every user. It replaces one of the same key."""

    name_, category_ = "remember", "Memory"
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

    name_, category_ = "forget", "Memory"
    key: str

    async def run(self, call: Call) -> object:
        await call.require_writing_role()
        await call.services.agents.delete_memory(call.actor, call.turn.agent_id or "", self.key)
        return {"forgotten": self.key}


class StartTask(Tool):
    """Do something in the background, in a new session. Its result comes with a later prompt."""

    name_, category_ = "start_task", "Unattended work"
    prompt: str = Field(description="All that it needs to know.")
    title: str | None = None

    async def run(self, call: Call) -> object:
        turn, depth = call.turn, await call.depth_of_new_work()
        refuse_beyond(
            MAX_TASKS_OF_A_TURN, await Task.filter(origin_id=turn.id).count(), "A turn", "tasks"
        )
        new = NewTask(
            prompt=self.prompt,
            title=self.title,
            agent_id=turn.agent_id,
            role=turn.role,
            parent_session_id=turn.session_id,
        )
        task = await call.services.tasks.create_on(
            call.actor, turn.instance_id, new, TaskOrigin.AGENT, turn.id, depth
        )
        return _shown(task, "id", "status")


class CreateSchedule(Tool):
    """Have a prompt given to you at set times, each time in a new session."""

    name_, category_ = "create_schedule", "Unattended work"
    name: str
    cron: str = Field(description="Five fields, like 0 9 * * 1-5.")
    prompt: str
    timezone: str = Field("UTC", description="Like Europe/Berlin.")

    async def run(self, call: Call) -> object:
        turn, depth = call.turn, await call.depth_of_new_work()
        new = NewSchedule(
            name=self.name,
            cron=self.cron,
            prompt=self.prompt,
            timezone=self.timezone,
            agent_id=turn.agent_id,
            role=turn.role,
        )
        schedule = await call.services.schedules.create_on(
            call.actor, turn.instance_id, new, source=ScheduleSource.AGENT, depth=depth
        )
        return _shown(schedule, "id", "next_run_at") | {
            "fires": describe_cron(schedule.cron, schedule.timezone),
            "warnings": cron_warnings(schedule.cron),
        }


class AskUser(Tool):
    """Ask the user to choose between options, and wait a few minutes for the answer."""

    name_, category_ = "ask_user", "Conversation"
    question: str
    options: list[str] = Field(min_length=2, max_length=10)

    async def run(self, call: Call) -> object:
        question = prose(8 << 10)(self.question, "question")
        options = [label(option, "options") for option in self.options]
        answer = await call.services.questions.ask(call.fence, call.turn, question, options)
        return {"answer": answer} if answer else {"answer": None, "note": "Nobody answered."}
