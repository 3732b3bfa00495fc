"""Types for the operations on instances: restores, clones, imports and upgrades."""

from datetime import datetime

import strawberry
from strawberry import ID, Parent

import models
from models import InstanceOperationKind, InstanceOperationStatus, InstanceOperationStep, Isolation
from schema.access.workspaces import OMIT_IF_SOLE_WORKSPACE
from schema.common.describe import describe_enum, field, resolver
from schema.common.links import link, stored_list
from schema.common.relay import Node, connection_of
from schema.fleet.config import ConfigIssue
from schema.lifecycle.snapshots import Snapshot
from services.fleet.config import validator
from services.fleet.releases import Release
from services.lifecycle import imports
from services.lifecycle.upgrades import DEFAULT_AT_ONCE

describe_enum(
    InstanceOperationKind,
    "What an operation does.",
    SNAPSHOT="It takes a snapshot.",
    RESTORE="It replaces the instance's files with a snapshot's.",
    CLONE="It gives a new instance the files of its source.",
    IMPORT="It gives a new instance the files that were uploaded.",
    UPGRADE="It moves the instance to another version or image.",
)
describe_enum(
    InstanceOperationStatus,
    "How far an operation is.",
    PENDING="It waits for its turn.",
    RUNNING="It is at its `step`.",
    SUCCEEDED="It is done.",
    FAILED="It has ended at its `step`. See `error`.",
    CANCELLED="It never began.",
)
describe_enum(
    InstanceOperationStep,
    "The steps of operations.",
    INSTALLING="The new version is fetched, while the agent runs on.",
    SNAPSHOTTING="A snapshot is taken.",
    RESTORING="A snapshot's files are put in place.",
    CHECKING="The new version runs, and must answer.",
    ROLLING_BACK="The former version and files are put back.",
)


@strawberry.type(description="Work on an instance's files or version. For owners.")
class InstanceOperation(Node):
    row_type = models.InstanceOperation

    instance_id: ID = field("The instance.")
    kind: InstanceOperationKind = field("What it does.")
    status: InstanceOperationStatus = field("How far it is.")
    step: InstanceOperationStep = field("Its present step, or else its first or last.")
    error: str | None = field("Why it failed or was cancelled.")
    rollout_id: ID | None = field("What the upgrades of a fleet have in common.")
    created_at: datetime = field("When it was asked for.")
    ended_at: datetime | None = field("When it ended.")
    warnings = stored_list("warnings", "What was left out of the files. Untrusted text.")
    snapshot = link(Snapshot, models.Snapshot, "taken_snapshot_id", "The snapshot that it takes.")
    source = link(Snapshot, models.Snapshot, "source_snapshot_id", "The snapshot that it restores.")

    @resolver()
    @staticmethod
    def release(operation: Parent[models.InstanceOperation]) -> str | None:
        """The version of OpenClaw or the image that it moves to."""
        return operation.release and Release.model_validate_json(operation.release).name


InstanceOperationConnection = connection_of(InstanceOperation)


@strawberry.type(description="What would come of an import.")
class ImportPlan:
    @resolver()
    @staticmethod
    def name(plan: Parent[imports.ImportPlan]) -> str:
        """The name that the instance would have."""
        return plan.instance.name

    @resolver()
    @staticmethod
    def credentials(plan: Parent[imports.ImportPlan]) -> list[str]:
        """The keys of the credentials that it would have."""
        return sorted(plan.keys)

    @resolver(list[ConfigIssue])
    @staticmethod
    def errors(plan: Parent[imports.ImportPlan]) -> list[validator.ConfigIssue]:
        """What keeps it from being imported."""
        return plan.check.errors

    @resolver(list[ConfigIssue])
    @staticmethod
    def warnings(plan: Parent[imports.ImportPlan]) -> list[validator.ConfigIssue]:
        """What would be migrated, left out or turned off in its config."""
        return plan.check.warnings


@strawberry.input(description="An instance to copy.")
class CloneInstanceInput:
    instance_id: ID = field("The source's id or name.")
    display_name: str = field("The clone's name, as people see it.")
    snapshot_id: ID | None = field("Copy the source as it was in this snapshot.", default=None)


@strawberry.input(description="A secret from the environment of an OpenClaw that is imported.")
class ImportedKeyInput:
    key: str = field("The variable's name.")
    value: str = field("The secret.")


@strawberry.input(description="An OpenClaw that ran elsewhere. `roost import` fills this in.")
class ImportInstanceInput:
    display_name: str = field("The name that people see.")
    config: str = field("The text of its `openclaw.json`, of any version.")
    credentials: list[ImportedKeyInput] | None = field("Its other secrets.", default=None)
    snapshot_id: ID | None = field("Its files, as uploaded to `POST /snapshots`.", default=None)
    isolation: Isolation | None = field("By default, as set.", default=None)
    workspace_id: ID | None = field(OMIT_IF_SOLE_WORKSPACE, default=None)


@strawberry.input(description="What to upgrade to. With neither, it is the server's default.")
class _Target:
    version: str | None = field("A version of OpenClaw, on the local backend.", default=None)
    image: str | None = field("A container image, on Kubernetes.", default=None)


@strawberry.input(description="An upgrade. With no version or image, to the server's default.")
class UpgradeInstanceInput(_Target):
    instance_id: ID = field("The instance's id or name.")


@strawberry.input(description="A rollout. With no version or image, to the server's default.")
class UpgradeInstancesInput(_Target):
    instance_ids: list[ID] | None = field(
        "The instances, in order. By default, all of the workspace.", default=None
    )
    at_once: int = field("How many to upgrade at a time.", default=DEFAULT_AT_ONCE)
    workspace_id: ID | None = field(OMIT_IF_SOLE_WORKSPACE, default=None)
