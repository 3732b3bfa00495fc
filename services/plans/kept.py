"""Keeps a project's todos and artifacts when the task that made them is deleted.

They move to a holder: an empty, closed and hidden session of the same user, so that the same people
see them as before. The holder is deleted with the last of them.
"""

from tortoise.expressions import Subquery

from models import Artifact, EventStream, Project, Session, SessionStatus, Task, Todo
from services.chat.locks import lock_session, refuse_if_closed
from services.common.errors import found
from services.events.kinds import ArtifactChanged, TodoChanged
from services.events.log import EventLog
from services.events.workspace_events import WorkspaceEvents


async def keep_for_projects(
    events: EventLog, workspace_events: WorkspaceEvents, session: Session
) -> None:
    """Move a session's todos and artifacts that belong to a project into a new holder.

    Call it in the transaction that deletes a task's session, with the session locked.
    """
    projects = Subquery(Project.filter(workspace_id=session.workspace_id).values("id"))
    artifacts = await Artifact.filter(session=session, project_id__in=projects)
    todos = await Todo.filter(session=session, project_id__in=projects)
    if not (artifacts or todos):
        return
    holder = await Session.create(
        workspace_id=session.workspace_id,
        instance_id=session.instance_id,
        agent_id=session.agent_id,
        user_id=session.user_id,
        title=session.title,
        role=session.role,
        status=SessionStatus.CLOSED,
        is_hidden=True,
    )
    await events.create_stream(holder.id)
    artifact_ids, todo_ids = [each.id for each in artifacts], [each.id for each in todos]
    await Artifact.filter(id__in=artifact_ids).update(session_id=holder.id)
    await Todo.filter(id__in=todo_ids).update(session_id=holder.id)
    await _clear_links_out_of(holder.id)
    for each in artifacts:
        workspace_events.publish_about(
            holder, ArtifactChanged, session_id=holder.id, artifact_id=each.id, version=each.version
        )
    for todo in todos:
        workspace_events.publish_about(
            holder, TodoChanged, session_id=holder.id, todo_id=todo.id, todo_status=todo.status
        )


async def lock_for_deletion(session_id: str, field: str) -> Session:
    """Lock a session whose todos and artifacts may be deleted: an active one, or a holder."""
    session = found(await lock_session(session_id), "session", field)
    if not await _is_holder(session):
        refuse_if_closed(session)
    return session


async def drop_if_empty(session: Session) -> None:
    """Delete a holder that has nothing left. Other sessions stay."""
    has_rows = await Artifact.exists(session=session) or await Todo.exists(session=session)
    if not has_rows and await _is_holder(session):
        await EventStream.filter(id=session.id).delete()
        await session.delete()


async def delete_kept_for(project: Project) -> None:
    """Delete a project's todos and artifacts from holders, and the holders left empty."""
    session_ids = {
        session_id
        for model in (Artifact, Todo)
        for (session_id,) in await model.filter(project_id=project.id, session__is_hidden=True)
        .distinct()
        .values_list("session_id")
    }
    for session_id in sorted(session_ids):
        if (session := await lock_session(session_id)) and await _is_holder(session):
            for model in (Artifact, Todo):
                await model.filter(session=session, project_id=project.id).delete()
            await _clear_links_out_of(session.id)
            await drop_if_empty(session)


async def _is_holder(session: Session) -> bool:
    return session.is_hidden and not await Task.exists(session=session)


async def _clear_links_out_of(session_id: str) -> None:
    """Unlink a session's todos from parents and artifacts that are not in it."""
    todos = Todo.filter(session_id=session_id)
    artifacts = Artifact.filter(session_id=session_id)
    await todos.exclude(parent_id__in=Subquery(todos.values("id"))).update(parent_id=None)
    await todos.exclude(artifact_id__in=Subquery(artifacts.values("id"))).update(artifact_id=None)
