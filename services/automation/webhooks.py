"""Webhooks' settings and secrets. Their requests are handled in `deliveries.py`."""

import secrets
from dataclasses import dataclass, field

from models import Webhook, WebhookSource
from services.access.actor import Actor
from services.automation.assignments import (
    AssignmentChanges,
    assign_work,
    find_for_change,
    hold,
    ownership,
    refuse_if_named_twice,
    usable_instance,
)
from services.automation.templates import check_webhook_template
from services.common.changes import UNCHANGED, Change, given_or
from services.common.errors import BadInputError
from services.common.field_rules import label, note, present, prose, tags, updated
from services.common.text import trim
from services.events.kinds import WebhookChanged, WebhookDeleted
from services.events.workspace_events import WorkspaceEvents
from services.storage.database import transactional
from services.storage.vault import Vault, mask

MAX_TEMPLATE_BYTES = 64 << 10
SECRET_LENGTHS = range(16, 1025)


@dataclass(frozen=True, kw_only=True)
class WebhookChanges(AssignmentChanges):
    """The fields of a webhook that a caller may set."""

    name: Change[str] = UNCHANGED
    description: Change[str] = UNCHANGED
    source: Change[WebhookSource] = UNCHANGED
    prompt_template: Change[str] = UNCHANGED
    events: Change[list[str]] = UNCHANGED
    enabled: Change[bool] = UNCHANGED


@dataclass(frozen=True, kw_only=True)
class NewWebhook(WebhookChanges):
    """A webhook to create. Without a secret, a random one is made."""

    instance_id: str
    name: str = field()
    source: WebhookSource = field()
    prompt_template: str = field()
    secret: str | None = field(default=None, repr=False)


@dataclass(frozen=True)
class WebhookWithSecret:
    """A webhook and its plaintext secret, which is returned only on creation and rotation."""

    webhook: Webhook
    secret: str


@dataclass(frozen=True)
class Webhooks:
    """Creates, updates, disables and deletes webhooks, and rotates their secrets."""

    workspace_events: WorkspaceEvents
    vault: Vault

    async def create(self, actor: Actor, new: NewWebhook) -> WebhookWithSecret:
        instance = await usable_instance(actor, new.instance_id)
        return await self._create(actor, instance.id, new)

    @transactional
    async def _create(self, actor: Actor, instance_id: str, new: NewWebhook) -> WebhookWithSecret:
        owners = await ownership(actor, instance_id, given_or(new.agent_id, None))
        webhook = Webhook(**owners, role="", max_iterations=48, source=new.source)
        secret = self._set_secret(webhook, new.secret)
        return WebhookWithSecret(await self._change(webhook, new), secret)

    async def update(self, actor: Actor, webhook_id: str, changes: WebhookChanges) -> Webhook:
        return await self._update(await find_for_change(actor, Webhook, webhook_id), changes)

    @transactional
    async def _update(self, seen: Webhook, changes: WebhookChanges) -> Webhook:
        return await self._change(await hold(seen), changes)

    async def rotate(self, actor: Actor, webhook_id: str, given: str | None) -> WebhookWithSecret:
        return await self._rotate(await find_for_change(actor, Webhook, webhook_id), given)

    @transactional
    async def _rotate(self, seen: Webhook, given: str | None) -> WebhookWithSecret:
        webhook = await hold(seen)
        secret = self._set_secret(webhook, given)
        return WebhookWithSecret(await self._change(webhook, WebhookChanges()), secret)

    async def delete(self, actor: Actor, webhook_id: str) -> str:
        return await self._delete(await find_for_change(actor, Webhook, webhook_id))

    @transactional
    async def _delete(self, seen: Webhook) -> str:
        webhook = await hold(seen)
        await webhook.delete()
        self.workspace_events.publish_about(webhook, WebhookDeleted, webhook_id=webhook.id)
        return webhook.id

    async def disable(self, webhook: Webhook, reason: str) -> None:
        """Disable a webhook and record why. The caller holds the instance's lock."""
        if webhook.enabled or webhook.disabled_reason != reason:
            webhook.enabled, webhook.disabled_reason = False, reason
            await self._save(webhook)

    async def _change(self, webhook: Webhook, changes: WebhookChanges) -> Webhook:
        webhook.name = updated(webhook.name, changes.name, label, "name")
        webhook.description = updated(webhook.description, changes.description, note, "description")
        webhook.source = updated(webhook.source, changes.source, present, "source")
        webhook.prompt_template = updated(
            webhook.prompt_template,
            changes.prompt_template,
            prose(MAX_TEMPLATE_BYTES),
            "promptTemplate",
        )
        webhook.events = updated(webhook.events, changes.events, tags, "events")
        webhook.enabled = updated(webhook.enabled, changes.enabled, present, "enabled")
        check_webhook_template(webhook.prompt_template)
        await assign_work(webhook, changes, enables=changes.enabled is True)
        await refuse_if_named_twice(webhook, webhook.name, "webhooks")
        if webhook.enabled:
            webhook.disabled_reason = None
        return await self._save(webhook)

    async def _save(self, webhook: Webhook) -> Webhook:
        await webhook.save()
        self.workspace_events.publish_about(webhook, WebhookChanged, webhook_id=webhook.id)
        return webhook

    def _set_secret(self, webhook: Webhook, given: str | None) -> str:
        if given is None and webhook.source is WebhookSource.SLACK:
            raise BadInputError("Pass your Slack app's signing secret as `secret`.", field="secret")
        secret = secrets.token_hex(32) if given is None else trim(given)
        if len(secret) not in SECRET_LENGTHS:
            raise BadInputError(
                f"`secret` needs {SECRET_LENGTHS[0]} to {SECRET_LENGTHS[-1]:,} characters.",
                field="secret",
            )
        webhook.secret, webhook.masked_secret = self.vault.encrypt(secret), mask(secret)
        return secret
