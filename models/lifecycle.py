"""Snapshots of instances, and the operations that take, restore and upgrade them."""

from enum import StrEnum

from tortoise import fields

from models.base import ID_LENGTH, EncryptedField, Entity, optional_id
from models.fleet import Instance


class SnapshotStatus(StrEnum):
    PENDING = "pending"
    READY = "ready"
    FAILED = "failed"


class SnapshotOrigin(StrEnum):
    MANUAL = "manual"
    SCHEDULE = "schedule"
    RESTORE = "restore"
    UPGRADE = "upgrade"
    CLONE = "clone"
    BACKUP = "backup"
    UPLOAD = "upload"


class Snapshot(Entity):
    """It has no foreign keys, since its row must last until its archive has been removed."""

    id_prefix = "snap"

    workspace_id = fields.CharField(max_length=ID_LENGTH, db_index=True)
    instance_id = optional_id(db_index=True)  # none for an upload
    origin = fields.CharEnumField(SnapshotOrigin, max_length=32)
    label: str | None = fields.TextField(null=True)
    status = fields.CharEnumField(SnapshotStatus, max_length=32, default=SnapshotStatus.PENDING)
    error: str | None = fields.TextField(null=True)
    warnings = fields.TextField(default="[]")  # JSON
    taken_at = fields.DatetimeField(null=True)
    size = fields.BigIntField(null=True)  # compressed
    release: str | None = fields.TextField(null=True)  # JSON: what the instance ran
    definition: str | None = EncryptedField(null=True)  # JSON: what a clone gets besides files
    was_isolated = fields.BooleanField(default=False)

    # Each attempt writes an archive of its own, under a key of its own.
    location: str | None = fields.TextField(null=True)  # of the store
    archive_name: str | None = fields.TextField(null=True)
    key: str | None = EncryptedField(null=True)

    is_deleted = fields.BooleanField(default=False)
    awaits_restore = fields.BooleanField(default=False)  # it came with a backup

    class Meta:
        table = "snapshots"


class SnapshotSchedule(Entity):
    id_prefix = "snapsched"

    instance: fields.OneToOneRelation[Instance] = fields.OneToOneField(
        "roost.Instance", related_name=False
    )
    instance_id: str
    cron = fields.TextField()
    timezone = fields.TextField()
    keep = fields.IntField()
    next_run_at = fields.DatetimeField(null=True, db_index=True)

    class Meta:
        table = "snapshot_schedules"


class InstanceOperationKind(StrEnum):
    SNAPSHOT = "snapshot"
    RESTORE = "restore"
    CLONE = "clone"
    IMPORT = "import"
    UPGRADE = "upgrade"


class InstanceOperationStatus(StrEnum):
    PENDING = "pending"
    RUNNING = "running"
    SUCCEEDED = "succeeded"
    FAILED = "failed"
    CANCELLED = "cancelled"


class InstanceOperationStep(StrEnum):
    INSTALLING = "installing"
    SNAPSHOTTING = "snapshotting"
    RESTORING = "restoring"
    CHECKING = "checking"
    ROLLING_BACK = "rolling_back"


OPEN_OPERATION_STATUSES = (InstanceOperationStatus.PENDING, InstanceOperationStatus.RUNNING)


class InstanceOperation(Entity):
    """Work on an instance's files, which its owner does step by step."""

    id_prefix = "op"

    workspace_id = fields.CharField(max_length=ID_LENGTH)
    instance: fields.ForeignKeyRelation[Instance] = fields.ForeignKeyField(
        "roost.Instance", related_name=False, db_index=True
    )
    instance_id: str
    kind = fields.CharEnumField(InstanceOperationKind, max_length=32)
    status = fields.CharEnumField(
        InstanceOperationStatus,
        max_length=32,
        default=InstanceOperationStatus.PENDING,
        db_index=True,
    )
    step = fields.CharEnumField(InstanceOperationStep, max_length=32)  # the current, first or last
    stops_agent = fields.BooleanField(default=False)  # whether it does so at this step
    error: str | None = fields.TextField(null=True)
    warnings = fields.TextField(default="[]")  # JSON
    ended_at = fields.DatetimeField(null=True)

    taken_snapshot_id = optional_id()
    source_snapshot_id = optional_id()
    release: str | None = fields.TextField(null=True)  # JSON: what the instance is to run

    # The upgrades of one rollout run `at_once` at a time, and stop at the first failure.
    rollout_id = optional_id(db_index=True)
    at_once = fields.IntField(default=1)
    is_automatic = fields.BooleanField(default=False)

    @property
    def is_open(self) -> bool:
        return self.status in OPEN_OPERATION_STATUSES

    class Meta:
        table = "instance_operations"
