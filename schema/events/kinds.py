"""Events. Their fields are the same for every viewer who may see them, except their entities."""

from typing import ClassVar

import strawberry
from strawberry import ID
from strawberry.scalars import JSON

from models import (
    AgentStatus,
    InstanceStatus,
    MessageRole,
    MessageStatus,
    SshConnectionState,
    StopReason,
    TaskStatus,
    TurnErrorCode,
    TurnStatus,
    WorkStatus,
)
from schema.chat.contents import MessageContent
from schema.common.describe import field
from schema.events.entities import agents, entity
from schema.events.interfaces import SessionEvent, WorkspaceEvent


@strawberry.type(description="A turn was handed to the agent.")
class TurnStarted(SessionEvent):
    pass


@strawberry.type(description="More of the answer.")
class TextDelta(SessionEvent):
    text: str = field(
        "Joined in order, a turn's deltas are its `content`, but see `TextWithdrawn`."
    )
    offset: int = field(
        "The length of its message's text before this delta, in UTF-16 code units as JavaScript "
        "counts. A delta whose offset is less than the length that you have is already in it."
    )
    message_id: ID = field("The message that it adds to, less any white space that it starts with.")
    message = entity("Message", "message_id")


@strawberry.type(description="The agent took a passage back. What replaces it is a new message.")
class TextWithdrawn(SessionEvent):
    message_id: ID = field("The message whose deltas are no longer part of the answer.")
    message = entity("Message", "message_id")


@strawberry.type(description="The agent handed over a file.")
class FileAttached(SessionEvent):
    message_id: ID = field("The message that has it among its `attachments`.")
    message = entity("Message", "message_id")
    file_id: ID = field("The file.")
    file = entity("File", "file_id")
    name: str = field("Its name. Untrusted text.")


@strawberry.type(description="The agent named a file that cannot be attached.")
class FileRefused(SessionEvent):
    path: str = field("The path as the agent gave it.")
    reason: str = field("Why not.")


@strawberry.type(description="A call of the model has brought nothing for 20 seconds.")
class ModelDelayed(SessionEvent):
    model: str = field("The model, as `provider/model`.")


@strawberry.type(description="A call of the model failed, and will be tried again.")
class ModelRetrying(SessionEvent):
    attempt: int = field("The number of the coming attempt, counted from 1.")
    max_attempts: int = field("How many there are at most.")
    delay_ms: int = field("How long the agent waits before it.")
    cause: TurnErrorCode = field("What went wrong.")


@strawberry.type(description="The agent gave up on a model, and calls one of its fallbacks.")
class ModelFellBack(SessionEvent):
    from_model: str = field("The model that failed, as `provider/model`.")
    to_model: str = field("The model that is called now.")
    cause: TurnErrorCode = field("What went wrong.")


@strawberry.type(description="The agent began to summarize its history, to fit the context.")
class CompactionStarted(SessionEvent):
    pass


@strawberry.type(description="The agent has finished with summarizing its history.")
class CompactionEnded(SessionEvent):
    compacted: bool = field("Whether it made room.")


@strawberry.type(description="More of the model's reasoning, where it shows any.")
class ReasoningDelta(SessionEvent):
    text: str = field("What follows the reasoning so far.")


@strawberry.type(description="The agent called a tool.")
class ToolCalled(SessionEvent):
    call_id: str = field("Matches the `ToolReturned` that follows.")
    tool: str = field("The tool's name.")
    arguments: JSON = field("What the agent passed to it.")


@strawberry.type(description="A tool returned.")
class ToolReturned(SessionEvent):
    call_id: str = field("Matches the `ToolCalled` before it.")
    output: str = field("The tool's output, or its error.")
    success: bool = field("Whether it worked.")


@strawberry.type(
    description="A turn ended. Every turn has exactly one of these, as its last event."
)
class TurnEnded(SessionEvent):
    turn_status: TurnStatus = field("How it ended.")
    stop_reason: StopReason | None = field("Why it ended. Null for old turns.")
    error: str | None = field("Why it failed.")
    error_code: TurnErrorCode | None = field("The kind of its failure.")


@strawberry.type(description="An agent waits for an answer to an action card.")
class ActionRequested(SessionEvent):
    message_id: ID = field("The card, for `respondToAction`.")
    message = entity("Message", "message_id")
    title: str = field("The question.")
    description: str = field("What it is about, such as the whole command.")


@strawberry.type(description="An action card was answered, or lapsed.")
class ActionResolved(SessionEvent):
    message_id: ID = field("The card.")
    message = entity("Message", "message_id")
    action_id: str | None = field("The `id` of the action that was chosen. Null if it lapsed.")
    action_value: str | None = field("The `value` of that action, such as `allow`.")


@strawberry.type(description="An agent handed a task to a sub-agent.")
class DelegationStarted(SessionEvent):
    child_run_id: ID = field("The sub-agent's run.")
    child_run = entity("ChildRun", "child_run_id")
    task: str = field("What it was asked to do.")


@strawberry.type(description="A sub-agent's run ended. Only `sessionEvents` has this.")
class DelegationEnded(SessionEvent):
    subject_field: ClassVar[str] = "child_run_id"

    child_run_id: ID = field("The sub-agent's run.")
    child_run = entity("ChildRun", "child_run_id")
    delegation_status: WorkStatus = field("How it went.")
    result: str = field("Its last words.")


@strawberry.type(description="A round of a group's turn began.")
class RoundStarted(SessionEvent):
    round: int = field("Its number, counted from 1.")
    responder_ids: list[ID] = field("The agents that will speak in it, in order.")
    responders = agents("responder_ids")


@strawberry.type(description="One agent of a group began to answer.")
class ActorStarted(SessionEvent):
    round: int = field("The round.")


