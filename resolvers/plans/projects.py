"""Root fields for projects, sprints and issues."""

from typing import Annotated

import strawberry
from strawberry import ID

import models
from models import IssueStatus, ProjectStatus, SprintStatus
from resolvers.common.arguments import InWorkspace, SessionId, as_changes, as_new
from schema.automation.issues import (
    CreateIssueInput,
    Issue,
    IssueConnection,
    StartIssueInput,
    UpdateIssueInput,
)
from schema.chat.sessions import Session
from schema.common.context import Info
from schema.common.describe import arg, resolver
from schema.common.lists import ANY_OF, ONE_STATUS, any_of, order_of, search_in
from schema.common.orders import IssueOrder, ProjectOrder
from schema.common.relay import After, Before, First, Last
from schema.plans.projects import (
    CreateProjectInput,
    CreateSprintInput,
    Project,
    ProjectConnection,
    Sprint,
    UpdateProjectInput,
    UpdateSprintInput,
)
from services.access.rows import finder, newest_first
from services.automation.issues import IssueAssignment, IssueChanges, NewIssue
from services.plans.links import find_project
from services.plans.projects import NewProject, NewSprint, ProjectChanges, SprintChanges
from services.storage.paging import Page, PageRequest

ProjectId = Annotated[ID, arg("The project's id or slug.")]
SprintId = Annotated[ID, arg("The sprint's id.")]
IssueId = Annotated[ID, arg("The issue's id.")]


@strawberry.type
class ProjectQuery:
    @resolver(Project | None)
    async def project(self, info: Info, id: ProjectId) -> models.Project | None:
        """A project, by its id or slug."""
        return await find_project(info.context.actor, id)

    @resolver(ProjectConnection)
    async def projects(
        self,
        info: Info,
        workspace_id: InWorkspace = None,
        status: Annotated[ProjectStatus | None, ONE_STATUS] = None,
        statuses: Annotated[list[ProjectStatus] | None, ANY_OF] = None,
        search: Annotated[str | None, search_in("the title or slug")] = None,
        order_by: ProjectOrder = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Project]:
        """The projects of the viewer's workspaces, newest first."""
        return await newest_first(
            info.context.actor,
            models.Project,
            PageRequest(first, after, last, before, order_of(order_by)),
            search=search,
            workspace_id=workspace_id,
            status__in=any_of(status, statuses),
        )

    @resolver(Sprint | None)
    async def sprint(self, info: Info, id: SprintId) -> models.Sprint | None:
        """A sprint, by its id."""
        return await info.context.load(finder(models.Sprint), id)

    @resolver(Issue | None)
    async def issue(self, info: Info, id: IssueId) -> models.Issue | None:
        """An issue, by its id."""
        return await info.context.load(finder(models.Issue), id)

    @resolver(IssueConnection)
    async def issues(
        self,
        info: Info,
        workspace_id: InWorkspace = None,
        status: Annotated[IssueStatus | None, ONE_STATUS] = None,
        statuses: Annotated[list[IssueStatus] | None, ANY_OF] = None,
        project_id: Annotated[ID | None, arg("Only those in the project with this id.")] = None,
        sprint_id: Annotated[ID | None, arg("Only those in this sprint.")] = None,
        search: Annotated[str | None, search_in("the title")] = None,
        order_by: IssueOrder = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Issue]:
        """The issues of the viewer's workspaces, newest first."""
        return await newest_first(
            info.context.actor,
            models.Issue,
            PageRequest(first, after, last, before, order_of(order_by)),
            search=search,
            workspace_id=workspace_id,
            status__in=any_of(status, statuses),
            project_id=project_id,
            sprint_id=sprint_id,
        )


