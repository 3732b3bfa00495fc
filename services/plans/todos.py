"""A session's todos. They change one at a time, under the session's lock."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from models import Artifact, Session, Todo, TodoStatus
from models.base import ID_LENGTH
from services.access.actor import Actor
from services.access.rows import find
from services.chat.locks import lock_active_session, visible_session
from services.common.errors import BadInputError, found
from services.common.field_rules import (
    Values,
    assign,
    between,
    label,
    note,
    present,
    refuse_beyond,
    wrong_status,
)
from services.events.kinds import TodoChanged, TodoDeleted
from services.events.workspace_events import WorkspaceEvents
from services.plans.kept import drop_if_empty, lock_for_deletion
from services.plans.links import link_to_plan
from services.storage.database import transactional

MAX_TODOS = 1000
MAX_UPDATED_AT_ONCE = 100
MAX_SORT_ORDER = 10**9
_ENDED = {TodoStatus.COMPLETED, TodoStatus.CANCELLED}


@dataclass(frozen=True)
class Todos:
    workspace_events: WorkspaceEvents

    @transactional
    async def create(self, actor: Actor, values: Values, agent_id: str | None = None) -> Todo:
        session, todos = await _lock(actor, values["session_id"])
        refuse_beyond(MAX_TODOS, len(todos), "A session", "todos")
        last = max((todo.sort_order for todo in todos.values()), default=0)
        todo = Todo(session_id=session.id, author_agent_id=agent_id, sort_order=last + 1)
        todo.project_id = session.project_id
        return await self._change(actor, session, todos, todo, values, agent_id)

    @transactional
    async def update(
        self, actor: Actor, changes: Sequence[Values], agent_id: str | None = None
    ) -> list[Todo]:
        """All of them or none, in one session."""
        if not 0 < len(changes) <= MAX_UPDATED_AT_ONCE:
            raise BadInputError(f"Give 1 to {MAX_UPDATED_AT_ONCE} `updates`.", field="updates")
        session, todos = await _lock(actor, (await find(actor, Todo, changes[0]["id"])).session_id)
        return [
            await self._change(actor, session, todos, _among(todos, each["id"]), each, agent_id)
            for each in changes
        ]

    @transactional
    async def reorder(self, actor: Actor, session_id: str, ids: Sequence[str]) -> list[Todo]:
        """These come first, and the others keep their order after them."""
        session, todos = await _lock(actor, session_id)
        ordered = [_among(todos, id_, "ids") for id_ in dict.fromkeys([*ids, *todos])]
        for place, todo in enumerate(ordered, 1):
            if todo.sort_order != place:
                await self._change(actor, session, todos, todo, {"sort_order": place}, None)
        return ordered

    @transactional
    async def delete(self, actor: Actor, todo_id: str) -> str:
        seen = await find(actor, Todo, todo_id)
        session = await lock_for_deletion(seen.session_id, "sessionId")
        todos = await _todos_in(session)
        doomed = [_among(todos, seen.id).id]
        for id_ in doomed:
            doomed += [todo.id for todo in todos.values() if todo.parent_id == id_]
            self.workspace_events.publish_about(
                session, TodoDeleted, session_id=session.id, todo_id=id_
            )
        await Todo.filter(id__in=doomed).delete()
        await drop_if_empty(session)
        return seen.id

    async def _change(
        self,
        actor: Actor,
        session: Session,
        todos: Mapping[str, Todo],
        todo: Todo,
        values: Values,
        agent_id: str | None,
    ) -> Todo:
        before = todo.status
        assign(
            todo,
            values,
            title=label,
            notes=note,
            status=present,
            priority=present,
            sort_order=between(-MAX_SORT_ORDER, MAX_SORT_ORDER),
            parent_id=lambda given, _: given and _parent_for(todo, given, todos),
        )
        if {before, todo.status} == _ENDED:
            raise wrong_status("todo", before, "Make it pending first.")
        if todo.status is not before:
            is_done = todo.status is TodoStatus.COMPLETED
            todo.completed_at = datetime.now(UTC) if is_done else None
            todo.completer_agent_id = agent_id if is_done else None
        await link_to_plan(actor, todo, session.workspace_id, values)
        if "artifact_id" in values:
            todo.artifact_id = await _artifact_id_in(session, values["artifact_id"])
        await todo.save()
        self.workspace_events.publish_about(
            session, TodoChanged, session_id=session.id, todo_id=todo.id, todo_status=todo.status
        )
        return todo


async def todos_of(session_ids: Sequence[str]) -> list[list[Todo]]:
    """For sessions that the caller has been authorized for."""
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