@strawberry.type(description="One agent of a group has finished.")
class ActorEnded(SessionEvent):
    round: int = field("The round.")
    handed_off_to_ids: list[ID] = field("The members that its answer names.")
    handed_off_to = agents("handed_off_to_ids")
    error: str | None = field("Why it failed. The others still speak.")


@strawberry.type
class _MessageSnapshot:
    message_id: ID = field("The message.")
    message = entity("Message", "message_id")
    role: MessageRole = field("Where it came from.")
    message_status: MessageStatus = field("How far it has come.")
    content: MessageContent = field("What it holds now.")
    is_withdrawn: bool = field("Whether the agent took it back.")


@strawberry.type(description="A message was begun. Only `sessionEvents` has this.")
class MessageCreated(SessionEvent, _MessageSnapshot):
    subject_field: ClassVar[str] = "message_id"


@strawberry.type(
    description="A message's status or content changed. Only `sessionEvents` has this."
)
class MessageUpdated(SessionEvent, _MessageSnapshot):
    subject_field: ClassVar[str] = "message_id"


@strawberry.type(description="A message was deleted. Only `sessionEvents` has this.")
class MessageDeleted(SessionEvent):
    subject_field: ClassVar[str] = "message_id"

    message_id: ID = field("The id that it had.")


@strawberry.type(description="A task began to run.")
class TaskStarted(SessionEvent):
    subject_field: ClassVar[str] = "task_id"

    task_id: ID = field("The task.")
    task = entity("Task", "task_id")


@strawberry.type(description="A task ended. Every task has exactly one of these.")
class TaskEnded(SessionEvent):
    subject_field: ClassVar[str] = "task_id"

    task_id: ID = field("The task.")
    task = entity("Task", "task_id")
    task_status: TaskStatus = field("How it ended.")
    error: str | None = field("Why it failed.")


@strawberry.type(description="An instance was created, or its status or the reason for it changed.")
class InstanceStatusChanged(WorkspaceEvent):
    instance_id: ID = field("The instance.")
    instance = entity("Instance", "instance_id")
    instance_status: InstanceStatus = field("Its new status.")
    status_reason: str | None = field("Why it has that status.")


@strawberry.type(description="Roost's SSH connection to an instance changed its state.")
class SshStateChanged(WorkspaceEvent):
    instance_id: ID = field("The instance.")
    instance = entity("Instance", "instance_id")
    ssh_state: SshConnectionState = field("The new state.")


@strawberry.type(description="An instance's name, sizes, image, limits or policies changed.")
class InstanceUpdated(WorkspaceEvent):
    instance_id: ID = field("The instance.")
    instance = entity("Instance", "instance_id")


@strawberry.type(description="The proxy refused an instance a host. Repeats are left out.")
class EgressRefused(WorkspaceEvent):
    instance_id: ID = field("The instance.")
    instance = entity("Instance", "instance_id")
    host: str = field("The host's name or address.")
    port: int = field("The port.")
    reason: str = field("Why.")


@strawberry.type(description="Someone saved a new revision of an instance's config.")
class InstanceConfigChanged(WorkspaceEvent):
    instance_id: ID = field("The instance.")
    instance = entity("Instance", "instance_id")
    revision: int = field("The new revision's number.")


@strawberry.type(
    description="A config left its agent unhealthy, and Roost put an earlier one back."
)
class InstanceConfigRolledBack(WorkspaceEvent):
    instance_id: ID = field("The instance.")
    instance = entity("Instance", "instance_id")
    revision: int = field("The new revision, which repeats the last one that worked.")
    failed_revision: int = field("The revision that was given up.")
    reason: str = field("What went wrong with it.")


@strawberry.type(description="An agent began to do something else.")
class AgentStatusChanged(WorkspaceEvent):
    instance_id: ID = field("Its instance.")
    instance = entity("Instance", "instance_id")
    agent_id: ID = field("The agent.")
    agent = entity("Agent", "agent_id")
    agent_status: AgentStatus = field(
        "What it does now. Going offline shows as the instance's status."
    )


@strawberry.type(description="An agent was created or changed.")
class AgentChanged(WorkspaceEvent):
    instance_id: ID = field("Its instance.")
    instance = entity("Instance", "instance_id")
    agent_id: ID = field("The agent.")
    agent = entity("Agent", "agent_id")


@strawberry.type(description="An agent is gone.")
class AgentDeleted(WorkspaceEvent):
    instance_id: ID = field("Its instance.")
    instance = entity("Instance", "instance_id")
    agent_id: ID = field("The id that it had.")


@strawberry.type(description="A session that the viewer may see is new, changed or has news.")
class SessionChanged(WorkspaceEvent):
    instance_id: ID = field("Its instance.")
    instance = entity("Instance", "instance_id")
    session_id: ID = field("The session.")
    session = entity("Session", "session_id")


@strawberry.type(description="A session that the viewer could see is gone.")
class SessionDeleted(WorkspaceEvent):
    instance_id: ID = field("Its instance.")
    instance = entity("Instance", "instance_id")
    session_id: ID = field("The id that it had.")


@strawberry.type(
    description="An action card was opened or closed, in any session that the viewer may see."
)
class ActionCardChanged(WorkspaceEvent):
    instance_id: ID = field("Its instance.")
    instance = entity("Instance", "instance_id")
    session_id: ID = field("Its session, which may be a task's hidden one.")
    session = entity("Session", "session_id")
    message_id: ID = field("The card.")
    message = entity("Message", "message_id")
    is_open: bool = field("Whether it waits for an answer.")


@strawberry.type(description="An instance is gone.")
class InstanceDeleted(WorkspaceEvent):
    instance_id: ID = field("The id that it had.")
