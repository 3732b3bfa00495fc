"""Model calls, their daily totals, prices and quotas."""

from enum import StrEnum

from tortoise import fields
from tortoise.models import Model

from models.access import Workspace
from models.base import ID_LENGTH, Entity, optional_id
from models.fleet import ModelApi


class ModelCallOutcome(StrEnum):
    RUNNING = "running"
    COMPLETED = "completed"
    FAILED = "failed"
    CANCELLED = "cancelled"
    INTERRUPTED = "interrupted"


class ModelCall(Entity):
    """One request through the model gateway. It has no foreign keys, and outlives its turn."""

    id_prefix = "call"

    workspace_id = fields.CharField(max_length=ID_LENGTH)
    instance_id = fields.CharField(max_length=ID_LENGTH)
    user_id = optional_id()
    agent_id = optional_id()
    session_id = optional_id()
    turn_id = optional_id(db_index=True)
    child_run_id = optional_id(db_index=True)

    provider = fields.CharField(max_length=64)
    model = fields.CharField(max_length=500)  # as `provider/model`
    api = fields.CharEnumField(ModelApi, max_length=32)
    outcome = fields.CharEnumField(
        ModelCallOutcome, max_length=32, default=ModelCallOutcome.RUNNING
    )
    http_status: int | None = fields.IntField(null=True)
    error: str | None = fields.TextField(null=True)
    first_token_ms: int | None = fields.IntField(null=True)
    duration_ms = fields.IntField(default=0)

    input_tokens = fields.BigIntField(default=0)
    output_tokens = fields.BigIntField(default=0)
    cache_read_tokens = fields.BigIntField(default=0)
    cache_write_tokens = fields.BigIntField(default=0)
    reasoning_tokens = fields.BigIntField(default=0)  # a part of `output_tokens`
    cost_nano_usd: int | None = fields.BigIntField(null=True)  # none for a model with no price
    is_estimate = fields.BooleanField(default=False)

    class Meta:
        table = "model_calls"
        indexes = (
            ("workspace_id", "id"),
            ("session_id", "id"),
            ("outcome", "instance_id"),
        )


class ModelPrice(Entity):
    """A workspace's own price for a model, in billionths of a dollar for a million tokens."""

    id_prefix = "price"

    workspace: fields.ForeignKeyRelation[Workspace] = fields.ForeignKeyField(
        "roost.Workspace", related_name=False
    )
    workspace_id: str
    model = fields.CharField(max_length=500)
    input = fields.BigIntField()
    output = fields.BigIntField()
    cache_read = fields.BigIntField()
    cache_write = fields.BigIntField()

    class Meta:
        table = "model_prices"
        unique_together = (("workspace", "model"),)


class DailyUsage(Model):
    """Has no foreign keys, so that deleting a session or an instance gives no quota back."""

    id = fields.BigIntField(primary_key=True)
    day = fields.DateField()  # in UTC
    workspace_id = fields.CharField(max_length=ID_LENGTH)
    instance_id = fields.CharField(max_length=ID_LENGTH)
    agent_id = fields.CharField(max_length=ID_LENGTH)
    user_id = fields.CharField(max_length=ID_LENGTH)
    model = fields.CharField(max_length=500)

    requests = fields.BigIntField(default=0)
    child_runs = fields.BigIntField(default=0)
    model_calls = fields.BigIntField(default=0)
    input_tokens = fields.BigIntField(default=0)
    output_tokens = fields.BigIntField(default=0)
    cache_read_tokens = fields.BigIntField(default=0)
    cache_write_tokens = fields.BigIntField(default=0)
    cost_nano_usd = fields.BigIntField(default=0)
    estimated_calls = fields.BigIntField(default=0, db_default=0)
    unpriced_calls = fields.BigIntField(default=0, db_default=0)

    class Meta:
        table = "daily_usage"
        unique_together = (("instance_id", "day", "user_id", "agent_id", "model"),)
        indexes = (("workspace_id", "day"), ("user_id", "day"))


class Quota(Entity):
    """Counts the usage that matches all of the ids that it has."""

    id_prefix = "quota"

    workspace_id = optional_id(db_index=True)
    instance_id = optional_id()
    user_id = optional_id(db_index=True)
    scope = fields.CharField(max_length=3 * ID_LENGTH, unique=True)  # the three ids as one key
    monthly_tokens: int | None = fields.BigIntField(null=True)
    monthly_nano_usd: int | None = fields.BigIntField(null=True)
    turn_limits = fields.TextField(default="", db_default="")  # JSON: for each turn or task
    warn_at_percent = fields.IntField(default=80)
    is_locked = fields.BooleanField(default=False)
    announced = fields.TextField(default="")  # the month and the state of its last event

    class Meta:
        table = "quotas"
