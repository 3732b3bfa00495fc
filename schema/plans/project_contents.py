"""Fields that list a project's contents. Their types are lazy, since they refer to `Project`."""

from typing import TYPE_CHECKING, Annotated

import strawberry
from strawberry import Parent

import models
from models import ArtifactStage, IssueStatus, TodoStatus
from schema.common.context import Info
from schema.common.describe import arg, resolver
from schema.common.lists import ANY_OF, ONE_STATUS, any_of, order_of, search_in
from schema.common.orders import IssueOrder
from schema.common.relay import After, Before, First, Last
from services.access.rows import newest_first
from services.storage.paging import Page, PageRequest

if TYPE_CHECKING:
    from schema.automation.issues import IssueConnection
    from schema.plans.artifacts import ArtifactConnection
    from schema.plans.todos import TodoConnection


@strawberry.type
class ProjectContents:
    @resolver(Annotated["ArtifactConnection", strawberry.lazy("schema.plans.artifacts")])
    @staticmethod
    async def artifacts(
        project: Parent[models.Project],
        info: Info,
        type: Annotated[str | None, arg("Only those of this kind.")] = None,
        stage: Annotated[ArtifactStage | None, arg("Only these.")] = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Artifact]:
        """Its artifacts that the viewer may see, newest first. They outlast their tasks."""
        page, kind = PageRequest(first, after, last, before), type and type.strip().lower()
        return await newest_first(
            info.context.actor, models.Artifact, page, project_id=project.id, type=kind, stage=stage
        )

    @resolver(Annotated["TodoConnection", strawberry.lazy("schema.plans.todos")])
    @staticmethod
    async def todos(
        project: Parent[models.Project],
        info: Info,
        status: Annotated[TodoStatus | None, ONE_STATUS] = None,
        statuses: Annotated[list[TodoStatus] | None, ANY_OF] = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Todo]:
        """Its todos that the viewer may see, newest first. They outlast their tasks."""
        actor, page = info.context.actor, PageRequest(first, after, last, before)
        return await newest_first(
            actor, models.Todo, page, project_id=project.id, status__in=any_of(status, statuses)
        )

    @resolver(Annotated["IssueConnection", strawberry.lazy("schema.automation.issues")])
    @staticmethod
    async def issues(
        project: Parent[models.Project],
        info: Info,
        status: Annotated[IssueStatus | None, ONE_STATUS] = None,
        statuses: Annotated[list[IssueStatus] | None, ANY_OF] = None,
        search: Annotated[str | None, search_in("the title")] = None,
        order_by: IssueOrder = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Issue]:
        """Its issues, newest first."""
        return await newest_first(
            info.context.actor,
            models.Issue,
            PageRequest(first, after, last, before, order_of(order_by)),
            search=search,
            project_id=project.id,
            status__in=any_of(status, statuses),
        )
