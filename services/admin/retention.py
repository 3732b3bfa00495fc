"""Deletes expired tokens, terminals, deliveries, calls and events. Conversations are kept."""

from datetime import UTC, datetime, timedelta

from tortoise.expressions import F, Q
from tortoise.functions import Max, Min

from models import (
    OPEN_TURN_STATUSES,
    ChannelDelivery,
    ChannelEvent,
    DeliveryStatus,
    Event,
    ModelCall,
    OauthAttempt,
    Terminal,
    Token,
    TokenKind,
    Turn,
    WebhookDelivery,
)
from models.base import first_id_at
from services.access.tokens import SINGLE_USE_KINDS
from services.common.limits import Limits

CLOSED_TERMINALS_KEPT = timedelta(hours=1)
HELD_DELIVERIES_KEPT = timedelta(days=60)  # at least, so that they outlast a monthly quota
DELETED_AT_ONCE = 2000  # rows per statement, so that none blocks the others for long


async def enforce_retention(limits: Limits) -> None:
    now = datetime.now(UTC)
    expired = Token.filter(kind__in=(TokenKind.SIGN_IN, *SINGLE_USE_KINDS), expires_at__lt=now)
    await expired.delete()
    await OauthAttempt.filter(expires_at__lt=now).delete()
    await Terminal.filter(closed_at__lt=now - CLOSED_TERMINALS_KEPT).delete()
    cutoff = now - timedelta(days=limits.event_retention_days)
    is_done = ~Q(status=DeliveryStatus.HELD) | Q(created_at__lt=now - HELD_DELIVERIES_KEPT)
    await WebhookDelivery.filter(is_done, created_at__lt=cutoff).delete()
    for model in (ChannelEvent, ChannelDelivery):
        await model.filter(created_at__lt=cutoff).delete()
    await _prune_events(cutoff)
    await _prune_calls(now - timedelta(days=limits.model_call_retention_days))


async def _prune_calls(cutoff: datetime) -> None:
    """Delete old model calls. Their daily totals stay."""
    old = ModelCall.filter(id__lt=first_id_at(ModelCall.id_prefix, cutoff)).limit(DELETED_AT_ONCE)
    while ids := [id_ for (id_,) in await old.values_list("id")]:
        await ModelCall.filter(id__in=ids).delete()


async def _prune_events(cutoff: datetime) -> None:
    """Delete old events from the start of each stream.

    The last one stays, so that a reader can detect the gap.
    """
    spans = (
        await Event.filter(at__lt=cutoff, stream__head__gt=F("position"))
        .annotate(oldest=Min("position"), newest=Max("position"))
        .group_by("stream_id")
        .values_list("stream_id", "oldest", "newest")
    )
    for stream_id, oldest, newest in spans:
        # Keep the events of open turns, which are rebuilt from them.
        open_turns = Turn.filter(session_id=stream_id, status__in=OPEN_TURN_STATUSES)
        last = min([newest, *(start for (start,) in await open_turns.values_list("events_after"))])
        for first in range(oldest, last + 1, DELETED_AT_ONCE):
            end = min(first + DELETED_AT_ONCE - 1, last)
            await Event.filter(stream_id=stream_id, position__lte=end).delete()
