"""Verifies, deduplicates and records webhook deliveries, and creates a task for each new one."""

import hashlib
import json
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from models import DeliveryStatus, Task, TaskOrigin, Webhook, WebhookDelivery, WebhookSource
from models.base import ID_LENGTH
from services.access.actor import Actor
from services.access.rows import find
from services.automation.assignments import (
    find_for_change,
    hold,
    owners_of,
    require_references,
    why_disabled,
)
from services.automation.senders import (
    Answer,
    Headers,
    WebhookRequest,
    event_name,
    is_certificate_check,
    is_signed,
    read_request,
)
from services.automation.task_store import TaskStore
from services.automation.templates import summary_of, webhook_prompt
from services.common.errors import (
    ConflictError,
    QuotaExceededError,
    RateLimitedError,
    RoostError,
    found,
)
from services.common.field_rules import wrong_status
from services.common.loose_json import Json
from services.common.text import limit_size, trim
from services.events.kinds import WebhookChanged, WebhookDelivered
from services.events.workspace_events import WorkspaceEvents
from services.storage.database import transactional
from services.storage.vault import Vault

MAX_BODY_BYTES = 1 << 20
# Without an id from the sender, the same body counts as a redelivery for this long.
REPEAT_WINDOW = timedelta(minutes=5)
MAX_UNAUTHENTICATED = 100  # per webhook, since anyone can cause these entries
MAX_HELD = 1000  # per webhook
MAX_HELD_BYTES = 16 << 20  # per webhook
_UNAUTHENTICATED_STATUSES = (DeliveryStatus.REJECTED_SIGNATURE, DeliveryStatus.REJECTED_TOO_LARGE)


@dataclass(frozen=True)
class Receipt:
    """A delivery, the response body if it was a handshake, and what its sender does with a body."""

    delivery: WebhookDelivery
    handshake: dict[str, str] | None = None
    answer: Answer = Answer.IGNORED


