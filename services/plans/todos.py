"""A session's todos. The session's lock serializes changes to them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime

from models import Artifact, Priority, Session, Todo, TodoStatus
from models.base import ID_LENGTH
from services.access.actor import Actor
from services.access.rows import find
from services.chat.locks import lock_active_session, visible_session
from services.common.changes import UNCHANGED, Change
from services.common.errors import BadInputError, found
from services.common.field_rules import (
    between,
    label,
    note,
    present,
    refuse_beyond,
    updated,
    wrong_status,
)
from services.events.kinds import TodoChanged, TodoDeleted
from services.events.workspace_events import WorkspaceEvents
from services.plans.kept import drop_if_empty, lock_for_deletion
from services.plans.links import PlanChanges, link_to_plan
from services.storage.database import transactional

MAX_TODOS = 1000
MAX_UPDATED_AT_ONCE = 100
MAX_SORT_ORDER = 10**9
_sort_order = between(-MAX_SORT_ORDER, MAX_SORT_ORDER)
_ENDED = {TodoStatus.COMPLETED, TodoStatus.CANCELLED}


@dataclass(frozen=True, kw_only=True)
class TodoChanges(PlanChanges):
    """The fields of a todo that a caller may set."""

    title: Change[str] = UNCHANGED
    notes: Change[str] = UNCHANGED
    status: Change[TodoStatus] = UNCHANGED
    priority: Change[Priority] = UNCHANGED
    sort_order: Change[int] = UNCHANGED
    parent_id: Change[str] = UNCHANGED
    artifact_id: Change[str] = UNCHANGED


@dataclass(frozen=True, kw_only=True)
class NewTodo(TodoChanges):
    """A todo to create."""

    session_id: str
    title: str = field()


@dataclass(frozen=True)
class Todos:
    """Creates, updates, reorders and deletes todos. Deleting one also deletes its subtasks."""

    workspace_events: WorkspaceEvents

    @transactional
    async def create(self, actor: Actor, new: NewTodo, agent_id: str | None = None) -> Todo:
        session, todos = await _lock(actor, new.session_id)
        refuse_beyond(MAX_TODOS, len(todos), "A session", "todos")
        last = max((todo.sort_order for todo in todos.values()), default=0)
        todo = Todo(session_id=session.id, author_agent_id=agent_id, sort_order=last + 1)
        todo.project_id = session.project_id
        return await self._change(actor, session, todos, todo, new, agent_id)

    @transactional
    async def update(
        self, actor: Actor, updates: Sequence[tuple[str, TodoChanges]], agent_id: str | None = None
    ) -> list[Todo]:
        """Apply pairs of a todo's id and its changes, atomically. All must be in one session."""
        if not 0 < len(updates) <= MAX_UPDATED_AT_ONCE:
            raise BadInputError(f"Give 1 to {MAX_UPDATED_AT_ONCE} `updates`.", field="updates")
        first_id, _ = updates[0]
        session, todos = await _lock(actor, (await find(actor, Todo, first_id)).session_id)
        return [
            await self._change(actor, session, todos, _among(todos, id_), changes, agent_id)
            for id_, changes in updates
        ]

    @transactional
    async def reorder(self, actor: Actor, session_id: str, ids: Sequence[str]) -> list[Todo]:
        """Move the given todos to the front, in that order. The others keep their order."""
        session, todos = await _lock(actor, session_id)
        ordered = [_among(todos, id_, "ids") for id_ in dict.fromkeys([*ids, *todos])]
        for place, todo in enumerate(ordered, 1):
            if todo.sort_order != place:
                await self._change(actor, session, todos, todo, TodoChanges(sort_order=place), None)
        return ordered

    @transactional
    async def delete(self, actor: Actor, todo_id: str) -> str:
        seen = await find(actor, Todo, todo_id)
        session = await lock_for_deletion(seen.session_id, "sessionId")
        todos = await _todos_in(session)
        subtree_ids = [_among(todos, seen.id).id]
        for id_ in subtree_ids:
            subtree_ids += [todo.id for todo in todos.values() if todo.parent_id == id_]
            self.workspace_events.publish_about(
                session, TodoDeleted, session_id=session.id, todo_id=id_
            )
        await Todo.filter(id__in=subtree_ids).delete()
        await drop_if_empty(session)
        return seen.id

    async def _change(
        self,
        actor: Actor,
        session: Session,
        todos: Mapping[str, Todo],
        todo: Todo,
        changes: TodoChanges,
        agent_id: str | None,
    ) -> Todo:
        before = todo.status
        todo.title = updated(todo.title, changes.title, label, "title")
        todo.notes = updated(todo.notes, changes.notes, note, "notes")
        todo.status = updated(todo.status, changes.status, present, "status")
        todo.priority = updated(todo.priority, changes.priority, present, "priority")
        todo.sort_order = updated(todo.sort_order, changes.sort_order, _sort_order, "sortOrder")
        if changes.parent_id is not UNCHANGED:
            todo.parent_id = changes.parent_id and _parent_for(todo, changes.parent_id, todos)
        if {before, todo.status} == _ENDED:
            raise wrong_status("todo", before, "Make it pending first.")
        if todo.status is not before:
            is_done = todo.status is TodoStatus.COMPLETED
            todo.completed_at = datetime.now(UTC) if is_done else None
            todo.completer_agent_id = agent_id if is_done else None
        await link_to_plan(actor, todo, session.workspace_id, changes)
        if changes.artifact_id is not UNCHANGED:
            todo.artifact_id = await _artifact_id_in(session, changes.artifact_id)
        await todo.save()
        self.workspace_events.publish_about(
            session, TodoChanged, session_id=session.id, todo_id=todo.id, todo_status=todo.status
        )
        return todo


async def todos_of(session_ids: Sequence[str]) -> list[list[Todo]]:
    """Return each session's todos in order. The caller must be authorized for the sessions."""
    todos: dict[str, list[Todo]] = {id_: [] for id_ in session_ids}
    for todo in await Todo.filter(session_id__in=list(todos)).order_by("sort_order", "id"):
        todos[todo.session_id].append(todo)
    return [todos[id_] for id_ in session_ids]


def count_by_status(todos: Sequence[Todo]) -> dict[str, int]:
    counts = Counter(todo.status for todo in todos)
    return {status.value: counts[status] for status in TodoStatus} | {"total": len(todos)}


async def _lock(actor: Actor, session_id: str) -> tuple[Session, dict[str, Todo]]:
    session = await lock_active_session((await visible_session(actor, session_id)).id)
    return session, await _todos_in(session)


async def _todos_in(session: Session) -> dict[str, Todo]:
    (todos,) = await todos_of([session.id])
    return {todo.id: todo for todo in todos}


def _among(todos: Mapping[str, Todo], todo_id: str, field: str = "id") -> Todo:
    return found(todos.get(todo_id), "todo in this session", field)


def _parent_for(todo: Todo, parent_id: str, todos: Mapping[str, Todo]) -> str:
    """Check that the parent is in the session and would make no cycle, and return its id."""
    ancestor: Todo | None = _among(todos, parent_id, "parentId")
    while ancestor:
        if ancestor.id == todo.id:
            raise BadInputError("A todo cannot be a subtask of itself.", field="parentId")
        ancestor = todos.get(ancestor.parent_id or "")
    return parent_id


async def _artifact_id_in(session: Session, given: str | None) -> str | None:
    if given is None:
        return None
    artifact = await Artifact.get_or_none(session=session, id=given[:ID_LENGTH])
    return found(artifact, "artifact in this session", "artifactId").id
