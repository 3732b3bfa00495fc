"""Unattended work: tasks, schedules, webhooks and evaluations.

A reference is a plain id, not a foreign key, where either row can outlive the other.
"""

from datetime import datetime
from enum import StrEnum

from tortoise import fields

from models.base import ID_LENGTH, EncryptedField, Entity, optional_id
from models.sessions import Session


class Owned(Entity):
    """Is seen as a session is, and runs with its creator's access."""

    workspace_id = fields.CharField(max_length=ID_LENGTH, db_index=True)
    instance_id = fields.CharField(max_length=ID_LENGTH, db_index=True)
    agent_id = fields.CharField(max_length=ID_LENGTH)
    user_id = fields.CharField(max_length=ID_LENGTH)

    class Meta:
        abstract = True


class Assignment(Owned):
    """How a task is run, or the tasks that something makes."""

    role = fields.CharField(max_length=63)
    max_iterations = fields.IntField(default=25)
    limits = fields.TextField(default="", db_default="")  # JSON: its own limits on spending
    timeout_seconds = fields.IntField(default=3600)
    depth = fields.IntField(default=0)  # the length of the chain of agents that asked for it

    class Meta:
        abstract = True


class TaskStatus(StrEnum):
    PENDING = "pending"
    RUNNING = "running"
    CANCELLING = "cancelling"
    COMPLETED = "completed"
    FAILED = "failed"
    CANCELLED = "cancelled"


ACTIVE_TASK_STATUSES = (TaskStatus.RUNNING, TaskStatus.CANCELLING)
OPEN_TASK_STATUSES = (TaskStatus.PENDING, *ACTIVE_TASK_STATUSES)


class TaskOrigin(StrEnum):
    USER = "user"
    AGENT = "agent"
    SCHEDULE = "schedule"
    WEBHOOK = "webhook"
    LOOP = "loop"
    ISSUE = "issue"
    EVALUATION = "evaluation"


class Task(Assignment):
    id_prefix = "task"

    session: fields.OneToOneRelation[Session] = fields.OneToOneField(
        "roost.Session", related_name=False
    )
    session_id: str
    title = fields.TextField()
    prompt = fields.TextField()
    origin = fields.CharEnumField(TaskOrigin, max_length=32, default=TaskOrigin.USER)
    origin_id = optional_id(db_index=True)
    parent_session_id = optional_id(db_index=True)
    project_id = optional_id()
    sprint_id = optional_id()

    status = fields.CharEnumField(TaskStatus, max_length=32, default=TaskStatus.PENDING)
    result: str | None = fields.TextField(null=True)
    error: str | None = fields.TextField(null=True)
    started_at = fields.DatetimeField(null=True)
    ended_at: datetime | None = fields.DatetimeField(null=True, db_index=True)
    last_event = fields.BigIntField(null=True)
    is_settled = fields.BooleanField(default=False)  # whether its origin has handled its end
    reported_in = optional_id()  # the turn that reported it to the parent session's agent
    parent_span = fields.TextField(default="", db_default="")  # JSON: of the request that made it

    @property
    def is_open(self) -> bool:
        return self.status in OPEN_TASK_STATUSES

    class Meta:
        table = "tasks"
        indexes = (("is_settled", "instance_id"),)


class ScheduleSource(StrEnum):
    API = "api"
    AGENT = "agent"
    FILE = "file"


class Schedule(Assignment):
    id_prefix = "sched"

    name = fields.TextField()
    description: str | None = fields.TextField(null=True)
    cron = fields.TextField()
    timezone = fields.TextField(default="UTC")
    prompt = fields.TextField()
    max_failures = fields.IntField(default=3)
    source = fields.CharEnumField(ScheduleSource, max_length=32, default=ScheduleSource.API)
    source_path = fields.CharField(max_length=255, null=True, unique=True)
    source_digest = fields.TextField(default="")

    enabled = fields.BooleanField(default=True)
    disabled_reason: str | None = fields.TextField(null=True)
    next_run_at: datetime | None = fields.DatetimeField(
        null=True, db_index=True
    )  # none while it is disabled
    last_run_at = fields.DatetimeField(null=True)
    last_task_id = optional_id()
    run_count = fields.IntField(default=0)
    skipped_count = fields.IntField(default=0)
    failure_count = fields.IntField(default=0)

    class Meta:
        table = "schedules"


class WebhookSource(StrEnum):
    GENERIC = "generic"
    GITHUB = "github"
    SLACK = "slack"


class Webhook(Assignment):
    id_prefix = "hook"

    name = fields.TextField()
    description: str | None = fields.TextField(null=True)
    source = fields.CharEnumField(WebhookSource, max_length=32, default=WebhookSource.GENERIC)
    secret = EncryptedField()
    masked_secret = fields.TextField()
    prompt_template = fields.TextField()
    events = fields.TextField(default="[]")  # JSON
    enabled = fields.BooleanField(default=True)
    disabled_reason: str | None = fields.TextField(null=True)
    trigger_count = fields.IntField(default=0)

    class Meta:
        table = "webhooks"


class DeliveryStatus(StrEnum):
    DELIVERED = "delivered"
    TEST_DELIVERED = "test_delivered"
    DUPLICATE = "duplicate"
    FILTERED = "filtered"
    HANDSHAKE = "handshake"
    REJECTED_DISABLED = "rejected_disabled"
    REJECTED_SIGNATURE = "rejected_signature"
    REJECTED_EMPTY = "rejected_empty"
    REJECTED_TOO_LARGE = "rejected_too_large"
    REJECTED_NO_TASK = "rejected_no_task"
    HELD = "held"
    DISCARDED = "discarded"


class WebhookDelivery(Entity):
    id_prefix = "dlv"

    webhook: fields.ForeignKeyRelation[Webhook] = fields.ForeignKeyField(
        "roost.Webhook", related_name=False
    )
    webhook_id: str
    status = fields.CharEnumField(DeliveryStatus, max_length=32)
    event_type: str | None = fields.TextField(null=True)
    payload_summary: str | None = fields.TextField(null=True)
    error: str | None = fields.TextField(null=True)
    source_ip = fields.TextField()
    key = fields.CharField(max_length=64, default="")  # identifies a redelivery
    task_id = optional_id()
    held_payload: str | None = fields.TextField(null=True)  # JSON, until it is run or discarded
    held_bytes = fields.IntField(default=0, db_default=0)

    class Meta:
        table = "webhook_deliveries"
        indexes = (("webhook_id", "key"), ("webhook_id", "id"), ("created_at",))


class EvaluationStatus(StrEnum):
    PENDING = "pending"
    COMPLETED = "completed"
    FAILED = "failed"


class Evaluation(Owned):
    id_prefix = "eval"

    session: fields.ForeignKeyRelation[Session] = fields.ForeignKeyField(
        "roost.Session", related_name=False, db_index=True
    )
    session_id: str
    task_id = optional_id()  # the task that does the review
    status = fields.CharEnumField(EvaluationStatus, max_length=32, default=EvaluationStatus.PENDING)
    score = fields.IntField(null=True)
    summary: str | None = fields.TextField(null=True)
    strengths = fields.TextField(default="[]")  # JSON
    weaknesses = fields.TextField(default="[]")  # JSON
    error: str | None = fields.TextField(null=True)

    class Meta:
        table = "evaluations"
