"""Projects, and their sprints with their review cycle. Every member may work on them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from models import (
    Artifact,
    Issue,
    Loop,
    Project,
    ProjectStatus,
    Session,
    Sprint,
    SprintStatus,
    Task,
    Todo,
)
from services.access.actor import Actor
from services.access.rows import find, lock
from services.chat.locks import lock_active_session, visible_session
from services.chat.recording.message_log import MessageLog
from services.common.changes import UNCHANGED, Change
from services.common.errors import ConflictError, found
from services.common.field_rules import between, label, note, present, updated, wrong_status
from services.common.slugs import slugify
from services.events.kinds import ProjectChanged, ProjectDeleted, SprintChanged, SprintDeleted
from services.events.workspace_events import WorkspaceEvents
from services.fleet.records import lock_workspace
from services.plans.kept import delete_kept_for
from services.plans.links import find_project, project_id_in
from services.storage.database import transactional

_IN_PLAN = (Loop, Task, Issue, Artifact, Todo)  # each has a project and a sprint

# The allowed transitions: each target status, and the statuses that it can be reached from.
_TRANSITIONS = {
    SprintStatus.IN_PROGRESS: (SprintStatus.PLANNED, SprintStatus.REJECTED),
    SprintStatus.REVIEW: (SprintStatus.IN_PROGRESS,),
    SprintStatus.COMPLETE: (SprintStatus.REVIEW,),
    SprintStatus.REJECTED: (SprintStatus.REVIEW,),
}


@dataclass(frozen=True, kw_only=True)
class ProjectChanges:
    """The fields of a project that a caller may set."""

    title: Change[str] = UNCHANGED
    description: Change[str] = UNCHANGED
    status: Change[ProjectStatus] = UNCHANGED


@dataclass(frozen=True, kw_only=True)
class NewProject(ProjectChanges):
    """A project to create. Without a slug, one is made from the title."""

    title: str = field()
    slug: str | None = None
    workspace_id: str | None = None


@dataclass(frozen=True, kw_only=True)
class SprintChanges:
    """The fields of a sprint that a caller may set."""

    title: Change[str] = UNCHANGED
    acceptance_criteria: Change[str] = UNCHANGED
    max_review_rounds: Change[int] = UNCHANGED
    contract_artifact_id: Change[str] = UNCHANGED


@dataclass(frozen=True, kw_only=True)
class NewSprint(SprintChanges):
    """A sprint to create."""

    project_id: str
    title: str = field()


@dataclass(frozen=True)
class Projects:
    """Creates, updates and deletes projects and sprints, and sets a session's active project."""

    workspace_events: WorkspaceEvents
    messages: MessageLog

    @transactional
    async def create(self, actor: Actor, new: NewProject) -> Project:
        workspace = await actor.workspace(new.workspace_id)
        slug = slugify(label(new.slug or new.title, "title"))
        await lock_workspace(workspace.id)
        if await Project.exists(workspace_id=workspace.id, slug=slug):
            raise ConflictError(
                f"A project has the slug {slug}. Choose another.", reason="NAME_TAKEN", field="slug"
            )
        return await self._change(Project(workspace_id=workspace.id, slug=slug), new)

    @transactional
    async def update(self, actor: Actor, reference: str, changes: ProjectChanges) -> Project:
        return await self._change(await _lock_project(actor, reference), changes)

    async def _change(self, project: Project, changes: ProjectChanges) -> Project:
        project.title = updated(project.title, changes.title, label, "title")
        project.description = updated(project.description, changes.description, note, "description")
        project.status = updated(project.status, changes.status, present, "status")
        await project.save()
        self.workspace_events.publish_about(project, ProjectChanged, project_id=project.id)
        return project

    @transactional
    async def delete(self, actor: Actor, reference: str) -> str:
        project = await _lock_project(actor, reference)
        actor.require_manager(project.workspace_id, "delete a project")
        if project.status is not ProjectStatus.ARCHIVED:
            raise wrong_status("project", project.status, "Archive it first.")
        await Session.filter(project_id=project.id).update(project_id=None)
        await delete_kept_for(project)
        for model in _IN_PLAN:
            await model.filter(project_id=project.id).update(project_id=None, sprint_id=None)
        await project.delete()
        self.workspace_events.publish_about(project, ProjectDeleted, project_id=project.id)
        return project.id

    @transactional
    async def set_active(self, actor: Actor, session_id: str, reference: str | None) -> Session:
        session = await lock_active_session((await visible_session(actor, session_id)).id)
        session.project_id = await project_id_in(actor, session.workspace_id, reference)
        await session.save()
        await self.messages.announce_session(session)
        return session

    @transactional
    async def create_sprint(self, actor: Actor, new: NewSprint) -> Sprint:
        project = await _lock_project(actor, new.project_id, "projectId")
        if project.status is ProjectStatus.ARCHIVED:
            raise wrong_status("project", project.status, "Make it active first.")
        sprint = Sprint(workspace_id=project.workspace_id, project_id=project.id)
        return await self._change_sprint(actor, sprint, new)

    @transactional
    async def update_sprint(self, actor: Actor, sprint_id: str, changes: SprintChanges) -> Sprint:
        return await self._change_sprint(actor, await lock(actor, Sprint, sprint_id), changes)

    @transactional
    async def move_sprint(
        self, actor: Actor, sprint_id: str, status: SprintStatus, notes: str | None = None
    ) -> Sprint:
        sprint = await lock(actor, Sprint, sprint_id)
        if sprint.status not in _TRANSITIONS[status]:
            needed = " or ".join(_TRANSITIONS[status]).replace("_", " ")
            raise wrong_status("sprint", sprint.status, f"For this it must be {needed}.")
        if status is SprintStatus.IN_PROGRESS and sprint.review_round >= sprint.max_review_rounds:
            raise ConflictError(
                "This sprint has used its rounds of review. Raise `maxReviewRounds` to go on.",
                reason="LIMIT_REACHED",
            )
        sprint.status = status
        sprint.review_round += status is SprintStatus.REVIEW
        if status in (SprintStatus.COMPLETE, SprintStatus.REJECTED):
            sprint.reviewer_notes = note(notes, "reviewerNotes")
        return await self._change_sprint(actor, sprint, SprintChanges())

    async def _change_sprint(self, actor: Actor, sprint: Sprint, changes: SprintChanges) -> Sprint:
        sprint.title = updated(sprint.title, changes.title, label, "title")
        sprint.acceptance_criteria = updated(
            sprint.acceptance_criteria, changes.acceptance_criteria, note, "acceptanceCriteria"
        )
        sprint.max_review_rounds = updated(
            sprint.max_review_rounds, changes.max_review_rounds, between(1, 100), "maxReviewRounds"
        )
        if (given := changes.contract_artifact_id) is not UNCHANGED:
            artifact = await find(actor, Artifact, given, "contractArtifactId") if given else None
            sprint.contract_artifact_id = artifact.id if artifact else None
        await sprint.save()
        self.workspace_events.publish_about(
            sprint, SprintChanged, sprint_id=sprint.id, sprint_status=sprint.status
        )
        return sprint

    @transactional
    async def delete_sprint(self, actor: Actor, sprint_id: str) -> str:
        sprint = await lock(actor, Sprint, sprint_id)
        if sprint.status is not SprintStatus.PLANNED:
            raise wrong_status("sprint", sprint.status, "Only a planned one can be deleted.")
        for model in _IN_PLAN:
            in_sprint = model.filter(project_id=sprint.project_id, sprint_id=sprint.id)
            await in_sprint.update(sprint_id=None)
        await sprint.delete()
        self.workspace_events.publish_about(sprint, SprintDeleted, sprint_id=sprint.id)
        return sprint.id


async def _lock_project(actor: Actor, reference: str, field: str = "id") -> Project:
    project = found(await find_project(actor, reference, field=field), "project", field)
    return await lock(actor, Project, project.id, field)


async def active_sprints(project_ids: Sequence[str]) -> list[Sprint | None]:
    """Return each project's oldest sprint that has begun and is not complete, or None."""
    begun = Sprint.filter(project_id__in=project_ids).exclude(
        status__in=(SprintStatus.PLANNED, SprintStatus.COMPLETE)
    )
    oldest = {sprint.project_id: sprint for sprint in await begun.order_by("-id")}
    return [oldest.get(project_id) for project_id in project_ids]
