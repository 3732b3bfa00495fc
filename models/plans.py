"""Planning: a workspace's projects, sprints and issues, and a session's todos and artifacts."""

from datetime import datetime
from enum import StrEnum

from tortoise import fields

from models.access import Workspace
from models.base import Entity, optional_id
from models.sessions import Session


class Shared(Entity):
    """Is seen by every member of its workspace."""

    workspace: fields.ForeignKeyRelation[Workspace] = fields.ForeignKeyField(
        "roost.Workspace", related_name=False
    )
    workspace_id: str
    updated_at = fields.DatetimeField(auto_now=True)

    class Meta:
        abstract = True


class InSession(Entity):
    session: fields.ForeignKeyRelation[Session] = fields.ForeignKeyField(
        "roost.Session", related_name=False, db_index=True
    )
    session_id: str
    title = fields.TextField()
    project_id = optional_id()
    sprint_id = optional_id()
    author_agent_id = optional_id()  # none if a user made it
    updated_at = fields.DatetimeField(auto_now=True)

    class Meta:
        abstract = True


class Priority(StrEnum):
    LOW = "low"
    MEDIUM = "medium"
    HIGH = "high"


class ProjectStatus(StrEnum):
    ACTIVE = "active"
    COMPLETED = "completed"
    ARCHIVED = "archived"


class Project(Shared):
    id_prefix = "proj"

    title = fields.TextField()
    slug = fields.CharField(max_length=63)
    description: str | None = fields.TextField(null=True)
    status = fields.CharEnumField(ProjectStatus, max_length=32, default=ProjectStatus.ACTIVE)

    class Meta:
        table = "projects"
        unique_together = (("workspace", "slug"),)


class SprintStatus(StrEnum):
    PLANNED = "planned"
    IN_PROGRESS = "in_progress"
    REVIEW = "review"
    COMPLETE = "complete"
    REJECTED = "rejected"


class Sprint(Shared):
    id_prefix = "sprint"

    project: fields.ForeignKeyRelation[Project] = fields.ForeignKeyField(
        "roost.Project", related_name=False, db_index=True
    )
    project_id: str
    title = fields.TextField()
    acceptance_criteria: str | None = fields.TextField(null=True)
    contract_artifact_id = optional_id()
    status = fields.CharEnumField(SprintStatus, max_length=32, default=SprintStatus.PLANNED)
    max_review_rounds = fields.IntField(default=3)
    review_round = fields.IntField(default=0)
    reviewer_notes: str | None = fields.TextField(null=True)

    class Meta:
        table = "sprints"


class IssueStatus(StrEnum):
    BACKLOG = "backlog"
    TODO = "todo"
    IN_PROGRESS = "in_progress"
    REVIEW = "review"
    DONE = "done"
    CANCELLED = "cancelled"


class Issue(Shared):
    id_prefix = "issue"

    number = fields.IntField()
    title = fields.TextField()
    description: str | None = fields.TextField(null=True)
    status = fields.CharEnumField(IssueStatus, max_length=32, default=IssueStatus.TODO)
    priority = fields.CharEnumField(Priority, max_length=32, default=Priority.MEDIUM)
    project_id = optional_id(db_index=True)
    sprint_id = optional_id(db_index=True)
    task_id = optional_id()

    class Meta:
        table = "issues"
        unique_together = (("workspace", "number"),)


class TodoStatus(StrEnum):
    PENDING = "pending"
    IN_PROGRESS = "in_progress"
    COMPLETED = "completed"
    CANCELLED = "cancelled"


class Todo(InSession):
    id_prefix = "todo"

    status = fields.CharEnumField(TodoStatus, max_length=32, default=TodoStatus.PENDING)
    priority = fields.CharEnumField(Priority, max_length=32, default=Priority.MEDIUM)
    notes: str | None = fields.TextField(null=True)
    sort_order = fields.IntField()
    parent_id = optional_id(db_index=True)
    artifact_id = optional_id()
    completed_at: datetime | None = fields.DatetimeField(null=True)
    completer_agent_id = optional_id()

    class Meta:
        table = "todos"
        indexes = (("project_id", "id"),)


class ArtifactStage(StrEnum):
    DRAFT = "draft"
    REVIEW = "review"
    FINAL = "final"


class Artifact(InSession):
    id_prefix = "art"

    type = fields.TextField(default="code")
    stage = fields.CharEnumField(ArtifactStage, max_length=32, default=ArtifactStage.DRAFT)
    language: str | None = fields.TextField(null=True)
    filepath: str | None = fields.TextField(null=True)
    summary: str | None = fields.TextField(null=True)
    tags = fields.TextField(default="[]")  # JSON
    version = fields.IntField(default=0)
    version_id = optional_id()  # of the latest

    class Meta:
        table = "artifacts"
        indexes = (("project_id", "id"),)


class ArtifactVersion(Entity):
    id_prefix = "ver"

    artifact: fields.ForeignKeyRelation[Artifact] = fields.ForeignKeyField(
        "roost.Artifact", related_name=False
    )
    artifact_id: str
    version = fields.IntField()
    content = fields.TextField()
    change_summary: str | None = fields.TextField(null=True)
    author_agent_id = optional_id()

    class Meta:
        table = "artifact_versions"
        unique_together = (("artifact", "version"),)
