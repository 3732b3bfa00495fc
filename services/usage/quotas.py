"""Quotas: limits for a month and for each turn, on a workspace, an instance or a user."""

from dataclasses import dataclass
from decimal import Decimal

from models import Membership, Quota, User
from services.access.actor import Actor
from services.access.rows import find
from services.common.changes import UNCHANGED, Change
from services.common.errors import BadInputError
from services.common.field_rules import between, updated
from services.events.kinds import QuotaChanged, QuotaDeleted
from services.events.workspace_events import WorkspaceEvents
from services.storage.database import transactional
from services.usage.meter import Meter
from services.usage.turn_limits import MAX_TOKENS, MAX_USD, TurnLimits, stored_limits


@dataclass(frozen=True, kw_only=True)
class QuotaChanges:
    """A quota's scope, which identifies it, and the limits to set on it."""

    workspace_id: str | None = None
    instance_id: str | None = None
    user_id: str | None = None
    monthly_tokens: Change[int] = UNCHANGED
    monthly_cost_usd: Change[Decimal] = UNCHANGED
    turn_limits: Change[TurnLimits] = UNCHANGED
    warn_at_percent: Change[int] = UNCHANGED


@dataclass(frozen=True)
class Quotas:
    """Sets and deletes quotas. Only an administrator may change one that an administrator set."""

    meter: Meter
    workspace_events: WorkspaceEvents

    @transactional
    async def set(self, actor: Actor, changes: QuotaChanges) -> Quota:
        ids = await _scope(actor, changes)
        scope = " ".join(id_ or "" for id_ in ids.values())
        await Quota.bulk_create([Quota(scope=scope, **ids)], ignore_conflicts=True)
        quota = await Quota.select_for_update().get(scope=scope)
        _require_right(actor, quota)
        quota.monthly_tokens = updated(
            quota.monthly_tokens, changes.monthly_tokens, _tokens, "monthlyTokens"
        )
        quota.warn_at_percent = updated(
            quota.warn_at_percent, changes.warn_at_percent, between(1, 100), "warnAtPercent"
        )
        if changes.monthly_cost_usd is not UNCHANGED:
            quota.monthly_nano_usd = _nano_usd(changes.monthly_cost_usd)
        quota.turn_limits = updated(
            quota.turn_limits, changes.turn_limits, stored_limits, "turnLimits"
        )
        if (quota.monthly_tokens, quota.monthly_nano_usd, quota.turn_limits) == (None, None, ""):
            raise BadInputError(
                "Give `monthlyTokens`, `monthlyCostUsd` or `turnLimits`. To lift them all, use "
                "`deleteQuota`.",
                field="monthlyTokens",
            )
        quota.is_locked = actor.user.is_admin
        await quota.save()
        for workspace_id in await _workspaces_to_notify(quota):
            changed = QuotaChanged(quota_id=quota.id, user_id=quota.user_id)
            self.workspace_events.publish(workspace_id, quota.instance_id, changed)
            await self.meter.announce(quota, workspace_id)
        return quota

    @transactional
    async def delete(self, actor: Actor, quota_id: str) -> str:
        quota = await find(actor, Quota, quota_id)
        _require_right(actor, quota)
        await quota.delete()
        for workspace_id in await _workspaces_to_notify(quota):
            deleted = QuotaDeleted(quota_id=quota.id, user_id=quota.user_id)
            self.workspace_events.publish(workspace_id, quota.instance_id, deleted)
        return quota.id


async def _scope(actor: Actor, changes: QuotaChanges) -> dict[str, str | None]:
    workspace_id, instance_id, user_id = changes.workspace_id, changes.instance_id, changes.user_id
    if instance_id:
        instance = await actor.managed_instance(instance_id, "set a quota", "instanceId")
        if workspace_id not in (None, instance.workspace_id):
            raise BadInputError("The instance is in another workspace.", field="workspaceId")
        workspace_id, instance_id = instance.workspace_id, instance.id
    elif workspace_id or not (user_id and actor.user.is_admin):
        workspace_id = (await actor.managed_workspace(workspace_id, "set a quota")).id
    if user_id:
        user_id = (await find(actor, User, user_id, "userId")).id
    ids = {"workspace_id": workspace_id, "instance_id": instance_id, "user_id": user_id}
    return {name: id_ or None for name, id_ in ids.items()}


def _require_right(actor: Actor, quota: Quota) -> None:
    if quota.is_locked:
        actor.require_admin("change a quota that an administrator set")
    actor.require_manager(quota.workspace_id or "", "change a quota")


async def _workspaces_to_notify(quota: Quota) -> list[str]:
    """Return the ids of the workspaces that receive a quota's events."""
    if quota.workspace_id:
        return [quota.workspace_id]
    memberships = Membership.filter(user_id=quota.user_id).order_by("workspace_id")
    return [id_ for (id_,) in await memberships.values_list("workspace_id")]


def _tokens(count: int | None, field: str) -> int | None:
    return None if count is None else between(0, MAX_TOKENS)(count, field)


def _nano_usd(amount: Decimal | None) -> int | None:
    if amount is not None and not 0 <= amount <= MAX_USD:
        raise BadInputError(
            f"`monthlyCostUsd` must be from 0 to {MAX_USD:,}.", field="monthlyCostUsd"
        )
    return None if amount is None else round(amount.scaleb(9))
