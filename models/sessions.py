"""Sessions, their member agents, read marks and the search terms of their messages."""

from enum import StrEnum
from typing import TYPE_CHECKING

from tortoise import fields
from tortoise.models import Model

from models.access import User, Workspace
from models.agents import DEFAULT_ROLE
from models.base import ID_LENGTH, Entity, optional_id

if TYPE_CHECKING:
    from models.chat import Message


DEFAULT_MAX_ROUNDS = 3


class SessionStatus(StrEnum):
    ACTIVE = "active"
    CLOSED = "closed"
    ARCHIVED = "archived"


class Session(Entity):
    id_prefix = "sess"

    workspace: fields.ForeignKeyRelation[Workspace] = fields.ForeignKeyField(
        "roost.Workspace", related_name=False, db_index=True
    )
    workspace_id: str
    # No foreign keys: a session can outlive its instance and its agent.
    instance_id = fields.CharField(max_length=ID_LENGTH, db_index=True)
    agent_id = fields.CharField(max_length=ID_LENGTH, null=True)  # none for a group
    user: fields.ForeignKeyRelation[User] = fields.ForeignKeyField(
        "roost.User", related_name=False, db_index=True
    )
    user_id: str
    title: str | None = fields.TextField(null=True)
    role = fields.CharField(max_length=63, default=DEFAULT_ROLE)
    max_rounds = fields.IntField(default=DEFAULT_MAX_ROUNDS)
    status = fields.CharEnumField(SessionStatus, max_length=32, default=SessionStatus.ACTIVE)
    # A key for its set of agents, set while this is the user's one active session with them.
    scope = fields.CharField(max_length=64, null=True)
    is_hidden = fields.BooleanField(default=False)  # true for a task's session
    project_id = optional_id(db_index=True)
    channel_id = optional_id(db_index=True)
    turn_count = fields.IntField(default=0)
    updated_at = fields.DatetimeField(auto_now=True)

    @property
    def is_group(self) -> bool:
        return self.agent_id is None

    class Meta:
        table = "sessions"
        unique_together = (("user", "scope"),)
        indexes = (("updated_at", "id"),)


class SessionMember(Model):
    """An agent in a session. Every session has at least one."""

    id = fields.BigIntField(primary_key=True)
    session: fields.ForeignKeyRelation[Session] = fields.ForeignKeyField(
        "roost.Session", related_name="members"
    )
    session_id: str
    agent_id = fields.CharField(max_length=ID_LENGTH, db_index=True)
    gateway_key = fields.CharField(max_length=128, db_index=True)  # its session key in OpenClaw
    position = fields.IntField()
    # In a group: the number of the last turn in which the agent spoke.
    heard_through = fields.BigIntField(default=0)

    class Meta:
        table = "session_members"
        unique_together = (("session", "agent_id"),)


class ReadMark(Model):
    """How far a user has read in a session."""

    id = fields.BigIntField(primary_key=True)
    session: fields.ForeignKeyRelation[Session] = fields.ForeignKeyField(
        "roost.Session", related_name=False
    )
    user: fields.ForeignKeyRelation[User] = fields.ForeignKeyField(
        "roost.User", related_name=False, db_index=True
    )
    position = fields.BigIntField()

    class Meta:
        table = "read_marks"
        unique_together = (("session", "user"),)


class MessageTerms(Model):
    """What a message can be found by.

    The second migration puts the database's own index over `terms`. On SQLite that takes
    triggers.
    """

    id = fields.BigIntField(primary_key=True)
    message: "fields.OneToOneRelation[Message]" = fields.OneToOneField(
        "roost.Message", related_name=False
    )
    message_id: str
    terms = fields.TextField()  # separated by spaces
    unspaced = fields.TextField()  # its passages in scripts that put no spaces between words

    class Meta:
        table = "message_terms"
