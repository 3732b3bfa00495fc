"""The event log's streams and events."""

from tortoise import fields
from tortoise.models import Model

from models.base import ID_LENGTH


class EventStream(Model):
    """Numbers one stream's events. Its row lock makes them commit in that order."""

    id = fields.CharField(max_length=ID_LENGTH, primary_key=True)
    head = fields.BigIntField(default=0)

    class Meta:
        table = "event_streams"


class Event(Model):
    id = fields.BigIntField(primary_key=True)
    stream: fields.ForeignKeyRelation[EventStream] = fields.ForeignKeyField(
        "roost.EventStream", related_name=False
    )
    stream_id: str
    position = fields.BigIntField()
    at = fields.DatetimeField(db_index=True)
    kind = fields.CharField(max_length=64)
    # The turn, instance, user or token that the event is about.
    subject_id = fields.CharField(max_length=ID_LENGTH)
    data = fields.TextField()  # JSON, as text because jsonb reorders keys

    class Meta:
        table = "events"
        unique_together = (("stream", "position"),)
