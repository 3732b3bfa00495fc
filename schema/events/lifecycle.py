"""Events about snapshots, operations, skills and MCP servers. Only owners get them."""

import strawberry
from strawberry import ID

from models import (
    InstanceOperationKind,
    InstanceOperationStatus,
    InstanceOperationStep,
    SnapshotStatus,
)
from schema.common.describe import field
from schema.events.entities import entity
from schema.events.interfaces import WorkspaceEvent


@strawberry.type(description="A snapshot was asked for, is ready, or has failed.")
class SnapshotChanged(WorkspaceEvent):
    snapshot_id: ID = field("The snapshot.")
    snapshot = entity("Snapshot", "snapshot_id")
    snapshot_status: SnapshotStatus = field("How far it is.")


@strawberry.type(description="A snapshot is gone.")
class SnapshotDeleted(WorkspaceEvent):
    snapshot_id: ID = field("The snapshot.")


@strawberry.type(description="An operation on an instance has moved on.")
class InstanceOperationChanged(WorkspaceEvent):
    instance_id: ID = field("The instance.")
    instance = entity("Instance", "instance_id")
    operation_id: ID = field("The operation.")
    operation = entity("InstanceOperation", "operation_id")
    operation_kind: InstanceOperationKind = field("What it does.")
    operation_status: InstanceOperationStatus = field("How far it is.")
    step: InstanceOperationStep = field("Its present step, or else its first or last.")
    error: str | None = field("Why it failed, is rolled back, or was cancelled.")


@strawberry.type(description="A skill was added, or has a new version.")
class SkillChanged(WorkspaceEvent):
    skill_id: ID = field("The skill.")
    skill = entity("Skill", "skill_id")


@strawberry.type(description="A skill is gone.")
class SkillDeleted(WorkspaceEvent):
    skill_id: ID = field("The skill.")


@strawberry.type(description="An MCP server was added, changed or tested.")
class McpServerChanged(WorkspaceEvent):
    mcp_server_id: ID = field("The server.")
    mcp_server = entity("McpServer", "mcp_server_id")


@strawberry.type(description="An MCP server is gone.")
class McpServerDeleted(WorkspaceEvent):
    mcp_server_id: ID = field("The server.")
