"""Types for snapshots and their schedules."""

from datetime import datetime

import strawberry
from strawberry import ID, Parent

import models
from models import SnapshotOrigin, SnapshotStatus
from schema.common.cron import CronInWords
from schema.common.describe import describe_enum, field, resolver
from schema.common.links import stored_list
from schema.common.relay import Node, connection_of
from schema.common.scalars import BigInt
from services.fleet.releases import Release

describe_enum(
    SnapshotStatus,
    "How far a snapshot is.",
    PENDING="It is being taken, or waits for that.",
    READY="It is stored whole.",
    FAILED="It could not be taken. See `error`.",
)
describe_enum(
    SnapshotOrigin,
    "Why a snapshot was taken.",
    MANUAL="Someone asked for it.",
    SCHEDULE="By its instance's schedule.",
    RESTORE="It holds what a restore replaced.",
    UPGRADE="It holds the files from before an upgrade.",
    CLONE="For a clone. It goes once that is made.",
    BACKUP="For `roost backup`. It goes once that has ended.",
    UPLOAD="It was uploaded.",
)


def snapshot_path(snapshot: models.Snapshot) -> str:
    return f"/snapshots/{snapshot.id}"


@strawberry.type(description="A copy of an instance's state and workspace. For owners.")
class Snapshot(Node):
    row_type = models.Snapshot

    status: SnapshotStatus = field("How far it is.")
    error: str | None = field("Why it failed.")
    origin: SnapshotOrigin = field("Why it was taken.")
    label: str | None = field("What it was named.")
    workspace_id: ID = field("The workspace that has it.")
    instance_id: ID | None = field("Its instance, which may have been deleted. Null for an upload.")
    size: BigInt | None = field("Its compressed bytes, once it is ready.")
    created_at: datetime = field("When it was asked for.")
    taken_at: datetime | None = field("When its files began to be read, once it is ready.")
    warnings = stored_list("warnings", "What it lacks, or may hold torn. Untrusted text.")

    @resolver()
    @staticmethod
    def release(snapshot: Parent[models.Snapshot]) -> str | None:
        """The version of OpenClaw or the image that the instance ran."""
        return snapshot.release and Release.model_validate_json(snapshot.release).name

    @resolver()
    @staticmethod
    def url(snapshot: Parent[models.Snapshot]) -> str | None:
        """Where to download it as a gzipped tar, from the server's root, once it is ready."""
        return snapshot_path(snapshot) if snapshot.status is SnapshotStatus.READY else None


SnapshotConnection = connection_of(Snapshot)


@strawberry.type(description="When an instance's snapshots are taken, and how many are kept.")
class SnapshotSchedule(CronInWords):
    cron: str = field("A cron expression of five fields.")
    timezone: str = field("The zone that it is read in.")
    keep: int = field("How many of its snapshots are kept.")
    next_run_at: datetime | None = field("When the next is due.")


@strawberry.input(description="A snapshot to take.")
class CreateSnapshotInput:
    instance_id: ID = field("The instance's id or name.")
    label: str | None = field("A name for it.", default=None)


@strawberry.input(description="A snapshot to put in place of an instance's files.")
class RestoreSnapshotInput:
    snapshot_id: ID = field("The snapshot.")
    instance_id: ID | None = field("By default, the one that it was taken of.", default=None)
    keep_replaced: bool = field("Take a snapshot first, and stop if that fails.", default=True)
    with_version: bool = field("Go back to the snapshot's version or image too.", default=False)


@strawberry.input(description="A schedule of snapshots.")
class SetSnapshotScheduleInput:
    instance_id: ID = field("The instance's id or name.")
    cron: str | None = field(
        "Such as `0 3 * * *`. Null ends the schedule, and keeps its snapshots."
    )
    timezone: str = field("The zone to read it in, such as `Europe/Berlin`.", default="UTC")
    keep: int = field("How many of its snapshots to keep.", default=7)
