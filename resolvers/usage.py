"""Root fields for usage reports, model calls, prices and quotas."""

from typing import Annotated

import strawberry
from strawberry import ID

import models
from resolvers.common.arguments import InWorkspace, OnInstance, WorkspaceId, as_changes, as_new
from schema.common.context import Info
from schema.common.describe import arg, resolver
from schema.common.relay import After, Before, First, Last
from schema.usage.calls import ModelCallConnection, ModelPrice, SetModelPriceInput
from schema.usage.reports import Quota, QuotaConnection, SetQuotaInput, UsageFilter, UsageReport
from services.access.rows import newest_first
from services.storage.paging import Page, PageRequest
from services.usage.prices import NewPrice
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

    @resolver(ModelCallConnection)
    async def model_calls(
        self,
        info: Info,
        filter: Annotated[UsageFilter | None, arg("Which calls.")] = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.ModelCall]:
        """The viewer's own calls, and all in the workspaces which they manage, newest first."""
        page, wanted = PageRequest(first, after, last, before), vars(filter or UsageFilter())
        return await info.context.services.model_calls.page(info.context.actor, page, **wanted)

    @resolver(list[ModelPrice])
    async def model_prices(
        self, info: Info, workspace_id: WorkspaceId = None
    ) -> list[models.ModelPrice]:
        """The prices that a workspace has set itself, by model."""
        return await info.context.services.prices.listed(info.context.actor, workspace_id)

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
        """Limit a month's tokens or cost, or what each turn may spend. For owners."""
        changes = as_changes(QuotaChanges, input)
        return await info.context.services.quotas.set(info.context.actor, changes)

    @resolver(ID)
    async def delete_quota(self, info: Info, id: Annotated[ID, arg("The quota's id.")]) -> str:
        """Lift a quota."""
        return await info.context.services.quotas.delete(info.context.actor, id)

    @resolver(ModelPrice)
    async def set_model_price(
        self, info: Info, input: Annotated[SetModelPriceInput, arg("The price.")]
    ) -> models.ModelPrice:
        """Set what a model costs in a workspace, in place of any other price. For owners."""
        return await info.context.services.prices.set(info.context.actor, as_new(NewPrice, input))

    @resolver(ID)
    async def delete_model_price(
        self, info: Info, id: Annotated[ID, arg("The price's id.")]
    ) -> str:
        """Go back to a model's usual price."""
        return await info.context.services.prices.delete(info.context.actor, id)
