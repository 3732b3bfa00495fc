"""Types for webhooks and their deliveries."""

from datetime import datetime
from typing import Annotated

import strawberry
from strawberry import ID, UNSET, Parent

import models
from models import DeliveryStatus, WebhookSource
from schema.automation.tasks import ON_INSTANCE, Assignment, AssignmentInput, Task
from schema.common.context import Info
from schema.common.describe import describe_enum, field, resolver
from schema.common.links import link, stored_list
from schema.common.lists import ANY_OF, ONE_STATUS, any_of
from schema.common.relay import After, Before, First, Last, Node, connection_of
from services.access.rows import newest_first
from services.storage.paging import Page, PageRequest

describe_enum(
    WebhookSource,
    "How a webhook's sender signs.",
    GENERIC="By HMAC-SHA256 in `X-Webhook-Signature` or `X-Signature`, or by a bearer token.",
    GITHUB="As GitHub does.",
    SLACK="As Slack does.",
)
describe_enum(
    DeliveryStatus,
    "What came of a delivery.",
    DELIVERED="It made a task.",
    TEST_DELIVERED="It came from `testWebhook`, and made a task.",
    DUPLICATE="It had been delivered before.",
    FILTERED="Its event is not among the webhook's.",
    HANDSHAKE="The sender only checked the address.",
    REJECTED_DISABLED="The webhook is disabled.",
    REJECTED_SIGNATURE="Its signature was missing, wrong or too old.",
    REJECTED_EMPTY="It had no body.",
    REJECTED_TOO_LARGE="Its body was over 1 MiB.",
    REJECTED_NO_TASK="No task could be made, so the sender should try again.",
    HELD="It came from GitHub while a quota or the queue was full. `runWebhookDelivery` runs it.",
    DISCARDED="It was held, and then given up with `discardWebhookDelivery`.",
)

_TEMPLATE = "With `{{payload}}`, `{{payload.some.field}}`, `{{event_type}}` and `{{summary}}`."


@strawberry.type(description="Something that was posted to a webhook.")
class WebhookDelivery(Node):
    row_type = models.WebhookDelivery

    webhook_id: ID = field("The webhook.")
    status: DeliveryStatus = field("What came of it.")
    event_type: str | None = field("Its event, if it was signed.")
    payload_summary: str | None = field("The start of its payload, if it was signed.")
    error: str | None = field("Why it was rejected or is held.")
    source_ip: str = field("Where it came from.")
    created_at: datetime = field("When it came.")
    task = link(Task, models.Task, "task_id", "The task that it made, or that it repeats.")


WebhookDeliveryConnection = connection_of(WebhookDelivery)


@strawberry.type(description="Makes a task of each signed request that is posted to it.")
class Webhook(Node, Assignment):
    row_type = models.Webhook

    name: str = field("The start of its tasks' titles.")
    description: str | None = field("What it is for.")
    source: WebhookSource = field("How its sender signs.")
    masked_secret: str = field("The end of its secret.")
    prompt_template: str = field("What its tasks ask.")
    events = stored_list("events", "The events that it takes. If there are none, it takes all.")
    enabled: bool = field("Whether it takes deliveries.")
    disabled_reason: str | None = field("Why Roost disabled it.")
    trigger_count: int = field("How many tasks it has made, tests aside.")

    @resolver()
    @staticmethod
    def url(webhook: Parent[models.Webhook]) -> str:
        """Where to post, from the server's root."""
        return f"/webhooks/{webhook.id}"

    @resolver(WebhookDeliveryConnection)
    @staticmethod
    async def deliveries(
        webhook: Parent[models.Webhook],
        info: Info,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
        status: Annotated[DeliveryStatus | None, ONE_STATUS] = None,
        statuses: Annotated[list[DeliveryStatus] | None, ANY_OF] = None,
    ) -> Page[models.WebhookDelivery]:
        """Newest first."""
        actor, page = info.context.actor, PageRequest(first, after, last, before)
        return await newest_first(
            actor,
            models.WebhookDelivery,
            page,
            webhook_id=webhook.id,
            status__in=any_of(status, statuses),
        )


WebhookConnection = connection_of(Webhook)


@strawberry.type(description="A webhook with its secret, which is shown this once.")
class WebhookWithSecret:
    webhook: models.Webhook = field("The webhook.", Webhook)
    secret: str = field("What the sender signs with.")


@strawberry.input
class _WebhookInput(AssignmentInput):
    description: str | None = field("What it is for.", default=UNSET)
    events: list[str] | None = field("Like push, or issues.opened. None means all.", default=UNSET)
    enabled: bool | None = field("Whether it takes deliveries: true at first.", default=UNSET)


@strawberry.input(description="A new webhook.")
class CreateWebhookInput(_WebhookInput):
    instance_id: ID = field(ON_INSTANCE)
    name: str = field("The start of its tasks' titles.")
    prompt_template: str = field(_TEMPLATE)
    source: WebhookSource = field("How its sender signs.", default=WebhookSource.GENERIC)
    secret: str | None = field("Slack's signing secret. For others, Roost makes one.", default=None)


@strawberry.input(description="Changes to a webhook. An omitted field is left alone.")
class UpdateWebhookInput(_WebhookInput):
    id: ID = field("The webhook.")
    name: str | None = field("The start of its tasks' titles.", default=UNSET)
    prompt_template: str | None = field(_TEMPLATE, default=UNSET)
    source: WebhookSource | None = field("How its sender signs.", default=UNSET)
