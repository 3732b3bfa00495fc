"""Events about a workspace, its spend and other services. Each mirrors its stored kind."""

import strawberry
from strawberry import ID

from models import (
    AppAccountStatus,
    ChannelDeliveryStatus,
    ChannelEventStatus,
    CredentialDecision,
    IntegrationProvider,
    ProviderKind,
    ProviderStatus,
)
from schema.common.describe import field
from schema.events.entities import entity
from schema.events.interfaces import WorkspaceEvent


@strawberry.type(description="The workspace was renamed, or a role or grant in it changed.")
class WorkspaceChanged(WorkspaceEvent):
    pass


@strawberry.type
class _AboutQuota:
    quota_id: ID = field("The quota.")
    quota = entity("Quota", "quota_id")


@strawberry.type(description="A quota was set.")
class QuotaChanged(WorkspaceEvent, _AboutQuota):
    pass


@strawberry.type(description="A quota was lifted.")
class QuotaDeleted(WorkspaceEvent):
    quota_id: ID = field("The id that it had.")


@strawberry.type(description="The month's usage has passed a quota's `warnAtPercent`.")
class QuotaNeared(WorkspaceEvent, _AboutQuota):
    percent_used: float = field("How much of it is used.")


@strawberry.type(description="A quota is used up, and new turns under it are refused.")
class QuotaReached(WorkspaceEvent, _AboutQuota):
    pass


@strawberry.type
class _AboutCredential:
    instance_id: ID = field("The agent's instance.")
    instance = entity("Instance", "instance_id")
    request_id: ID = field("The request.")
    request = entity("CredentialRequest", "request_id")
    key: str = field("What the agent asked for.")
    intent: str = field("What it says that it will do with it.")


@strawberry.type(description="An agent asked for a guarded credential.")
class CredentialRequested(WorkspaceEvent, _AboutCredential):
    pass


@strawberry.type(description="A request for a guarded credential was decided.")
class CredentialDecided(WorkspaceEvent, _AboutCredential):
    decision: CredentialDecision = field("What came of it.")
    reason: str = field("Why.")


@strawberry.type(description="A user's app was connected or disconnected, or has expired.")
class IntegrationChanged(WorkspaceEvent):
    user_id: ID = field("The user.")
    user = entity("User", "user_id")
    provider: IntegrationProvider = field("The app.")
    account_status: AppAccountStatus | None = field("Its status now. Null if it was disconnected.")


@strawberry.type(description="The backend, a model provider or an app went up or down.")
class ProviderStatusChanged(WorkspaceEvent):
    provider_kind: ProviderKind = field("What it is.")
    provider_name: str = field("Its name.")
    provider_status: ProviderStatus = field("Its status now.")


@strawberry.type
class _AboutChannel:
    instance_id: ID = field("The channel's instance.")
    instance = entity("Instance", "instance_id")
    channel_id: ID = field("The channel.")
    channel = entity("Channel", "channel_id")


@strawberry.type(description="A channel was created or changed, or its links were.")
class ChannelChanged(WorkspaceEvent, _AboutChannel):
    pass


@strawberry.type(description="A channel is gone.")
class ChannelDeleted(WorkspaceEvent):
    instance_id: ID = field("The channel's instance.")
    instance = entity("Instance", "instance_id")
    channel_id: ID = field("The id that it had.")


@strawberry.type(description="A message came in through a channel.")
class ChannelMessageReceived(WorkspaceEvent, _AboutChannel):
    channel_event_id: ID = field("Its entry in `Channel.events`.")
    channel_event = entity("ChannelEvent", "channel_event_id")
    channel_event_status: ChannelEventStatus = field("What came of it.")


@strawberry.type(description="An answer went out through a channel, or was given up.")
class ChannelDeliveryEnded(WorkspaceEvent, _AboutChannel):
    delivery_id: ID = field("Its entry in `Channel.deliveries`.")
    delivery = entity("ChannelDelivery", "delivery_id")
    channel_delivery_status: ChannelDeliveryStatus = field("How it ended.")
