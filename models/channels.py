"""Messaging channels, such as Telegram, with their linked users, messages and deliveries."""

from datetime import datetime
from enum import StrEnum

from tortoise import fields

from models.access import User
from models.agents import Agent
from models.base import ID_LENGTH, EncryptedField, Entity, optional_id
from models.fleet import Instance


class ChannelDriver(StrEnum):
    TELEGRAM = "telegram"
    DISCORD = "discord"
    SIGNAL = "signal"


class Channel(Entity):
    id_prefix = "chan"

    workspace_id = fields.CharField(max_length=ID_LENGTH, db_index=True)
    instance: fields.ForeignKeyRelation[Instance] = fields.ForeignKeyField(
        "roost.Instance", related_name=False, db_index=True
    )
    instance_id: str
    name = fields.TextField()
    driver = fields.CharEnumField(ChannelDriver, max_length=32)
    enabled = fields.BooleanField(default=True)
    token: str | None = EncryptedField(null=True)
    masked_token: str | None = fields.TextField(null=True)
    phone_number: str | None = fields.TextField(null=True)
    server_url: str | None = fields.TextField(null=True)
    updated_at = fields.DatetimeField(auto_now=True)

    class Meta:
        table = "channels"


class InChannel(Entity):
    channel: fields.ForeignKeyRelation[Channel] = fields.ForeignKeyField(
        "roost.Channel", related_name=False
    )
    channel_id: str
    remote_id = fields.CharField(max_length=128)

    class Meta:
        abstract = True


class ChannelLink(InChannel):
    id_prefix = "link"

    name: str | None = fields.TextField(null=True)
    agent: fields.ForeignKeyRelation[Agent] = fields.ForeignKeyField(
        "roost.Agent", related_name=False
    )
    agent_id: str
    user: fields.ForeignKeyRelation[User] = fields.ForeignKeyField("roost.User", related_name=False)
    user_id: str
    role = fields.CharField(max_length=63)
    session_id = optional_id(db_index=True)  # its conversation, once there is one

    class Meta:
        table = "channel_links"
        unique_together = (("channel", "remote_id"),)


class ChannelEventStatus(StrEnum):
    ACCEPTED = "accepted"
    REJECTED = "rejected"


class ChannelEvent(InChannel):
    """What was said is in its turn, and goes with that."""

    id_prefix = "inbound"

    message_key = fields.CharField(max_length=64)  # identifies a repeated message
    status = fields.CharEnumField(ChannelEventStatus, max_length=32)
    error: str | None = fields.TextField(null=True)
    turn_id = optional_id()

    class Meta:
        table = "channel_events"
        unique_together = (("channel", "message_key"),)


class ChannelDeliveryStatus(StrEnum):
    PENDING = "pending"
    SENT = "sent"
    FAILED = "failed"


class ChannelDelivery(InChannel):
    id_prefix = "outbound"

    instance_id = fields.CharField(max_length=ID_LENGTH)
    turn_id = optional_id()
    notice: str | None = fields.TextField(null=True)  # Roost's own text, sent after the turn's
    file_id = optional_id()  # a file to send instead of text
    status = fields.CharEnumField(
        ChannelDeliveryStatus, max_length=32, default=ChannelDeliveryStatus.PENDING
    )
    attempts = fields.IntField(default=0)
    parts_sent = fields.IntField(default=0, db_default=0)  # of a text that takes several messages
    error: str | None = fields.TextField(null=True)
    due_at: datetime | None = fields.DatetimeField(null=True, db_index=True)  # while it is pending
    sent_at: datetime | None = fields.DatetimeField(null=True)

    class Meta:
        table = "channel_deliveries"
        indexes = (("channel_id", "id"),)
