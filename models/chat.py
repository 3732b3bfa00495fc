from enum import StrEnum

from tortoise import fields

from models.access import User, Workspace
from models.base import ID_LENGTH, Entity


class TurnStatus(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    COMPLETED = "completed"
    FAILED = "failed"
    CANCELLED = "cancelled"


OPEN_TURN_STATUSES = (TurnStatus.QUEUED, TurnStatus.RUNNING)


class MessageRole(StrEnum):
    USER = "user"
    ASSISTANT = "assistant"
    TOOL = "tool"


class Session(Entity):
    id_prefix = "sess"

    workspace: fields.ForeignKeyRelation[Workspace] = fields.ForeignKeyField(
        "roost.Workspace", related_name=False, db_index=True
    )
    workspace_id: str
    # No foreign key: a session can outlive its instance.
    instance_id = fields.CharField(max_length=ID_LENGTH, db_index=True)
    user: fields.ForeignKeyRelation[User] = fields.ForeignKeyField(
        "roost.User", related_name=False, db_index=True
    )
    user_id: str
    title = fields.TextField(null=True)
    turn_count = fields.IntField(default=0)
    updated_at = fields.DatetimeField(auto_now=True)

    class Meta:
        table = "sessions"


class Turn(Entity):
    id_prefix = "turn"

    session: fields.ForeignKeyRelation[Session] = fields.ForeignKeyField(
        "roost.Session", related_name="turns"
    )
    session_id: str
    instance_id = fields.CharField(max_length=ID_LENGTH)
    number = fields.IntField()
    client_message_id = fields.CharField(max_length=255, null=True)
    prompt = fields.TextField()
    status = fields.CharEnumField(TurnStatus, max_length=32, default=TurnStatus.QUEUED)
    content = fields.TextField(default="")  # written at the end; until then the events hold it
    error = fields.TextField(null=True)
    started_at = fields.DatetimeField(null=True)
    ended_at = fields.DatetimeField(null=True)

    # The turn's events lie in its session's stream, between these positions.
    events_after = fields.BigIntField()
    last_event = fields.BigIntField(null=True)

    cancel_requested = fields.BooleanField(default=False)
    # Tells whether the gateway that answers now is the process that was given the prompt.
    gateway_boot_id = fields.TextField(null=True)
    # Ended without word from the gateway, where the run may go on until it is aborted.
    abandoned = fields.BooleanField(default=False)

    model = fields.TextField(null=True)
    input_tokens = fields.BigIntField(default=0)
    output_tokens = fields.BigIntField(default=0)
    cache_read_tokens = fields.BigIntField(default=0)
    cache_write_tokens = fields.BigIntField(default=0)
    cost_nano_usd = fields.BigIntField(default=0)  # whole numbers sum exactly in every database

    @property
    def is_open(self) -> bool:
        return self.status in OPEN_TURN_STATUSES

    class Meta:
        table = "turns"
        unique_together = (("session", "number"), ("session", "client_message_id"))
        indexes = (("status", "instance_id"), ("abandoned", "instance_id"))


class Message(Entity):
    id_prefix = "msg"

    session: fields.ForeignKeyRelation[Session] = fields.ForeignKeyField(
        "roost.Session", related_name=False
    )
    session_id: str
    turn: fields.ForeignKeyRelation[Turn] = fields.ForeignKeyField(
        "roost.Turn", related_name=False, db_index=True
    )
    turn_id: str
    # By turn, then within it, so that a queued prompt follows the answer that it waited for.
    position = fields.BigIntField()
    role = fields.CharEnumField(MessageRole, max_length=32)
    text = fields.TextField()
    tool_call = fields.TextField(null=True)  # JSON

    class Meta:
        table = "messages"
        unique_together = (("session", "position"),)
