"""Lists every type of event, and converts a stored event to its type."""

from collections.abc import AsyncGenerator, Mapping
from contextlib import aclosing
from enum import StrEnum
from typing import Any

from pydantic.alias_generators import to_snake

from schema.chat.contents import content_of
from schema.common.describe import describe_enum
from schema.events import integrations, kinds, lifecycle, work
from services.chat.contents import public_action_id
from services.events.kinds import ActionResolved, MessageSnapshot
from services.events.log import StoredEvent

SESSION_EVENTS = (
    kinds.TurnStarted,
    kinds.TextDelta,
    kinds.TextWithdrawn,
    kinds.FileAttached,
    kinds.FileRefused,
    kinds.ModelDelayed,
    kinds.ModelRetrying,
    kinds.ModelFellBack,
    kinds.CompactionStarted,
    kinds.CompactionEnded,
    kinds.ReasoningDelta,
    kinds.ToolCalled,
    kinds.ToolReturned,
    kinds.TurnEnded,
    kinds.ActionRequested,
    kinds.ActionResolved,
    kinds.DelegationStarted,
    kinds.DelegationEnded,
    kinds.RoundStarted,
    kinds.ActorStarted,
    kinds.ActorEnded,
    kinds.MessageCreated,
    kinds.MessageUpdated,
    kinds.MessageDeleted,
    kinds.TaskStarted,
    kinds.TaskEnded,
)
# In the order of the values of `WorkspaceEventKind`.
WORKSPACE_EVENTS = (
    integrations.WorkspaceChanged,
    integrations.QuotaChanged,
    integrations.QuotaDeleted,
    integrations.QuotaNeared,
    integrations.QuotaReached,
    integrations.CredentialRequested,
    integrations.CredentialDecided,
    integrations.IntegrationChanged,
    integrations.ProviderStatusChanged,
    integrations.ChannelChanged,
    integrations.ChannelDeleted,
    integrations.ChannelMessageReceived,
    integrations.ChannelDeliveryEnded,
    work.TaskChanged,
    work.TaskDeleted,
    work.ScheduleChanged,
    work.ScheduleDeleted,
    work.WebhookChanged,
    work.WebhookDelivered,
    work.WebhookDeleted,
    work.LoopChanged,
    work.LoopDeleted,
    work.LoopDefinitionChanged,
    work.LoopDefinitionDeleted,
    work.EvaluationChanged,
    work.ProjectChanged,
    work.ProjectDeleted,
    work.SprintChanged,
    work.SprintDeleted,
    work.IssueChanged,
    work.IssueStarted,
    work.IssueDeleted,
    work.TodoChanged,
    work.TodoDeleted,
    work.ArtifactChanged,
    work.ArtifactDeleted,
    kinds.InstanceStatusChanged,
    kinds.SshStateChanged,
    kinds.InstanceUpdated,
    kinds.InstanceConfigChanged,
    kinds.InstanceConfigRolledBack,
    kinds.AgentStatusChanged,
    kinds.AgentChanged,
    kinds.AgentDeleted,
    kinds.SessionChanged,
    kinds.SessionDeleted,
    kinds.InstanceDeleted,
    kinds.EgressRefused,
    lifecycle.SnapshotChanged,
    lifecycle.SnapshotDeleted,
    lifecycle.InstanceOperationChanged,
    lifecycle.SkillChanged,
    lifecycle.SkillDeleted,
    lifecycle.McpServerChanged,
    lifecycle.McpServerDeleted,
    kinds.ActionCardChanged,
)

# Each has the name and the fields of its stored kind.
EVENT_TYPES: Mapping[str, Any] = {
    kind.__name__: kind for kind in (*SESSION_EVENTS, *WORKSPACE_EVENTS)
}

_WORKSPACE_KINDS = {to_snake(k.__name__).upper(): k.__name__ for k in WORKSPACE_EVENTS}
WorkspaceEventKind: Any = StrEnum("WorkspaceEventKind", _WORKSPACE_KINDS)  # type: ignore[misc]
describe_enum(
    WorkspaceEventKind,
    "The kinds of `WorkspaceEvent`.",
    **{key: f"`{name}`." for key, name in _WORKSPACE_KINDS.items()},
)


def as_graphql(event: StoredEvent) -> Any:
    payload = event.payload
    kind = EVENT_TYPES[type(payload).__name__]
    values = vars(payload) | {
        "cursor": event.cursor,
        "at": event.at,
        kind.subject_field: event.subject_id,
    }
    if isinstance(payload, MessageSnapshot):
        content = content_of(event.subject_id, payload.kind, payload.text, payload.details)
        values |= {"content": content, "message_status": payload.status}
    if isinstance(payload, ActionResolved):
        chosen = payload.action_id
        values["action_id"] = chosen and public_action_id(payload.message_id, chosen)
        values["action_value"] = chosen
    return kind(**{name: values[name] for name in kind.__dataclass_fields__ if name in values})


async def present(events: AsyncGenerator[StoredEvent]) -> AsyncGenerator[Any]:
    async with aclosing(events):
        async for event in events:
            if event.presented is None:
                event.presented = as_graphql(event)
            yield event.presented
