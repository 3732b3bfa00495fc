"""Setting up webhooks."""

import secrets
from dataclasses import dataclass

from models import Webhook, WebhookSource
from services.access.actor import Actor
from services.automation.assignments import (
    assign_work,
    find_for_change,
    hold,
    ownership,
    refuse_if_named_twice,
    usable_instance,
)
from services.automation.templates import check_webhook_template
from services.common.errors import BadInputError
from services.common.field_rules import Values, assign, label, note, present, prose, tags
from services.common.text import trim
from services.events.kinds import WebhookChanged, WebhookDeleted
from services.events.workspace_events import WorkspaceEvents
from services.storage.database import transactional
from services.storage.vault import Vault, mask

MAX_TEMPLATE_BYTES = 64 << 10
SECRET_LENGTHS = range(16, 1025)


@dataclass(frozen=True)
class WebhookWithSecret:
    webhook: Webhook
    secret: str


@dataclass(frozen=True)
class Webhooks:
    workspace_events: WorkspaceEvents
    vault: Vault

    async def create(self, actor: Actor, values: Values) -> WebhookWithSecret:
        instance = await usable_instance(actor, values["instance_id"])
        return await self._create(actor, instance.id, values)

    @transactional
    async def _create(self, actor: Actor, instance_id: str, values: Values) -> WebhookWithSecret:
        owners = await ownership(actor, instance_id, values.get("agent_id"))
        webhook = Webhook(**owners, role="", max_iterations=48, source=values["source"])
        secret = self._set_secret(webhook, values.get("secret"))
        return WebhookWithSecret(await self._change(webhook, values), secret)

    async def update(self, actor: Actor, values: Values) -> Webhook:
        return await self._update(await find_for_change(actor, Webhook, values["id"]), values)

    @transactional
    async def _update(self, seen: Webhook, values: Values) -> Webhook:
        return await self._change(await hold(seen), values)

    async def rotate(self, actor: Actor, webhook_id: str, given: str | None) -> WebhookWithSecret:
        return await self._rotate(await find_for_change(actor, Webhook, webhook_id), given)

    @transactional
    async def _rotate(self, seen: Webhook, given: str | None) -> WebhookWithSecret:
        webhook = await hold(seen)
        secret = self._set_secret(webhook, given)
        return WebhookWithSecret(await self._change(webhook, {}), secret)

    async def delete(self, actor: Actor, webhook_id: str) -> str:
        return await self._delete(await find_for_change(actor, Webhook, webhook_id))

    @transactional
    async def _delete(self, seen: Webhook) -> str:
        webhook = await hold(seen)
        await webhook.delete()
        self.workspace_events.publish_about(webhook, WebhookDeleted, webhook_id=webhook.id)
        return webhook.id

    async def disable(self, webhook: Webhook, reason: str) -> None:
        """With the instance's lock held."""
        if webhook.enabled or webhook.disabled_reason != reason:
            webhook.enabled, webhook.disabled_reason = False, reason
            await self._save(webhook)

    async def _change(self, webhook: Webhook, values: Values) -> Webhook:
        assign(
            webhook,
            values,
            name=label,
            description=note,
            source=present,
            prompt_template=prose(MAX_TEMPLATE_BYTES),
            events=tags,
            enabled=present,
        )
        check_webhook_template(webhook.prompt_template)
        await assign_work(webhook, values)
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
