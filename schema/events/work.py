"""Event types for plans and automation. Each has the name and the fields of its stored kind."""

import strawberry
from strawberry import ID

from models import (
    DeliveryStatus,
    EvaluationStatus,
    IssueStatus,
    LoopStatus,
    SprintStatus,
    TaskStatus,
    TodoStatus,
)
from schema.common.describe import field
from schema.events.entities import entity
from schema.events.interfaces import WorkspaceEvent


@strawberry.type
class _OnInstance:
    instance_id: ID = field("The instance that it is on.")
    instance = entity("Instance", "instance_id")


@strawberry.type(description="A task was created, or its status changed.")
class TaskChanged(WorkspaceEvent, _OnInstance):
    task_id: ID = field("The task.")
    task = entity("Task", "task_id")
    task_status: TaskStatus = field("Its status now.")


@strawberry.type(description="A task is gone.")
class TaskDeleted(WorkspaceEvent, _OnInstance):
    task_id: ID = field("The task.")


@strawberry.type(description="A schedule was created, changed or fired.")
class ScheduleChanged(WorkspaceEvent, _OnInstance):
    schedule_id: ID = field("The schedule.")
    schedule = entity("Schedule", "schedule_id")


@strawberry.type(description="A schedule is gone.")
class ScheduleDeleted(WorkspaceEvent, _OnInstance):
    schedule_id: ID = field("The schedule.")


@strawberry.type(description="A webhook was created or changed.")
class WebhookChanged(WorkspaceEvent, _OnInstance):
    webhook_id: ID = field("The webhook.")
    webhook = entity("Webhook", "webhook_id")


@strawberry.type(description="A signed request, or a test, reached a webhook.")
class WebhookDelivered(WorkspaceEvent, _OnInstance):
    webhook_id: ID = field("The webhook.")
    webhook = entity("Webhook", "webhook_id")
    delivery_id: ID = field("The delivery.")
    delivery = entity("WebhookDelivery", "delivery_id")
    delivery_status: DeliveryStatus = field("Its status now.")


@strawberry.type(description="A webhook is gone.")
class WebhookDeleted(WorkspaceEvent, _OnInstance):
    webhook_id: ID = field("The webhook.")


@strawberry.type(description="A loop started, moved on, changed or ended.")
class LoopChanged(WorkspaceEvent, _OnInstance):
    loop_id: ID = field("The loop.")
    loop = entity("Loop", "loop_id")
    loop_status: LoopStatus = field("Its status now.")


@strawberry.type(description="A loop is gone.")
class LoopDeleted(WorkspaceEvent, _OnInstance):
    loop_id: ID = field("The loop.")


@strawberry.type(description="A loop's definition was created or changed.")
class LoopDefinitionChanged(WorkspaceEvent):
    definition_id: ID = field("The definition.")
    definition = entity("LoopDefinition", "definition_id")


@strawberry.type(description="A loop's definition is gone.")
class LoopDefinitionDeleted(WorkspaceEvent):
    definition_id: ID = field("The definition.")


@strawberry.type(description="An evaluation was asked for, or has ended.")
class EvaluationChanged(WorkspaceEvent, _OnInstance):
    evaluation_id: ID = field("The evaluation.")
    evaluation = entity("Evaluation", "evaluation_id")
    evaluation_status: EvaluationStatus = field("Its status now.")


@strawberry.type(description="A project was created or changed.")
class ProjectChanged(WorkspaceEvent):
    project_id: ID = field("The project.")
    project = entity("Project", "project_id")


@strawberry.type(description="A project is gone, with its sprints.")
class ProjectDeleted(WorkspaceEvent):
    project_id: ID = field("The project.")


@strawberry.type(description="A sprint was created or changed.")
class SprintChanged(WorkspaceEvent):
    sprint_id: ID = field("The sprint.")
    sprint = entity("Sprint", "sprint_id")
    sprint_status: SprintStatus = field("Its status now.")


@strawberry.type(description="A sprint is gone.")
class SprintDeleted(WorkspaceEvent):
    sprint_id: ID = field("The sprint.")


@strawberry.type(description="An issue was created or changed.")
class IssueChanged(WorkspaceEvent):
    issue_id: ID = field("The issue.")
    issue = entity("Issue", "issue_id")
    issue_status: IssueStatus = field("Its status now.")


@strawberry.type(description="An issue was given to an agent.")
class IssueStarted(WorkspaceEvent):
    issue_id: ID = field("The issue.")
    issue = entity("Issue", "issue_id")


@strawberry.type(description="An issue is gone.")
class IssueDeleted(WorkspaceEvent):
    issue_id: ID = field("The issue.")


@strawberry.type(description="A todo was created or changed.")
class TodoChanged(WorkspaceEvent, _OnInstance):
    session_id: ID = field("Its session.")
    session = entity("Session", "session_id")
    todo_id: ID = field("The todo.")
    todo = entity("Todo", "todo_id")
    todo_status: TodoStatus = field("Its status now.")


@strawberry.type(description="A todo is gone.")
class TodoDeleted(WorkspaceEvent, _OnInstance):
    session_id: ID = field("Its session.")
    session = entity("Session", "session_id")
    todo_id: ID = field("The todo.")


@strawberry.type(description="An artifact was created or changed.")
class ArtifactChanged(WorkspaceEvent, _OnInstance):
    session_id: ID = field("Its session.")
    session = entity("Session", "session_id")
    artifact_id: ID = field("The artifact.")
    artifact = entity("Artifact", "artifact_id")
    version: int = field("The number of its latest version.")


@strawberry.type(description="An artifact is gone.")
class ArtifactDeleted(WorkspaceEvent, _OnInstance):
    session_id: ID = field("Its session.")
    session = entity("Session", "session_id")
    artifact_id: ID = field("The artifact.")