@dataclass(frozen=True)
class Deliveries:
    """Receives webhook requests, makes test deliveries, and runs or discards held ones."""

    tasks: TaskStore
    workspace_events: WorkspaceEvents
    vault: Vault

    async def receive(
        self, webhook_id: str, headers: Headers, body: bytes | None, address: str
    ) -> Receipt:
        """Verify and record a request, and create its task if it is accepted.

        `body` is None if it was too large to read.
        """
        webhook = await Webhook.get_or_none(id=webhook_id[:ID_LENGTH].replace("\0", ""))
        webhook = found(webhook, "webhook")
        delivery = WebhookDelivery(webhook_id=webhook.id, source_ip=address)
        if body is None:
            delivery.status = DeliveryStatus.REJECTED_TOO_LARGE
            delivery.error = f"A delivery may have {MAX_BODY_BYTES:,} bytes at most."
        elif is_certificate_check(webhook.source, body):
            delivery.status = DeliveryStatus.HANDSHAKE
            return Receipt(delivery, answer=Answer.OBEYED)  # not recorded, as anyone can send it
        elif not is_signed(webhook.source, self.vault.decrypt(webhook.secret), headers, body):
            delivery.status = DeliveryStatus.REJECTED_SIGNATURE
            delivery.error = "The signature is missing, wrong or too old. Check the secret."
        else:
            posting = read_request(webhook.source, headers, body)
            delivery.key = hashlib.sha256(posting.delivery_id.encode() or body).hexdigest()
            await self._accept(webhook, delivery, posting, is_empty=not body.strip())
            return Receipt(delivery, posting.handshake, posting.answer)
        await _record_unauthenticated(delivery)
        return Receipt(delivery)

    async def test(
        self, actor: Actor, webhook_id: str, event_type: str | None, payload: object
    ) -> WebhookDelivery:
        webhook = await find_for_change(actor, Webhook, webhook_id)
        limit_size(json.dumps(payload, ensure_ascii=False), MAX_BODY_BYTES, "payload")
        content = Json({"test": True} if payload is None else Json(payload).plain())
        return await self._test(
            webhook, WebhookRequest(event_name(event_type, "test"), content), actor
        )

    async def run_held(self, actor: Actor, delivery_id: str) -> WebhookDelivery:
        return await self._run_held(await _webhook_of(actor, delivery_id), trim(delivery_id))

    async def discard_held(self, actor: Actor, delivery_id: str) -> WebhookDelivery:
        return await self._discard_held(await _webhook_of(actor, delivery_id), trim(delivery_id))

    @transactional
    async def _run_held(self, seen: Webhook, delivery_id: str) -> WebhookDelivery:
        webhook = await hold(seen)
        delivery = await _held(delivery_id)
        if reason := await why_disabled(webhook):
            raise ConflictError(f"Its webhook can make no task. {reason}")
        posting = WebhookRequest(delivery.event_type or "", Json.parse(delivery.held_payload or ""))
        delivery.task_id = await self._make_task(webhook, posting)
        await self._count(webhook)
        await self._release(webhook, delivery, DeliveryStatus.DELIVERED)
        return delivery

    @transactional
    async def _discard_held(self, seen: Webhook, delivery_id: str) -> WebhookDelivery:
        webhook = await hold(seen)
        delivery = await _held(delivery_id)
        await self._release(webhook, delivery, DeliveryStatus.DISCARDED)
        return delivery

    @transactional
    async def _test(self, seen: Webhook, posting: WebhookRequest, actor: Actor) -> WebhookDelivery:
        webhook = await hold(seen)
        await require_references(webhook)
        delivery = WebhookDelivery(
            webhook_id=webhook.id, source_ip=actor.address, status=DeliveryStatus.TEST_DELIVERED
        )
        delivery.task_id = await self._make_task(webhook, posting)
        await self._record(webhook, delivery, posting)
        return delivery

    @transactional
    async def _accept(
        self, seen: Webhook, delivery: WebhookDelivery, posting: WebhookRequest, *, is_empty: bool
    ) -> None:
        webhook = await hold(seen)
        if webhook.enabled and (reason := await why_disabled(webhook)):
            webhook.enabled, webhook.disabled_reason = False, reason
            await self._save(webhook)
        if not webhook.enabled:
            delivery.status = DeliveryStatus.REJECTED_DISABLED
            delivery.error = f"This webhook is disabled. {webhook.disabled_reason or ''}".strip()
        elif is_empty:
            delivery.status, delivery.error = DeliveryStatus.REJECTED_EMPTY, "The body is empty."
        elif posting.handshake:
            delivery.status = DeliveryStatus.HANDSHAKE
        elif not posting.matches(json.loads(webhook.events)):
            delivery.status = DeliveryStatus.FILTERED
        else:
            first = await _find_original(delivery, has_id=bool(posting.delivery_id))
            if first and first.status is DeliveryStatus.DELIVERED:
                delivery.status, delivery.task_id = DeliveryStatus.DUPLICATE, first.task_id
            else:
                await self._deliver(webhook, delivery, posting, held=first)
        await self._record(webhook, delivery, posting)

    async def _deliver(
        self,
        webhook: Webhook,
        delivery: WebhookDelivery,
        posting: WebhookRequest,
        held: WebhookDelivery | None,
    ) -> None:
        """Make the task. `held` is an earlier copy of this delivery, which is still waiting."""
        try:
            delivery.task_id = await self._make_task(webhook, posting)
        except RoostError as error:
            delivery.status, delivery.error = DeliveryStatus.REJECTED_NO_TASK, str(error)
            will_pass = isinstance(error, QuotaExceededError | RateLimitedError)
            if held:
                delivery.status = DeliveryStatus.DUPLICATE
            elif will_pass and webhook.source is WebhookSource.GITHUB:  # which never tries again
                await _keep_if_room(delivery, posting)
            return
        delivery.status = DeliveryStatus.DELIVERED
        await self._count(webhook)
        if held:
            held.task_id = delivery.task_id
            await self._release(webhook, held, DeliveryStatus.DUPLICATE)

    async def _count(self, webhook: Webhook) -> None:
        webhook.trigger_count += 1
        await self._save(webhook)

    async def _release(
        self, webhook: Webhook, held: WebhookDelivery, status: DeliveryStatus
    ) -> None:
        held.status, held.error, held.held_payload, held.held_bytes = status, None, None, 0
        await self._store(webhook, held)

    async def _make_task(self, webhook: Webhook, posting: WebhookRequest) -> str:
        task = Task(**owners_of(webhook), origin=TaskOrigin.WEBHOOK, origin_id=webhook.id)
        task.title = f"{webhook.name}: {posting.event_type}"
        task.prompt = webhook_prompt(webhook.prompt_template, posting)
        return (await self.tasks.submit(task)).id

    async def _save(self, webhook: Webhook) -> None:
        await webhook.save()
        self.workspace_events.publish_about(webhook, WebhookChanged, webhook_id=webhook.id)

    async def _record(
        self, webhook: Webhook, delivery: WebhookDelivery, posting: WebhookRequest
    ) -> None:
        delivery.event_type, delivery.payload_summary = posting.event_type, summary_of(posting)
        await self._store(webhook, delivery)

    async def _store(self, webhook: Webhook, delivery: WebhookDelivery) -> None:
        await delivery.save()
        self.workspace_events.publish_about(
            webhook,
            WebhookDelivered,
            webhook_id=webhook.id,
            delivery_id=delivery.id,
            delivery_status=delivery.status,
        )


