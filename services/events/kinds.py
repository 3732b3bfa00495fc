"""The event payloads. A class's name and fields are its stored form, so never change them."""

from typing import Any

from pydantic import BaseModel, ConfigDict

from models import (
    AgentStatus,
    AppAccountStatus,
    ChannelDeliveryStatus,
    ChannelEventStatus,
    CredentialDecision,
    DeliveryStatus,
    EvaluationStatus,
    InstanceOperationKind,
    InstanceOperationStatus,
    InstanceOperationStep,
    InstanceStatus,
    IntegrationProvider,
    IssueStatus,
    LoopStatus,
    MessageKind,
    MessageRole,
    MessageStatus,
    ProviderKind,
    ProviderStatus,
    SnapshotStatus,
    SprintStatus,
    SshConnectionState,
    StopReason,
    TaskStatus,
    TodoStatus,
    TurnErrorCode,
    TurnStatus,
    WorkStatus,
)


class Payload(BaseModel):
    """The base of all event payloads. Each subclass is one kind of event."""

    model_config = ConfigDict(frozen=True, defer_build=True)


# In a session's stream, about a turn.


class InTurn(Payload):
    """The base of events in a session's stream."""

    agent_id: str | None = None


class TurnStarted(InTurn):
    pass


class Delta(InTurn):
    text: str


class TextDelta(Delta):
    message_id: str = ""
    offset: int | None = None  # format 1 has none, and `EventLog` works it out when it reads one


class ReasoningDelta(Delta):
    pass


class TextWithdrawn(InTurn):
    message_id: str


class FileAttached(InTurn):
    message_id: str
    file_id: str
    name: str


class FileRefused(InTurn):
    path: str
    reason: str


class Progress(InTurn):
    """The base of the events that explain why an answer is delayed."""


class ModelDelayed(Progress):
    model: str


class ModelRetrying(Progress):
    attempt: int
    max_attempts: int
    delay_ms: int
    cause: TurnErrorCode


class ModelFellBack(Progress):
    from_model: str
    to_model: str
    cause: TurnErrorCode


class CompactionStarted(Progress):
    pass


class CompactionEnded(Progress):
    compacted: bool


class ToolCalled(InTurn):
    call_id: str
    tool: str
    arguments: Any


class ToolReturned(InTurn):
    call_id: str
    output: str
    success: bool


class ActionRequested(InTurn):
    message_id: str
    title: str
    description: str


class ActionResolved(InTurn):
    message_id: str
    action_id: str | None


class DelegationStarted(InTurn):
    child_run_id: str
    task: str


class RoundStarted(InTurn):
    round: int
    responder_ids: list[str]


class ActorStarted(InTurn):
    round: int


class ActorEnded(InTurn):
    round: int
    handed_off_to_ids: list[str]
    error: str | None


class TurnEnded(InTurn):
    turn_status: TurnStatus
    error: str | None
    error_code: TurnErrorCode | None = None
    stop_reason: StopReason | None = None


# In a session's stream, about a message or a child run. They can come after their turn has ended.


class BesideTurn(InTurn):
    """The base of session events that carry their own `turn_id`, which may be None."""

    turn_id: str | None


class MessageSnapshot(BesideTurn):
    role: MessageRole
    kind: MessageKind
    status: MessageStatus
    text: str
    details: str
    is_withdrawn: bool = False


class MessageCreated(MessageSnapshot):
    pass


class MessageUpdated(MessageSnapshot):
    pass


class MessageDeleted(BesideTurn):
    pass


class DelegationEnded(BesideTurn):
    delegation_status: WorkStatus
    result: str


# In the stream of a task's session, about the task.


class TaskStarted(BesideTurn):
    turn_id: str | None = None


class TaskEnded(BesideTurn):
    turn_id: str | None = None
    task_status: TaskStatus
    error: str | None


# In a workspace's stream, about an instance.


class InstanceStatusChanged(Payload):
    instance_status: InstanceStatus
    status_reason: str | None


class SshStateChanged(Payload):
    ssh_state: SshConnectionState


class InstanceUpdated(Payload):
    pass


class EgressRefused(Payload):
    host: str
    port: int
    reason: str


class InstanceConfigChanged(Payload):
    revision: int


class InstanceConfigRolledBack(Payload):
    revision: int
    failed_revision: int
    reason: str


class AgentStatusChanged(Payload):
    agent_id: str
    agent_status: AgentStatus


class AgentChanged(Payload):
    agent_id: str


class AgentDeleted(Payload):
    agent_id: str


class AboutSession(Payload):
    """The base of events about a session, which are shown only to those who may see it."""

    session_id: str
    agent_id: str | None
    user_id: str


