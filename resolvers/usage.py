"""Root fields for usage reports and quotas."""

from typing import Annotated

import strawberry
from strawberry import ID

import models
from resolvers.common.arguments import InWorkspace, OnInstance, as_changes
from schema.common.context import Info
from schema.common.describe import arg, resolver
from schema.common.relay import After, Before, First, Last
from schema.usage import Quota, QuotaConnection, SetQuotaInput, UsageFilter, UsageReport
from services.access.rows import newest_first
from services.storage.paging import Page, PageRequest
from services.usage.quotas import QuotaChanges
from services.usage.reports import Report, report


@strawberry.type
class UsageQuery:
    @resolver(UsageReport)
    async def usage(
        self,
        info: Info,
        month: Annotated[str | None, arg("Like 2026-04. By default, this one in UTC.")] = None,
        filter: Annotated[UsageFilter | None, arg("Which usage.")] = None,
    ) -> Report:
        """The viewer's own usage, and all of that in the workspaces which they manage."""
        return await report(info.context.actor, month, **vars(filter or UsageFilter()))

    @resolver(QuotaConnection)
    async def quotas(
        self,
        info: Info,
        workspace_id: InWorkspace = None,
        instance_id: OnInstance = None,
        user_id: Annotated[ID | None, arg("Only those for this user.")] = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Quota]:
        """The quotas that the viewer manages or is held to, newest first."""
        return await newest_first(
            info.context.actor,
            models.Quota,
            PageRequest(first, after, last, before),
            workspace_id=workspace_id,
            instance_id=instance_id,
            user_id=user_id,
        )


@strawberry.type
class UsageMutation:
    @resolver(Quota)
    async def set_quota(
        self, info: Info, input: Annotated[SetQuotaInput, arg("The quota.")]
    ) -> models.Quota:
        """Limit a month's tokens or cost. For owners."""
        changes = as_changes(QuotaChanges, input)
        return await info.context.services.quotas.set(info.context.actor, changes)

    @resolver(ID)
    async def delete_quota(self, info: Info, id: Annotated[ID, arg("The quota's id.")]) -> str:
        """Lift a quota."""
        return await info.context.services.quotas.delete(info.context.actor, id)
