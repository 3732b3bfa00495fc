"""Terminals, with their pending input and their scrollback."""

from datetime import datetime
from enum import StrEnum

from tortoise import fields
from tortoise.models import Model

from models.access import User
from models.base import ID_LENGTH, EncryptedField, Entity
from models.fleet import Instance


class TerminalStatus(StrEnum):
    OPENING = "opening"
    OPEN = "open"
    CLOSED = "closed"


class Terminal(Entity):
    id_prefix = "term"

    workspace_id = fields.CharField(max_length=ID_LENGTH)
    instance: fields.ForeignKeyRelation[Instance] = fields.ForeignKeyField(
        "roost.Instance", related_name=False, db_index=True
    )
    instance_id: str
    user: fields.ForeignKeyRelation[User] = fields.ForeignKeyField("roost.User", related_name=False)
    user_id: str
    status = fields.CharEnumField(TerminalStatus, max_length=32, default=TerminalStatus.OPENING)
    columns = fields.IntField()
    rows = fields.IntField()
    exit_code: int | None = fields.IntField(null=True)
    close_reason: str | None = fields.TextField(null=True)
    closed_at: datetime | None = fields.DatetimeField(null=True, db_index=True)

    class Meta:
        table = "terminals"


class TerminalInput(Model):
    """Keys on their way to the instance's owner. They may be a password."""

    id = fields.BigIntField(primary_key=True)
    terminal: fields.ForeignKeyRelation[Terminal] = fields.ForeignKeyField(
        "roost.Terminal", related_name=False, db_index=True
    )
    data = EncryptedField()  # Base64

    class Meta:
        table = "terminal_input"


class TerminalChunk(Model):
    """Scrollback. It is not in the event log, since it can show any of the instance's secrets."""

    id = fields.BigIntField(primary_key=True)
    terminal: fields.ForeignKeyRelation[Terminal] = fields.ForeignKeyField(
        "roost.Terminal", related_name=False
    )
    start = fields.BigIntField()
    position = fields.BigIntField()  # where it ends, in characters
    text = EncryptedField()  # empty only in the final chunk

    class Meta:
        table = "terminal_chunks"
        unique_together = (("terminal", "position"),)
