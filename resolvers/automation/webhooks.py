"""Root fields for webhooks and their deliveries."""

from typing import Annotated

import strawberry
from strawberry import ID
from strawberry.scalars import JSON

import models
from resolvers.common.arguments import InWorkspace, OnInstance, as_changes, as_new
from schema.automation.tasks import TriggerStats
from schema.automation.webhooks import (
    CreateWebhookInput,
    UpdateWebhookInput,
    Webhook,
    WebhookConnection,
    WebhookDelivery,
    WebhookWithSecret,
)
from schema.common.context import Info
from schema.common.describe import arg, resolver
from schema.common.lists import order_of, search_in
from schema.common.orders import WebhookOrder
from schema.common.relay import After, Before, First, Last
from services.access.rows import finder, newest_first
from services.automation import webhooks as service
from services.automation.schedules import TriggerCounts, count_triggers
from services.automation.webhooks import NewWebhook, WebhookChanges
from services.storage.paging import Page, PageRequest

WebhookId = Annotated[ID, arg("The webhook's id.")]
HeldId = Annotated[ID, arg("The id of a delivery whose status is HELD.")]


@strawberry.type
class WebhookQuery:
    @resolver(Webhook | None)
    async def webhook(self, info: Info, id: WebhookId) -> models.Webhook | None:
        """A webhook, by its id."""
        return await info.context.load(finder(models.Webhook), id)

    @resolver(WebhookConnection)
    async def webhooks(
        self,
        info: Info,
        workspace_id: InWorkspace = None,
        instance_id: OnInstance = None,
        enabled: Annotated[bool | None, arg("Only these.")] = None,
        search: Annotated[str | None, search_in("the name")] = None,
        order_by: WebhookOrder = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Webhook]:
        """The webhooks that the viewer may see, newest first."""
        return await newest_first(
            info.context.actor,
            models.Webhook,
            PageRequest(first, after, last, before, order_of(order_by)),
            search=search,
            workspace_id=workspace_id,
            instance_id=instance_id,
            enabled=enabled,
        )

    @resolver(TriggerStats)
    async def webhook_stats(
        self, info: Info, workspace_id: InWorkspace = None, instance_id: OnInstance = None
    ) -> TriggerCounts:
        """The webhooks that the viewer may see, counted."""
        return await count_triggers(
            info.context.actor,
            models.Webhook,
            "trigger_count",
            workspace_id=workspace_id,
            instance_id=instance_id,
        )


@strawberry.type
class WebhookMutation:
    @resolver(WebhookWithSecret)
    async def create_webhook(
        self, info: Info, input: Annotated[CreateWebhookInput, arg("The webhook.")]
    ) -> service.WebhookWithSecret:
        """Have signed requests make tasks, with the viewer's access."""
        new = as_new(NewWebhook, input)
        return await info.context.services.webhooks.create(info.context.actor, new)

    @resolver(Webhook)
    async def update_webhook(
        self, info: Info, input: Annotated[UpdateWebhookInput, arg("The changes.")]
    ) -> models.Webhook:
        """Change, enable or disable a webhook."""
        changes = as_changes(WebhookChanges, input, skip="id")
        return await info.context.services.webhooks.update(info.context.actor, input.id, changes)

    @resolver(WebhookWithSecret)
    async def rotate_webhook_secret(
        self,
        info: Info,
        id: WebhookId,
        secret: Annotated[
            str | None, arg("Slack's new secret. For others, Roost makes one.")
        ] = None,
    ) -> service.WebhookWithSecret:
        """Replace a webhook's secret. The old one stops working at once."""
        return await info.context.services.webhooks.rotate(info.context.actor, id, secret)

    @resolver(WebhookDelivery)
    async def test_webhook(
        self,
        info: Info,
        id: WebhookId,
        event_type: Annotated[str | None, arg("By default, test.")] = None,
        payload: Annotated[JSON | None, arg("By default, a small object.")] = None,
    ) -> models.WebhookDelivery:
        """Make a real task from a made-up delivery, whatever the webhook's filter."""
        return await info.context.services.deliveries.test(
            info.context.actor, id, event_type, payload
        )

    @resolver(WebhookDelivery)
    async def run_webhook_delivery(self, info: Info, id: HeldId) -> models.WebhookDelivery:
        """Make the task of a held delivery, with the webhook's present template and role."""
        return await info.context.services.deliveries.run_held(info.context.actor, id)

    @resolver(WebhookDelivery)
    async def discard_webhook_delivery(self, info: Info, id: HeldId) -> models.WebhookDelivery:
        """Give up a held delivery, which makes room for another."""
        return await info.context.services.deliveries.discard_held(info.context.actor, id)

    @resolver()
    async def delete_webhook(self, info: Info, id: WebhookId) -> ID:
        """Delete a webhook and its log. Its tasks stay."""
        return ID(await info.context.services.webhooks.delete(info.context.actor, id))
