"""Reads a page of messages as they stood at a position in their session's stream of events."""

from tortoise.queryset import QuerySet

from models import Event, Message
from services.events.kinds import MessageCreated, MessageUpdated
from services.storage.paging import Page, PageRequest, paginate

_RESTORED = ("status", "text", "details", "is_withdrawn")


async def page_of_messages(
    messages: QuerySet[Message], request: PageRequest, as_of: int | None
) -> Page[Message]:
    """Read the rows, and put back those that have changed since, from their earlier events.

    A message that was deleted in that moment is not put back.
    """
    if as_of is None:
        return await paginate(messages, request, key="position")
    page = await paginate(messages.filter(position__lte=as_of), request, key="position")
    if rows := {edge.node.id: edge.node for edge in page.edges}:
        events = Event.filter(stream_id=page.edges[0].node.session_id)
        later = events.filter(position__gt=as_of, kind=MessageUpdated.__name__)
        for id_ in {id_ for (id_,) in await later.values_list("subject_id")} & rows.keys():
            await _restore(rows[id_], events.filter(position__lte=as_of))
    return page


async def _restore(message: Message, earlier: QuerySet[Event]) -> None:
    kinds = (MessageCreated.__name__, MessageUpdated.__name__)
    own = earlier.filter(position__gte=message.position, subject_id=message.id, kind__in=kinds)
    if event := await own.order_by("-position").first():
        snapshot = MessageUpdated.model_validate_json(event.data)
        message.update_from_dict({name: getattr(snapshot, name) for name in _RESTORED})
