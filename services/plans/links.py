"""Looks up projects and sprints, and links rows to them."""

from dataclasses import dataclass

from tortoise.expressions import Q

from models import InSession, Issue, Loop, Project, Sprint, Task
from models.base import ID_LENGTH
from services.access.actor import Actor
from services.access.rows import find
from services.common.changes import UNCHANGED, Change, given_or
from services.common.errors import BadInputError, found
from services.common.text import trim


@dataclass(frozen=True, kw_only=True)
class PlanChanges:
    """The project and the sprint that something belongs to."""

    project_id: Change[str] = UNCHANGED
    sprint_id: Change[str] = UNCHANGED


async def find_project(
    actor: Actor, id_or_slug: str, workspace_id: str | None = None, field: str = "id"
) -> Project | None:
    reference = trim(id_or_slug).lower()
    projects = actor.rows(Project).filter(Q(id=reference[:ID_LENGTH]) | Q(slug=reference[:63]))
    matches = await (projects.filter(workspace_id=workspace_id) if workspace_id else projects)
    if len(matches) > 1:
        raise BadInputError(
            f"Several of your workspaces have a project {reference}. Pass its id.", field=field
        )
    return next(iter(matches), None)


async def project_id_in(actor: Actor, workspace_id: str, reference: str | None) -> str | None:
    if reference is None:
        return None
    project = await find_project(actor, reference, workspace_id)
    return found(project, "project", "projectId").id


async def existing_project_id(project_id: str | None) -> str | None:
    """Return the id if its project still exists, and otherwise None."""
    return project_id if project_id and await Project.exists(id=project_id) else None


async def sprint_in(actor: Actor, workspace_id: str, sprint_id: str) -> Sprint:
    sprint = await find(actor, Sprint, sprint_id, "sprintId")
    return found(sprint if sprint.workspace_id == workspace_id else None, "sprint", "sprintId")


async def link_to_plan(
    actor: Actor, row: Task | Loop | Issue | InSession, workspace_id: str, changes: PlanChanges
) -> None:
    """Set a row's project and sprint.

    A sprint implies its project, and a change of project clears the sprint.
    """
    if changes.project_id is not UNCHANGED:
        project_id = await project_id_in(actor, workspace_id, changes.project_id)
        if project_id != row.project_id:
            row.project_id, row.sprint_id = project_id, None
    if sprint_id := given_or(changes.sprint_id, None):
        sprint = await sprint_in(actor, workspace_id, sprint_id)
        if given_or(changes.project_id, None) and row.project_id != sprint.project_id:
            raise BadInputError("That sprint is in another project.", field="sprintId")
        row.project_id, row.sprint_id = sprint.project_id, sprint.id
    elif changes.sprint_id is not UNCHANGED:
        row.sprint_id = None
