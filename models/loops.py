"""Loops, with their definitions, iterations and stages."""

from datetime import datetime
from enum import StrEnum

from tortoise import fields

from models.automation import Owned
from models.base import Entity, optional_id
from models.plans import Shared


class LoopDefinition(Shared):
    id_prefix = "loopdef"

    name = fields.CharField(max_length=63)
    description: str | None = fields.TextField(null=True)
    recipe = fields.TextField()  # JSON: its parameters, stages and limits

    class Meta:
        table = "loop_definitions"
        unique_together = (("workspace", "name"),)


class LoopStatus(StrEnum):
    RUNNING = "running"
    PAUSED = "paused"
    COMPLETED = "completed"
    FAILED = "failed"
    CANCELLED = "cancelled"


class LoopOutcome(StrEnum):
    APPROVED = "approved"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"


class Loop(Owned):
    id_prefix = "loop"

    definition_name = fields.TextField()
    recipe = fields.TextField()  # JSON: the definition as it was when the loop began
    arguments = fields.TextField()  # JSON
    goal = fields.TextField()
    labels = fields.TextField(default="[]")  # JSON
    max_iterations = fields.IntField()
    timeout_seconds = fields.IntField()
    parent_session_id = optional_id()
    project_id = optional_id()
    sprint_id = optional_id()

    status = fields.CharEnumField(
        LoopStatus, max_length=32, default=LoopStatus.RUNNING, db_index=True
    )
    outcome: LoopOutcome | None = fields.CharEnumField(  # type: ignore[assignment]
        LoopOutcome, max_length=32, null=True
    )
    error: str | None = fields.TextField(null=True)
    current_iteration = fields.IntField(default=0)
    resumed_at = fields.DatetimeField()  # when its time limit starts counting
    ended_at: datetime | None = fields.DatetimeField(null=True)

    @property
    def is_open(self) -> bool:
        return self.status in (LoopStatus.RUNNING, LoopStatus.PAUSED)

    class Meta:
        table = "loops"


class IterationStatus(StrEnum):
    RUNNING = "running"
    COMPLETED = "completed"
    NEEDS_REWORK = "needs_rework"
    FAILED = "failed"
    CANCELLED = "cancelled"


class LoopIteration(Entity):
    id_prefix = "iter"

    loop: fields.ForeignKeyRelation[Loop] = fields.ForeignKeyField("roost.Loop", related_name=False)
    loop_id: str
    number = fields.IntField()
    status = fields.CharEnumField(IterationStatus, max_length=32, default=IterationStatus.RUNNING)
    ended_at: datetime | None = fields.DatetimeField(null=True)

    class Meta:
        table = "loop_iterations"
        unique_together = (("loop", "number"),)


class StageStatus(StrEnum):
    PENDING = "pending"
    RUNNING = "running"
    COMPLETED = "completed"
    FAILED = "failed"
    SKIPPED = "skipped"
    CANCELLED = "cancelled"


class LoopStage(Entity):
    id_prefix = "stage"

    iteration: fields.ForeignKeyRelation[LoopIteration] = fields.ForeignKeyField(
        "roost.LoopIteration", related_name=False
    )
    iteration_id: str
    position = fields.IntField()
    role = fields.CharField(max_length=63)
    status = fields.CharEnumField(StageStatus, max_length=32, default=StageStatus.PENDING)
    task_id = optional_id(db_index=True)
    output: str | None = fields.TextField(null=True)
    error: str | None = fields.TextField(null=True)
    started_at = fields.DatetimeField(null=True)
    ended_at: datetime | None = fields.DatetimeField(null=True)

    class Meta:
        table = "loop_stages"
        unique_together = (("iteration", "position"),)
