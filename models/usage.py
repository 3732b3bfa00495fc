"""Daily usage totals and quotas."""

from tortoise import fields
from tortoise.models import Model

from models.base import ID_LENGTH, Entity, optional_id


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
    warn_at_percent = fields.IntField(default=80)
    is_locked = fields.BooleanField(default=False)
    announced = fields.TextField(default="")  # the month and the state of its last event

    class Meta:
        table = "quotas"