async def _webhook_of(actor: Actor, delivery_id: str) -> Webhook:
    delivery = await find(actor, WebhookDelivery, delivery_id)
    return await find_for_change(actor, Webhook, delivery.webhook_id)


async def _held(delivery_id: str) -> WebhookDelivery:
    delivery = found(await WebhookDelivery.get_or_none(id=delivery_id), "webhook delivery")
    if delivery.status is not DeliveryStatus.HELD:
        raise wrong_status("delivery", delivery.status, "Only a held one can be run or discarded.")
    return delivery


async def _keep_if_room(delivery: WebhookDelivery, posting: WebhookRequest) -> None:
    """Make a refused delivery a held one, or add to its error why it is not kept."""
    payload = json.dumps(posting.payload.value, ensure_ascii=False, separators=(",", ":"))
    held = WebhookDelivery.filter(webhook_id=delivery.webhook_id, status=DeliveryStatus.HELD)
    sizes = [len(payload.encode()), *(size for (size,) in await held.values_list("held_bytes"))]
    if len(sizes) > MAX_HELD or sum(sizes) > MAX_HELD_BYTES:
        delivery.error = (
            f"{delivery.error} It is not kept, since a webhook holds {MAX_HELD:,} deliveries and "
            f"{MAX_HELD_BYTES >> 20} MiB at most. Run or discard some, and redeliver this one."
        )
    else:
        delivery.status = DeliveryStatus.HELD
        delivery.held_payload, delivery.held_bytes = payload, sizes[0]


async def _find_original(delivery: WebhookDelivery, *, has_id: bool) -> WebhookDelivery | None:
    """Find the earlier delivery that this one duplicates."""
    earlier = WebhookDelivery.filter(
        webhook_id=delivery.webhook_id,
        key=delivery.key,
        status__in=(DeliveryStatus.DELIVERED, DeliveryStatus.HELD),
    )
    if not has_id:
        earlier = earlier.filter(created_at__gt=datetime.now(UTC) - REPEAT_WINDOW)
    return await earlier.first()


@transactional
async def _record_unauthenticated(delivery: WebhookDelivery) -> None:
    """Record an unauthenticated delivery, and prune the oldest of these."""
    found(
        await Webhook.select_for_update(no_key=True).get_or_none(id=delivery.webhook_id), "webhook"
    )
    await delivery.save()
    kept = WebhookDelivery.filter(
        webhook_id=delivery.webhook_id, key="", status__in=_UNAUTHENTICATED_STATUSES
    )
    for (last,) in (
        await kept.order_by("-id").offset(MAX_UNAUTHENTICATED).limit(1).values_list("id")
    ):
        await kept.filter(id__lte=last).delete()
