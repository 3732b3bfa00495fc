"""Turns, messages, sub-agent runs and command approvals."""

from enum import StrEnum

from tortoise import fields

from models.agents import DEFAULT_ROLE, AgentStatus
from models.base import ID_LENGTH, Entity, optional_enum
from models.sessions import Session


class TurnStatus(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    COMPLETED = "completed"
    FAILED = "failed"
    CANCELLED = "cancelled"


OPEN_TURN_STATUSES = (TurnStatus.QUEUED, TurnStatus.RUNNING)


class TurnOrigin(StrEnum):
    USER = "user"
    AGENT = "agent"
    CHANNEL = "channel"


class StopReason(StrEnum):
    FINISHED = "finished"
    LENGTH = "length"
    SILENCE = "silence"
    YIELDED = "yielded"
    CANCELLED = "cancelled"
    ERROR = "error"


class TurnErrorCode(StrEnum):
    CONTEXT_OVERFLOW = "context_overflow"
    PROVIDER_REFUSED = "provider_refused"
    PROVIDER_RATE_LIMITED = "provider_rate_limited"
    PROVIDER_UNREACHABLE = "provider_unreachable"
    NO_ANSWER = "no_answer"
    AGENT_GONE = "agent_gone"
    AGENT_ERROR = "agent_error"
    NOT_RUN = "not_run"
    LIMIT = "limit"
    QUOTA = "quota"


class WorkStatus(StrEnum):
    RUNNING = "running"
    COMPLETED = "completed"
    FAILED = "failed"
    CANCELLED = "cancelled"


class MessageRole(StrEnum):
    USER = "user"
    ASSISTANT = "assistant"
    TOOL = "tool"
    SYSTEM = "system"


class MessageKind(StrEnum):
    TEXT = "text"
    TOOL_STATUS = "tool_status"
    ACTION_CARD = "action_card"
    DELEGATION = "delegation"
    ARTIFACT = "artifact"
    SYSTEM = "system"


# The kinds of message addressed to the user, as opposed to the steps of an agent's work.
SPOKEN_KINDS = (MessageKind.TEXT, MessageKind.SYSTEM, MessageKind.ACTION_CARD, MessageKind.ARTIFACT)


class MessageStatus(StrEnum):
    PENDING = "pending"
    DELIVERED = "delivered"
    INCOMPLETE = "incomplete"
    FAILED = "failed"


class Metered(Entity):
    """Work that called a model."""

    model: str | None = fields.TextField(null=True)
    model_calls = fields.IntField(default=0)
    input_tokens = fields.BigIntField(default=0)
    output_tokens = fields.BigIntField(default=0)
    cache_read_tokens = fields.BigIntField(default=0)
    cache_write_tokens = fields.BigIntField(default=0)
    cost_nano_usd = fields.BigIntField(default=0)  # whole numbers sum exactly in every database
    estimated_calls = fields.IntField(default=0, db_default=0)
    unpriced_calls = fields.IntField(default=0, db_default=0)
    context_tokens = fields.BigIntField(default=0)  # in the last call
    context_window = fields.BigIntField(default=0)

    class Meta:
        abstract = True


class Turn(Metered):
    id_prefix = "turn"

    session: fields.ForeignKeyRelation[Session] = fields.ForeignKeyField(
        "roost.Session", related_name="turns"
    )
    session_id: str
    instance_id = fields.CharField(max_length=ID_LENGTH)
    number = fields.IntField()
    origin = fields.CharEnumField(TurnOrigin, max_length=32, default=TurnOrigin.USER)
    client_message_id = fields.CharField(max_length=255, null=True)
    prompt = fields.TextField()
    role = fields.CharField(max_length=63, default=DEFAULT_ROLE)
    status = fields.CharEnumField(TurnStatus, max_length=32, default=TurnStatus.QUEUED)
    content = fields.TextField(default="")  # of finished runs; the rest is in the events
    error: str | None = fields.TextField(null=True)
    error_code = optional_enum(TurnErrorCode)
    stop_reason = optional_enum(StopReason)
    tools_used = fields.TextField(default="[]")  # JSON
    files_edited = fields.TextField(default="[]")  # JSON
    started_at = fields.DatetimeField(null=True)
    ended_at = fields.DatetimeField(null=True)
    max_iterations = fields.IntField(null=True)
    limits = fields.TextField(default="", db_default="")  # JSON: its own limits on spending
    # Whether its usage comes from the model gateway, and not from what its agent reports.
    uses_model_gateway = fields.BooleanField(default=False, db_default=False)
    handle = fields.CharField(max_length=64)  # its agent passes this to Roost's tools
    cancel_requested = fields.BooleanField(default=False)
    span = fields.TextField(default="", db_default="")  # JSON: its place in a trace, if it has one

    # The turn's events lie in its session's stream, between these positions.
    events_after = fields.BigIntField()
    last_event = fields.BigIntField(null=True)

    # A turn is one run of an agent, or in a group several in a row. These are about the latest.
    run_id = fields.CharField(max_length=255, default="", db_index=True)
    run_key = fields.CharField(max_length=128, default="")
    run_events_after = fields.BigIntField(default=0)
    agent_id = fields.CharField(max_length=ID_LENGTH, null=True, db_index=True)
    activity = fields.CharEnumField(AgentStatus, max_length=32, default=AgentStatus.IDLE)
    route = fields.TextField(default="")  # JSON: the agents that have yet to answer
    # Identifies the gateway process that got the prompt, so that a restart can be detected.
    gateway_boot_id = fields.TextField(default="")
    awaits_restart = fields.BooleanField(default=False)  # that process cannot start the run

    @property
    def is_open(self) -> bool:
        return self.status in OPEN_TURN_STATUSES

    @property
    def is_waiting(self) -> bool:
        """Whether it is open, and no agent has it."""
        return self.status is TurnStatus.QUEUED or (self.is_open and self.awaits_restart)

    class Meta:
        table = "turns"
        unique_together = (("session", "number"), ("session", "client_message_id"))
        indexes = (("status", "instance_id"),)


class Message(Entity):
    id_prefix = "msg"

    session: fields.ForeignKeyRelation[Session] = fields.ForeignKeyField(
        "roost.Session", related_name=False
    )
    session_id: str
    turn: fields.ForeignKeyNullableRelation[Turn] = fields.ForeignKeyField(
        "roost.Turn", related_name="messages", db_index=True, null=True
    )
    turn_id: str | None
    agent_id = fields.CharField(max_length=ID_LENGTH, null=True, db_index=True)
    position = fields.BigIntField()  # the position of the event that created it
    role = fields.CharEnumField(MessageRole, max_length=32)
    kind = fields.CharEnumField(MessageKind, max_length=32, default=MessageKind.TEXT)
    status = fields.CharEnumField(MessageStatus, max_length=32, default=MessageStatus.DELIVERED)
    text = fields.TextField(default="")
    details = fields.TextField(default="{}")  # JSON: the rest of its content, by kind
    is_withdrawn = fields.BooleanField(default=False, db_default=False)
    updated_at = fields.DatetimeField(auto_now=True)

    class Meta:
        table = "messages"
        unique_together = (("session", "position"),)


class ChildRun(Metered):
    """The run of a sub-agent, which may outlast the turn that started it."""

    id_prefix = "child"

    turn: fields.ForeignKeyRelation[Turn] = fields.ForeignKeyField(
        "roost.Turn", related_name=False, db_index=True
    )
    turn_id: str
    session_id = fields.CharField(max_length=ID_LENGTH, db_index=True)
    instance_id = fields.CharField(max_length=ID_LENGTH)
    agent_id = fields.CharField(max_length=ID_LENGTH, null=True)  # the delegating agent
    message_id = fields.CharField(max_length=ID_LENGTH)
    run_id = fields.CharField(max_length=255)
    run_key = fields.CharField(max_length=255, db_index=True)
    gateway_boot_id = fields.TextField()
    label: str | None = fields.TextField(null=True)
    prompt = fields.TextField()
    status = fields.CharEnumField(WorkStatus, max_length=32, default=WorkStatus.RUNNING)
    result = fields.TextField(default="")
    error: str | None = fields.TextField(null=True)
    ended_at = fields.DatetimeField(null=True)
    cancel_requested = fields.BooleanField(default=False, db_default=False)
    # True until the run that reports the result to the parent is recorded, or is known not to come.
    awaits_report = fields.BooleanField(default=False, db_default=False)

    class Meta:
        table = "child_runs"
        indexes = (("status", "instance_id"), ("awaits_report", "instance_id"))


class Approval(Entity):
    """A command that an agent waits to be allowed. The row goes when it stops waiting."""

    id_prefix = "ask"

    message: fields.OneToOneRelation[Message] = fields.OneToOneField(
        "roost.Message", related_name="approval"
    )
    message_id: str
    instance_id = fields.CharField(max_length=ID_LENGTH, db_index=True)
    gateway_id = fields.CharField(max_length=255)
    run_id = fields.CharField(max_length=255)

    class Meta:
        table = "approvals"
