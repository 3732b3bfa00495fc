"""Lists the action cards that wait for a user's answer, across sessions."""

from tortoise.expressions import Subquery

from models import (
    OPEN_TURN_STATUSES,
    Approval,
    Instance,
    Message,
    MessageKind,
    MessageStatus,
    SessionStatus,
    Turn,
)
from services.access.actor import Actor
from services.access.allowed_addresses import allows_source
from services.access.rows import conditions_for
from services.storage.paging import Page, PageRequest, paginate


async def open_cards(actor: Actor, page: PageRequest, **of_session: str | None) -> Page[Message]:
    """The cards to which the actor may give at least one answer, oldest first."""
    wanted = await conditions_for(actor, **of_session)
    cards = actor.messages().filter(
        id__in=await _waiting_ids(),
        status=MessageStatus.PENDING,
        session__status=SessionStatus.ACTIVE,
        session__instance_id__not_in=await _out_of_reach(actor),
        **{f"session__{column}": value for column, value in wanted.items()},
    )
    return await paginate(cards, page)


async def _waiting_ids() -> list[str]:
    """Find cards by their open turns and by their approvals, since messages are too many to scan.

    Only a sub-agent's approval can outlast its turn.
    """
    in_open_turns = Message.filter(
        turn_id__in=Subquery(Turn.filter(status__in=OPEN_TURN_STATUSES).values("id")),
        kind=MessageKind.ACTION_CARD,
        status=MessageStatus.PENDING,
    )
    rows = (*await in_open_turns.values_list("id"), *await Approval.all().values_list("message_id"))
    return list({id_ for (id_,) in rows})


async def _out_of_reach(actor: Actor) -> list[str]:
    limited: list[Instance] = (
        await actor.instances().exclude(allowed_source_ips="").only("id", "allowed_source_ips")
    )
    return [instance.id for instance in limited if not allows_source(actor, instance)]
