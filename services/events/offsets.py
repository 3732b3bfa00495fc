"""Works out the offsets of text deltas that were stored without one, as format 1 did."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from models import Event
from services.common.text import utf16_length
from services.events.kinds import TextDelta

if TYPE_CHECKING:
    from services.events.log import StoredEvent


async def add_missing_offsets(events: "Sequence[StoredEvent]") -> None:
    """`events` are in order, and lack no delta of a message between two that they have."""
    lengths: dict[str, int] = {}
    for event in events:
        if type(delta := event.payload) is TextDelta and delta.offset is None:
            if (offset := lengths.get(delta.message_id)) is None:
                offset = await _length_before(event, delta.message_id)
            event.payload = delta.model_copy(update={"offset": offset})
            added = delta.text if offset else delta.text.lstrip()
            lengths[delta.message_id] = offset + utf16_length(added)


async def _length_before(event: "StoredEvent", message_id: str) -> int:
    earlier = Event.filter(
        stream_id=event.stream_id,
        position__lt=event.position,
        subject_id=event.subject_id,
        kind=TextDelta.__name__,
    )
    rows = await earlier.order_by("position").values_list("data")
    deltas = (TextDelta.model_validate_json(data) for (data,) in rows)
    return utf16_length("".join(d.text for d in deltas if d.message_id == message_id).lstrip())