@strawberry.type
class ProjectMutation:
    @resolver(Project)
    async def create_project(
        self, info: Info, input: Annotated[CreateProjectInput, arg("The project.")]
    ) -> models.Project:
        """Create a project."""
        new = as_new(NewProject, input)
        return await info.context.services.projects.create(info.context.actor, new)

    @resolver(Project)
    async def update_project(
        self, info: Info, input: Annotated[UpdateProjectInput, arg("The changes.")]
    ) -> models.Project:
        """Change, archive or activate a project."""
        changes = as_changes(ProjectChanges, input, skip="id")
        return await info.context.services.projects.update(info.context.actor, input.id, changes)

    @resolver()
    async def delete_project(self, info: Info, id: ProjectId) -> ID:
        """Delete an archived project, its sprints and what it kept of deleted tasks. For owners."""
        return ID(await info.context.services.projects.delete(info.context.actor, id))

    @resolver(Session)
    async def set_active_project(
        self,
        info: Info,
        session_id: SessionId,
        project_id: Annotated[ID | None, arg("Its id or slug. Null clears it.")],
    ) -> models.Session:
        """Set the project that a session's agents are told of, and that its tasks are in."""
        return await info.context.services.projects.set_active(
            info.context.actor, session_id, project_id
        )

    @resolver(Sprint)
    async def create_sprint(
        self, info: Info, input: Annotated[CreateSprintInput, arg("The sprint.")]
    ) -> models.Sprint:
        """Plan a sprint."""
        new = as_new(NewSprint, input)
        return await info.context.services.projects.create_sprint(info.context.actor, new)

    @resolver(Sprint)
    async def update_sprint(
        self, info: Info, input: Annotated[UpdateSprintInput, arg("The changes.")]
    ) -> models.Sprint:
        """Change a sprint."""
        changes = as_changes(SprintChanges, input, skip="id")
        return await info.context.services.projects.update_sprint(
            info.context.actor, input.id, changes
        )

    @resolver(Sprint)
    async def start_sprint(self, info: Info, id: SprintId) -> models.Sprint:
        """Begin a sprint that is planned, or was rejected."""
        return await info.context.services.projects.move_sprint(
            info.context.actor, id, SprintStatus.IN_PROGRESS
        )

    @resolver(Sprint)
    async def submit_sprint_for_review(self, info: Info, id: SprintId) -> models.Sprint:
        """Hand in a sprint that is in progress."""
        return await info.context.services.projects.move_sprint(
            info.context.actor, id, SprintStatus.REVIEW
        )

    @resolver(Sprint)
    async def complete_sprint(
        self,
        info: Info,
        id: SprintId,
        reviewer_notes: Annotated[str | None, arg("What the review found.")] = None,
    ) -> models.Sprint:
        """Accept a sprint that is in review."""
        return await info.context.services.projects.move_sprint(
            info.context.actor, id, SprintStatus.COMPLETE, reviewer_notes
        )

    @resolver(Sprint)
    async def reject_sprint(
        self,
        info: Info,
        id: SprintId,
        reviewer_notes: Annotated[str | None, arg("What the review found.")] = None,
    ) -> models.Sprint:
        """Send back a sprint that is in review."""
        return await info.context.services.projects.move_sprint(
            info.context.actor, id, SprintStatus.REJECTED, reviewer_notes
        )

    @resolver()
    async def delete_sprint(self, info: Info, id: SprintId) -> ID:
        """Delete a sprint that has not begun."""
        return ID(await info.context.services.projects.delete_sprint(info.context.actor, id))

    @resolver(Issue)
    async def create_issue(
        self, info: Info, input: Annotated[CreateIssueInput, arg("The issue.")]
    ) -> models.Issue:
        """Create an issue."""
        new = as_new(NewIssue, input)
        return await info.context.services.issues.create(info.context.actor, new)

    @resolver(Issue)
    async def update_issue(
        self, info: Info, input: Annotated[UpdateIssueInput, arg("The changes.")]
    ) -> models.Issue:
        """Change an issue."""
        changes = as_changes(IssueChanges, input, skip="id")
        return await info.context.services.issues.update(info.context.actor, input.id, changes)

    @resolver(Issue)
    async def start_issue(
        self, info: Info, input: Annotated[StartIssueInput, arg("The issue, and who takes it.")]
    ) -> models.Issue:
        """Give an issue to an agent, as a task."""
        assignment = as_new(IssueAssignment, input, skip="id")
        return await info.context.services.issues.start(info.context.actor, input.id, assignment)

    @resolver()
    async def delete_issue(self, info: Info, id: IssueId) -> ID:
        """Delete an issue that no agent is working on."""
        return ID(await info.context.services.issues.delete(info.context.actor, id))