class SessionChanged(AboutSession):
    pass


class SessionDeleted(AboutSession):
    pass


class ActionCardChanged(AboutSession):
    message_id: str
    is_open: bool


class InstanceDeleted(Payload):
    pass


# In a workspace's stream, about its plans and its unattended work.


class AboutWork(Payload):
    """The base of events about plans and unattended work, which `user_id` can make private."""

    user_id: str | None = None  # none if every member may see it
    agent_id: str | None = None
    loop_id: str | None = None


class TaskChanged(AboutWork):
    task_id: str
    task_status: TaskStatus


class TaskDeleted(AboutWork):
    task_id: str


class ScheduleChanged(AboutWork):
    schedule_id: str


class ScheduleDeleted(AboutWork):
    schedule_id: str


class WebhookChanged(AboutWork):
    webhook_id: str


class WebhookDelivered(AboutWork):
    webhook_id: str
    delivery_id: str
    delivery_status: DeliveryStatus


class WebhookDeleted(AboutWork):
    webhook_id: str


class LoopChanged(AboutWork):
    loop_status: LoopStatus


class LoopDeleted(AboutWork):
    pass


class LoopDefinitionChanged(AboutWork):
    definition_id: str


class LoopDefinitionDeleted(AboutWork):
    definition_id: str


class EvaluationChanged(AboutWork):
    evaluation_id: str
    evaluation_status: EvaluationStatus


class ProjectChanged(AboutWork):
    project_id: str


class ProjectDeleted(AboutWork):
    project_id: str


class SprintChanged(AboutWork):
    sprint_id: str
    sprint_status: SprintStatus


class SprintDeleted(AboutWork):
    sprint_id: str


class IssueChanged(AboutWork):
    issue_id: str
    issue_status: IssueStatus


class IssueStarted(AboutWork):
    issue_id: str


class IssueDeleted(AboutWork):
    issue_id: str


class TodoChanged(AboutWork):
    session_id: str
    todo_id: str
    todo_status: TodoStatus


class TodoDeleted(AboutWork):
    session_id: str
    todo_id: str


class ArtifactChanged(AboutWork):
    session_id: str
    artifact_id: str
    version: int


class ArtifactDeleted(AboutWork):
    session_id: str
    artifact_id: str


# In a workspace's stream, about the workspace, its spend and the outside world.


class WorkspaceChanged(Payload):
    pass


class AboutQuota(AboutWork):
    quota_id: str


class QuotaChanged(AboutQuota):
    pass


class QuotaDeleted(AboutQuota):
    pass


class QuotaNeared(AboutQuota):
    percent_used: float


class QuotaReached(AboutQuota):
    pass


class AboutCredential(AboutWork):
    request_id: str
    key: str
    intent: str


class CredentialRequested(AboutCredential):
    pass


class CredentialDecided(AboutCredential):
    decision: CredentialDecision
    reason: str


class IntegrationChanged(AboutWork):
    provider: IntegrationProvider
    account_status: AppAccountStatus | None


class ProviderStatusChanged(Payload):
    provider_kind: ProviderKind
    provider_name: str
    provider_status: ProviderStatus


class ForOwners(Payload):
    """The base of events that only a workspace's owners may see."""


class AboutChannel(ForOwners):
    channel_id: str


class ChannelChanged(AboutChannel):
    pass


class ChannelDeleted(AboutChannel):
    pass


class ChannelMessageReceived(AboutChannel):
    channel_event_id: str
    channel_event_status: ChannelEventStatus


class ChannelDeliveryEnded(AboutChannel):
    delivery_id: str
    channel_delivery_status: ChannelDeliveryStatus


class SnapshotChanged(ForOwners):
    snapshot_id: str
    snapshot_status: SnapshotStatus


class SnapshotDeleted(ForOwners):
    snapshot_id: str


class InstanceOperationChanged(ForOwners):
    operation_id: str
    operation_kind: InstanceOperationKind
    operation_status: InstanceOperationStatus
    step: InstanceOperationStep
    error: str | None


class SkillChanged(ForOwners):
    skill_id: str


class SkillDeleted(ForOwners):
    skill_id: str


class McpServerChanged(ForOwners):
    mcp_server_id: str


class McpServerDeleted(ForOwners):
    mcp_server_id: str


# In the access stream, about a user, token or instance.


class AccessChanged(Payload):
    pass


KINDS: dict[str, type[Payload]] = {
    name: kind
    for name, kind in list(globals().items())
    if isinstance(kind, type) and issubclass(kind, Payload)
}
