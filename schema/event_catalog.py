"""Lists every type of event, and converts a stored event to its type."""

from collections.abc import AsyncGenerator, Mapping
from contextlib import aclosing
from enum import StrEnum
from typing import Any

from pydantic.alias_generators import to_snake

from schema import events, outside_events, work_events
from schema.contents import content_of
from schema.describe import describe_enum
from services.events.kinds import MessageSnapshot
from services.events.log import StoredEvent

SESSION_EVENTS = (
    events.TurnStarted,
    events.TextDelta,
    events.TextWithdrawn,
    events.FileAttached,
    events.FileRefused,
    events.ModelDelayed,
    events.ModelRetrying,
    events.ModelFellBack,
    events.CompactionStarted,
    events.CompactionEnded,
    events.ReasoningDelta,
    events.ToolCalled,
    events.ToolReturned,
    events.TurnEnded,
    events.ActionRequested,
    events.ActionResolved,
    events.DelegationStarted,
    events.DelegationEnded,
    events.RoundStarted,
    events.ActorStarted,
    events.ActorEnded,
    events.MessageCreated,
    events.MessageUpdated,
    events.MessageDeleted,
    events.TaskStarted,
    events.TaskEnded,
)
# In the order of the values of `WorkspaceEventKind`.
WORKSPACE_EVENTS = (
    outside_events.WorkspaceChanged,
    outside_events.QuotaChanged,
    outside_events.QuotaDeleted,
    outside_events.QuotaNeared,
    outside_events.QuotaReached,
    outside_events.CredentialRequested,
    outside_events.CredentialDecided,
    outside_events.IntegrationChanged,
    outside_events.ProviderStatusChanged,
    outside_events.ChannelChanged,
    outside_events.ChannelDeleted,
    outside_events.ChannelMessageReceived,
    outside_events.ChannelDeliveryEnded,
    work_events.TaskChanged,
    work_events.TaskDeleted,
    work_events.ScheduleChanged,
    work_events.ScheduleDeleted,
    work_events.WebhookChanged,
    work_events.WebhookDelivered,
    work_events.WebhookDeleted,
    work_events.LoopChanged,
    work_events.LoopDeleted,
    work_events.LoopDefinitionChanged,
    work_events.LoopDefinitionDeleted,
    work_events.EvaluationChanged,
    work_events.ProjectChanged,
    work_events.ProjectDeleted,
    work_events.SprintChanged,
    work_events.SprintDeleted,
    work_events.IssueChanged,
    work_events.IssueStarted,
    work_events.IssueDeleted,
    work_events.TodoChanged,
    work_events.TodoDeleted,
    work_events.ArtifactChanged,
    work_events.ArtifactDeleted,
    events.InstanceStatusChanged,
    events.SshStateChanged,
    events.InstanceUpdated,
    events.InstanceConfigChanged,
    events.InstanceConfigRolledBack,
    events.AgentStatusChanged,
    events.AgentChanged,
    events.AgentDeleted,
    events.SessionChanged,
    events.SessionDeleted,
    events.InstanceDeleted,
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
        content = content_of(payload.kind, payload.text, payload.details)
        values |= {"content": content, "message_status": payload.status}
    return kind(**{name: values[name] for name in kind.__dataclass_fields__ if name in values})


async def present(events: AsyncGenerator[StoredEvent]) -> AsyncGenerator[Any]:
    async with aclosing(events):
        async for event in events:
            if event.presented is None:
                event.presented = as_graphql(event)
            yield event.presented
